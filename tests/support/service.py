"""`modewatch run` as a real process, and a PMU that misbehaves on request."""

import json
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import suppress

import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from modewatch.model.block import Block
from modewatch_sim import Simulation, two_area
from modewatch_sim.serving.device import Device
from tests.support.bus import wait_for
from tests.support.programs import free_port

START_TIME = 1.7e9
LEAD_S, WAITING_SPEED = 100, 2


class Pmu:
    """The two-area grid over TCP, once for each of `zones`, which goes before its stations' names.

    Set `speed` (0 is silence), `lost` (stations by index) and `flapping`. With `from_start` a client that
    comes late first gets all that it has missed. Set `read_up_to` to a function that gives the time which
    the readers have reached, and it slows down while it is far ahead of them, as on a busy machine.
    """

    def __init__(self, zones=("",), events=(), speed=10, from_start=False):
        self.speed, self.lost, self.flapping, self.connections = speed, [], False, 0
        self.time, self.read_up_to = START_TIME, None
        self._grids = [
            Simulation(two_area(), events, quantities=["freq"], start_time=START_TIME, seed=seed)
            for seed, _ in enumerate(zones, 1)
        ]
        self._channels = tuple(f"{zone}G{number}.freq" for zone in zones for number in range(1, 5))
        self._device = Device(self._channels, 10, self._grids[0].nominal_hz, id_code=7)
        self._from_start, self._past, self._clients = from_start, [], []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self.url = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}?id=7"
        self._thread, self._open = threading.Thread(target=self._run), True

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._open = False
        self._thread.join()
        for link in (self._listener, *self._clients):
            link.close()

    def _run(self):
        while self._open:
            with suppress(OSError):
                client, _ = self._listener.accept()
                client.settimeout(10)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.recv(18)
                client.sendall(b"".join(self._device.describe() + self._past))
                self._clients.append(client)
                self.connections += 1
            speed = self.speed
            if self.read_up_to and self.time > self.read_up_to() + LEAD_S:
                speed = min(speed, WAITING_SPEED)
            if speed and self._clients:
                self._send(max(1, speed // 5))
            time.sleep(1 / (10 * min(speed or 5, 5)))

    def _send(self, rows):
        blocks = [grid.step(rows) for grid in self._grids]
        block = Block(self._channels, blocks[0].times, np.hstack([part.values for part in blocks]))
        block.values[:, self.lost] = np.nan
        data, flapping = b"".join(self._device.frames(block)), self.flapping
        self.time = block.times[-1]
        if self._from_start:
            self._past.append(data)
        for client in list(self._clients):
            with suppress(OSError):
                client.sendall(data[:-9] if flapping else data)
                if not flapping:
                    continue
            self._clients.remove(client)
            client.close()


class Service:
    """It keeps its ports and its folder from one `start` to the next. Without `broker` it embeds one."""

    def __init__(self, folder, sources, broker=None, settings="", wrapper=(), *, name="test", command="run"):
        self.name = name
        self.http_port, self.broker_port = free_port(), broker.port if broker else free_port()
        self.storage, self._log = folder / f"{name}-data", folder / f"{name}.log"
        tables = "".join(f'[[sources]]\nurl = "{source.url}"\n' for source in sources) + "[broker]\n"
        tables += f'url = "{broker.url}"' if broker else f'listen = "127.0.0.1:{self.broker_port}"'
        configuration = self.configuration = folder / f"{name}.toml"
        configuration.write_text(f'instance = "{name}"\n{settings}\n{tables}\n', encoding="utf-8")
        self._command = [*wrapper, sys.executable, "-m", "modewatch", *command.split(), configuration]
        self._command += ["--http", f"127.0.0.1:{self.http_port}", "--storage", self.storage]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        with suppress(psutil.NoSuchProcess):
            self.process.kill()
        self.process.wait()
        print(f"--- {self.name}\n{self.log}", file=sys.stderr)

    def start(self):
        return self.launch().ready()

    def launch(self):
        with self._log.open("a") as log:
            self.process = psutil.Popen(self._command, stdout=subprocess.DEVNULL, stderr=log)
        return self

    def ready(self):
        try:
            wait_for(self._is_ready, timeout_s=280)  # the first start compiles
        except BaseException:
            self.__exit__()
            raise
        return self

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.http_port}/{path}", timeout=60) as reply:
            return reply.read().decode()

    def api(self, path):
        return json.loads(self.get(f"api/v1/{path}"))

    def metric(self, name, **labels):
        """The sum of the series with these labels."""
        samples = (
            sample
            for family in text_string_to_metric_families(self.get("metrics"))
            for sample in family.samples
        )
        named = (sample for sample in samples if sample.name == f"modewatch_{name}")
        return sum(sample.value for sample in named if labels.items() <= sample.labels.items())

    def _is_ready(self):
        assert self.process.poll() is None, "the service ended"
        with suppress(OSError):
            return self.get("readyz")
        return False
