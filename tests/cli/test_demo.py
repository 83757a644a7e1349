import re
import signal
import subprocess
import sys
import urllib.request

import psutil
import pytest

from tests.support.command import modewatch
from tests.support.processes import descendants, is_alive

DEMO = [sys.executable, "-m", "modewatch", "demo", "--http", "127.0.0.1:0"]


def run(folder, *arguments):
    done = subprocess.run([*DEMO, *arguments], cwd=folder, capture_output=True, encoding="utf-8", check=True)
    assert "Traceback" not in done.stderr and not list(folder.iterdir())
    return done.stdout


@pytest.mark.slow
def test_a_healthy_grid_and_then_a_true_alarm(tmp_path):
    out = run(tmp_path, "--speed", "300", "--duration", "900")
    alarms = re.findall(r"(\d+) s  (?:WARNING|CRITICAL) (?:low_damping|forced|high)(.*)", out)
    assert 480 < int(alarms[0][0]) < 700 and "0.58 Hz" in alarms[0][1]
    assert out.endswith("To keep it running, add --duration inf.\n")
    hz, damping = re.findall(r"mode \w+ +(\S+) +(\S+) .* 0\.578 +1\.0", out)[-1]
    assert (float(hz), float(damping)) == (pytest.approx(0.578, abs=0.01), pytest.approx(1, abs=1.5))


@pytest.mark.slow
def test_the_damping_controller_tells_its_story(tmp_path):
    out = run(tmp_path, "--scenario", "pod", "--speed", "inf", "--duration", "43")
    idle, driven = map(float, re.findall(r"true damping was (\S+) %", out))
    assert idle < 1 and driven > 8


def test_the_page_is_served_and_ctrl_c_leaves_nothing_behind(tmp_path):
    with subprocess.Popen(
        [*DEMO, "--duration", "inf"], cwd=tmp_path, stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            with urllib.request.urlopen(demo.stdout.readline().split()[-1]) as page:
                assert b"modewatch" in page.read()
            children = descendants(psutil.Process(demo.pid))
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait() == 0
    assert children and not any(map(is_alive, children))


@pytest.mark.parametrize(
    ("arguments", "cause"), [(["--speed", "0"], "--speed is 0"), (["--http", "8712"], "HOST:PORT")]
)
def test_a_bad_flag_is_named(arguments, cause):
    outcome = modewatch("demo", *arguments)
    assert outcome.status == 2 and cause in outcome.err
