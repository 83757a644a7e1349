import re
from pathlib import Path

from modewatch import __version__
from tests.support.command import modewatch


def test_the_command_and_the_manifests_name_the_packages_version():
    assert modewatch("--version").out == f"modewatch {__version__}\n"
    manifests = (Path(__file__).parents[2] / "deploy/kubernetes").rglob("*.yaml")
    tags = {
        tag for path in manifests for tag in re.findall(r"(?:modewatch:|newTag: )(\d\S+)", path.read_text())
    }
    assert tags == {__version__}
