"""The services of docker-compose.yml as processes on loopback, from the same files and commands."""

import asyncio
import getpass
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import aiohttp
import yaml

from tests.support.programs import free_port, require

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DASHBOARDS = sorted(DEPLOY.glob("grafana/dashboards/*.json"))
PATIENCE_S = 200

# So that the panels of a mode's levers have data without a day of learning.
LEVERS = """
[[zones.default.learned_modes]]
frequency_hz = 0.578
usual_pct = 10
scatter_pct = 0.5
hours = 24

[[zones.default.learned_modes.levers]]
channel = "G3.p"
pct_per_100_mw = -2
std_per_100_mw = 0.1
usual_mw = 720
seen_mw = [500, 900]
"""


class Stack(ExitStack):
    """Only addresses and paths differ from a real deployment, and Prometheus looks more often."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        names = ("simulator", "modewatch", "mosquitto", "prometheus", "alertmanager", "webhook")
        self.ports = {name: free_port() for name in names}
        self.processes = {}
        self._services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
        shutil.copytree(DEPLOY, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("secrets"))
        subprocess.run(["sh", folder / "make-secrets.sh"], check=True, capture_output=True)
        for name in ("mosquitto", "prometheus", "alertmanager"):
            (folder / f"{name}-data").mkdir()
            for path in (folder / name).iterdir():
                path.write_text(self._local(path.read_text()))

    def _local(self, text):
        address = {name: f"127.0.0.1:{port}" for name, port in self.ports.items()}
        changes = {
            r"\b(simulator|modewatch|mosquitto|alertmanager):\d{4}": lambda match: address[match[1]],
            r"0\.0\.0\.0:4712": address["simulator"],
            r"127\.0\.0\.1:8713": address["webhook"],
            # As root, Mosquitto would otherwise change to a user that cannot read the test's folder.
            r"^listener 1883": f"listener {self.ports['mosquitto']} 127.0.0.1\nuser {getpass.getuser()}",
            r"^exec mosquitto": f"exec {require('mosquitto')}",
            r"/mosquitto/config": f"{self.folder}/mosquitto",
            r"/mosquitto/data": f"{self.folder}/mosquitto-data",
            r"/run/secrets": f"{self.folder}/secrets",
            r"path=/(prometheus|alertmanager)$": rf"path={self.folder}/\1-data",
            r"file=/etc/": f"file={self.folder}/",
            r"(scrape|evaluation)_interval: 5s": r"\1_interval: 1s",
            r"\$\{\w+:-(.*)\}": r"\1",
        }
        for pattern, replacement in changes.items():
            text = re.sub(pattern, replacement, text, flags=re.M)
        return text

    def start(self, name, *program, flags=(), **variables):
        service = self._services[name]
        words = [*service.get("entrypoint", []), *service.get("command", [])]
        variables |= {key: self._local(value) for key, value in service.get("environment", {}).items()}
        log = self.enter_context((self.folder / f"{name}.log").open("w"))
        command = [*program, *map(self._local, words), *flags]
        self.processes[name] = subprocess.Popen(command, env=os.environ | variables, stdout=log, stderr=log)
        self.callback(self.stop, name)

    def start_monitoring(self):
        for name, program in ("alertmanager", "prometheus-alertmanager"), ("prometheus", "prometheus"):
            self.start(name, require(program), flags=[f"--web.listen-address=127.0.0.1:{self.ports[name]}"])

    def start_modewatch(self, scenario, *flags):
        self._services["simulator"]["command"][1] = scenario
        self.start("simulator", sys.executable, "-m", "modewatch", flags=flags)
        (config := self.folder / "levers.toml").write_text(LEVERS)
        self.start(
            "modewatch",
            *(sys.executable, "-m", "modewatch", "run", config),
            MODEWATCH_HTTP_LISTEN=f"127.0.0.1:{self.ports['modewatch']}",
            MODEWATCH_STORAGE_FOLDER=str(self.folder / "modewatch-data"),
            MODEWATCH_C37118_OUTPUT_LISTEN="127.0.0.1:0",  # so that the outputs have metrics
        )

    def stop(self, name):
        if (process := self.processes.pop(name, None)) is None:
            return
        process.terminate()
        try:
            process.wait(20)
        finally:
            process.kill()
            print(f"--- {name}\n{(self.folder / f'{name}.log').read_text()[-2000:]}")

    def login(self, user):
        password = (self.folder / f"secrets/mqtt_{user}").read_text()
        return {
            "hostname": "127.0.0.1",
            "port": self.ports["mosquitto"],
            "username": user,
            "password": password,
        }

    async def until(self, check):
        """The first true answer of an async function, while every process lives."""
        async with asyncio.timeout(PATIENCE_S):
            while not (answer := await check()):
                assert not [name for name, process in self.processes.items() if process.poll() is not None]
                await asyncio.sleep(0.2)
        return answer

    async def listening(self, name):
        async def accepts():
            try:
                _, writer = await asyncio.open_connection("127.0.0.1", self.ports[name])
            except ConnectionError:
                return False
            writer.close()
            return True

        await self.until(accepts)

    async def query(self, expression):
        url = f"http://127.0.0.1:{self.ports['prometheus']}/api/v1/query"
        async with aiohttp.request("GET", url, params={"query": expression}) as reply:
            assert reply.status == 200, f"{expression}: {await reply.text()}"
            return (await reply.json())["data"]["result"]
