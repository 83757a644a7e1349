"""The Dockerfile's steps without Docker: in a folder that stands for the image's root."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.deploy.stack import ROOT
from tests.support.programs import free_port

pytestmark = [pytest.mark.install, pytest.mark.timeout(1200)]


class Image:
    def __init__(self, root, port):
        self.root, self.folder, self.commands = root, root, {}
        # The Python that this one's environment was made from stands for the base image's.
        path = f"{Path(sys.base_prefix, 'bin')}{os.pathsep}{os.defpath}"
        self.variables = os.environ | {"PATH": path, "MODEWATCH_BROKER_LISTEN": "127.0.0.1:0"}
        text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
        text = re.sub(r"(?<![\w/])/(src|opt|var)\b", rf"{root}/\1", text)
        text = (
            text.replace("0.0.0.0", "127.0.0.1").replace("8712", str(port)).replace("-o 10001 -g 10001", "")
        )
        for instruction, rest in re.findall(r"^([A-Z]+) (.*)", text, flags=re.M):
            self._follow(instruction, rest)

    def _follow(self, instruction, rest):
        match instruction:
            case "WORKDIR":
                self.folder = Path(rest)
                self.folder.mkdir(parents=True, exist_ok=True)
            case "COPY" if rest.startswith("--from"):
                shutil.rmtree(self.root / "src")  # the build stage's sources stay behind
                self.folder = self.root
            case "COPY":
                *sources, target = rest.split()
                assert all(f"!{source}\n" in (ROOT / ".dockerignore").read_text() for source in sources)
                subprocess.run(["cp", "-r", *sources, self.folder / target], cwd=ROOT, check=True)
            case "ENV":
                words = shlex.split(rest.replace("$PATH", self.variables["PATH"]))
                self.variables |= dict(word.split("=", 1) for word in words)
            case "RUN":
                assert self.start("sh", "-c", rest).wait() == 0
            case "HEALTHCHECK" | "ENTRYPOINT" | "CMD":
                self.commands[instruction] = json.loads(rest[rest.index("[") :])

    def start(self, *command):
        return subprocess.Popen(command, cwd=self.folder, env=self.variables)

    def kernels(self):
        return {path: path.stat().st_mtime for path in Path(self.variables["NUMBA_CACHE_DIR"]).rglob("*.nbc")}


def test_the_image_starts_with_compiled_kernels_and_passes_its_health_check(tmp_path):
    image = Image(tmp_path, free_port())
    compiled = image.kernels()
    assert compiled
    assert image.start(*image.commands["HEALTHCHECK"]).wait() != 0

    image.variables["MODEWATCH_SOURCES"] = url = f"tcp://127.0.0.1:{free_port()}?id=1"
    simulator = image.start(*image.commands["ENTRYPOINT"], "simulate", "ambient", "--serve", url)
    service = image.start(*image.commands["ENTRYPOINT"], *image.commands["CMD"])
    try:
        while image.start(*image.commands["HEALTHCHECK"]).wait() != 0:
            assert service.poll() is None
            time.sleep(1)
    finally:
        for process in service, simulator:
            process.terminate()
    assert [service.wait(30), simulator.wait(30)] == [0, 0]
    assert image.kernels() == compiled
