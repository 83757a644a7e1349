"""A whole cluster as real processes on loopback: NATS servers, Mosquitto, workers and ingresses."""

import json
import subprocess
import time
import urllib.request
from contextlib import ExitStack, suppress

import psutil

from modewatch.runtime.nats_program import bundled_server
from tests.support.bus import Subscriber, wait_for
from tests.support.mosquitto import Mosquitto
from tests.support.programs import free_port
from tests.support.service import Service


class Nats:
    """One server. With `routes`, the ports of all its cluster's, it listens on that at `index`."""

    def __init__(self, folder, routes=(), index=0, **settings):
        self.name, self.address = f"nats-{index}", f"127.0.0.1:{free_port()}"
        self._monitor = f"127.0.0.1:{free_port()}"
        self.store = folder / self.name
        settings |= {"server_name": self.name, "listen": self.address, "http": self._monitor}
        settings["jetstream"] = {"store_dir": str(self.store)}
        if routes:
            urls = [f"nats://127.0.0.1:{port}" for port in routes]
            settings["cluster"] = {"name": "test", "listen": f"127.0.0.1:{routes[index]}", "routes": urls}
        self._configuration = folder / f"{self.name}.conf"
        self._configuration.write_text(json.dumps(settings))

    def start(self):
        self.process = psutil.Popen([bundled_server(), "-c", self._configuration], stderr=subprocess.DEVNULL)
        return self

    def kill(self, *_):
        with suppress(psutil.NoSuchProcess):
            self.process.kill()
        self.process.wait()

    __enter__, __exit__ = start, kill

    def leader_of(self, stream):
        streams = self._get("jsz?streams=true")["account_details"][0]["stream_detail"]
        return next(found["cluster"].get("leader") for found in streams if found["name"] == stream)

    def is_healthy(self):
        with suppress(OSError):
            return self._get("healthz")["status"] == "ok"
        return False

    def _get(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self._monitor}/{path}", timeout=30) as reply:
            return json.load(reply)


class Cluster(ExitStack):
    """`zones` is their part of the configuration. `bus` hears all that the workers publish."""

    def __init__(self, folder, pmu, zones):
        super().__init__()
        self._folder, self._pmu, self._zones = folder, pmu, zones

    def start(self, workers=3, ingresses=2, lone_server=None, login=""):
        routes, self._login = [free_port() for _ in range(3)], login
        servers = [lone_server] if lone_server else [Nats(self._folder, routes, index) for index in range(3)]
        self.servers = list(map(self.enter_context, servers))
        self.broker = self.enter_context(Mosquitto(self._folder))
        self.bus = self.enter_context(Subscriber(self.broker.port))
        self.workers = [self._launch(f"worker-{index}", "worker") for index in range(workers)]
        self.ingresses = [self._launch(f"ingress-{index}", "worker --ingress") for index in range(ingresses)]
        for member in self.workers + self.ingresses:
            member.ready()
        return self

    def _launch(self, name, command):
        settings = (
            f"{self._zones}\n[cluster]\nservers = {json.dumps([server.address for server in self.servers])}"
        )
        settings += f"\nreplicas = {len(self.servers)}\n{self._login}"
        member = Service(
            self._folder, [self._pmu] if self._pmu else [], self.broker, settings, name=name, command=command
        )
        self.push(member.launch())
        return member

    def owner(self, zone):
        name = wait_for(lambda: self.bus.messages("status", zone=zone))[-1]["instance"]
        return next(worker for worker in self.workers if worker.name == name)

    def leader(self):
        """The server whose loss costs most."""
        name = wait_for(lambda: self.servers[0].leader_of("modewatch-samples"))
        return next(server for server in self.servers if server.name == name)

    def served_again_s(self, zone, fault):
        """From a fault until the bus has a fresh phasor message of a snapshot from well after it."""
        fault()
        started_s, topic, seen = time.monotonic(), f"modewatch/v1/{zone}/phasors", len(self.bus.packets)
        after = self._pmu.time + 0.2 * self._pmu.speed

        def is_served():
            nonlocal seen
            packets = self.bus.packets[seen:]
            seen += len(packets)
            messages = (json.loads(packet.payload) for packet in packets if packet.topic == topic)
            return any(message["time"] > after and message["age_s"] < 0.5 for message in messages)

        wait_for(is_served)
        return time.monotonic() - started_s
