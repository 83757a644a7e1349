"""Sends PMU frames on time, and measures when their phasors reach a subscriber, beside a bare hop."""

import gc
import json
import multiprocessing
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from itertools import product
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as mqtt

from modewatch.model.channels import Channel
from modewatch_sim import Simulation, random_grid
from modewatch_sim.serving.device import Device

RATE_HZ = 50
START_TIME = 1.7e9
RUSH_S = 2
SPARE_S = 20  # of frames, for what `fill` sends beyond its due
SETTLE_S = 5  # of real time, before frames count


class Concentrator(NamedTuple):
    url: str
    listener: socket.socket
    zone: int
    device: Device
    frames: list[bytes]


class Delays(NamedTuple):
    """In ms. A phasor message that never came counts as infinitely late."""

    phasors: np.ndarray
    bare: np.ndarray

    @property
    def lost(self) -> str:
        return f"{np.isinf(self.phasors).sum()} of {self.phasors.size:,} phasors never came"

    def at(self, percent: float) -> tuple[float, float]:
        return tuple(float(np.percentile(part, percent, method="higher")) for part in self)


class Load(ExitStack):
    """Each zone's PMUs are shared out over `links` concentrators. All zones get the same simulated frames."""

    def __init__(self, zones: int, pmus: int, seconds: int, links: int = 1) -> None:
        super().__init__()
        grid = random_grid(pmus, seed=1)
        quantities = ["freq", "vm", "va", "im", "ia"]
        simulation = Simulation(grid, rate_hz=RATE_HZ, quantities=quantities, start_time=START_TIME)
        places = {station: at % links for at, station in enumerate(grid.stations)}
        link_of = np.array([places[Channel.parse(name).station] for name in simulation.channels])
        columns = [np.flatnonzero(link_of == link).tolist() for link in range(links)]
        devices = [
            Device([simulation.channels[at] for at in own], RATE_HZ, grid.nominal_hz) for own in columns
        ]
        frames: list[list[bytes]] = [[] for _ in devices]
        for block in simulation.blocks(seconds + SETTLE_S + SPARE_S, block_s=SPARE_S):
            for device, own, made in zip(devices, columns, frames, strict=True):
                made += device.frames(block.columns(own))
        self.zones, self.concentrators = zones, []
        for zone, link in product(range(zones), range(links)):
            listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
            url = f"tcp://127.0.0.1:{listener.getsockname()[1]}?id=1"
            self.concentrators.append(Concentrator(url, listener, zone, devices[link], frames[link]))
        self._clients: list[tuple[Concentrator, socket.socket]] = []
        self.rewind()

    def rewind(self) -> None:
        """For other clients."""
        for _, client in self._clients:
            client.close()
        self._clients, self._skipped = [], 0
        self.sent = 0
        """Frames on each link."""

    def settings(self) -> str:
        sources = (f'{{url = "{own.url}", prefix = "z{own.zone}_"}}' for own in self.concentrators)
        zones = (f'[zones.z{zone}]\nchannels = ["z{zone}_*"]\n' for zone in range(self.zones))
        return f"sources = [{', '.join(sources)}]\n{''.join(zones)}"

    def accept(self, clients: int = 1) -> None:
        """So many for each link. One that has tired of waiting comes again."""
        for number, concentrator in enumerate(self.concentrators):
            concentrator.listener.settimeout(60)
            while len(self._clients) < clients * (number + 1):
                client = self.enter_context(concentrator.listener.accept()[0])
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if _is_waiting(client):
                    client.sendall(b"".join(concentrator.device.describe()))
                    self._clients.append((concentrator, client))

    @property
    def left(self) -> int:
        return len(self.concentrators[0].frames) - self.sent

    @property
    def due(self) -> int:
        """The snapshots that all zones together have been sent."""
        return self.zones * self.sent - self._skipped

    def send_one(self) -> None:
        for concentrator, client in self._clients:
            client.sendall(concentrator.frames[self.sent])
        self.sent += 1

    def rush(self, seconds: int, without_zone: int | None = None) -> None:
        for concentrator, client in self._clients:
            if concentrator.zone != without_zone:
                client.sendall(b"".join(concentrator.frames[self.sent : self.sent + seconds * RATE_HZ]))
        self.sent += seconds * RATE_HZ
        self._skipped += 0 if without_zone is None else seconds * RATE_HZ

    def fill(self, seconds: int, taken: Callable[[], float]) -> None:
        """Sends the past as fast as it is `taken`, in snapshots of all zones. No source falls silent."""
        while self.sent < seconds * RATE_HZ:
            self.rush(RUSH_S)
            is_last = self.sent >= seconds * RATE_HZ
            while taken() < self.due - self.zones * RATE_HZ * (1 if is_last else 1 + RUSH_S):
                time.sleep(0.2)
                self.send_one()

    def play(self, seconds: int, broker_port: int, *, together: bool = False) -> Delays:
        """In real time, the zones' frames evenly spread or all `together`. A bare hop ends each round."""
        pipe, other_end = multiprocessing.Pipe()
        listener = multiprocessing.get_context("spawn").Process(target=_listen, args=(broker_port, other_end))
        listener.start()
        bare = mqtt_client(broker_port)
        first, total = self.sent + SETTLE_S * RATE_HZ, (seconds + SETTLE_S) * RATE_HZ
        sent_s = np.zeros((self.sent + total, self.zones + 1))
        started_s = time.monotonic()
        for tick in range(total):
            payload = json.dumps({"zone": "z-1", "time": START_TIME + self.sent / RATE_HZ}).ljust(500)
            for (_, _, zone, _, frames), client in self._clients:
                due_s = started_s + (tick + (0 if together else zone / self.zones)) / RATE_HZ
                if (wait_s := due_s - time.monotonic()) > 0:
                    time.sleep(wait_s)
                sent_s[self.sent, zone] = sent_s[self.sent, zone] or time.monotonic()
                client.sendall(frames[self.sent])
            sent_s[self.sent, -1] = time.monotonic()
            bare.publish("bare", payload)
            self.sent += 1
        time.sleep(0.5)
        pipe.send("done")
        arrived_s = np.full(sent_s.shape, np.inf)
        for at_s, payload in reversed(pipe.recv()):
            message = json.loads(payload)
            arrived_s[round((message["time"] - START_TIME) * RATE_HZ), int(message["zone"][1:])] = at_s
        listener.join()
        bare.disconnect()
        delays_ms = 1e3 * (arrived_s - sent_s)[first : self.sent]
        return Delays(delays_ms[:, :-1], delays_ms[:, -1])


def _is_waiting(client: socket.socket) -> bool:
    try:
        client.recv(4096)
        return bool(client.recv(1, socket.MSG_DONTWAIT))
    except BlockingIOError:
        return True
    except ConnectionError:
        return False


def mqtt_client(port: int) -> mqtt.Client:
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port, keepalive=0)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop()
    return client


def _listen(port: int, pipe) -> None:
    arrivals = []
    gc.disable()  # a full collection here would pass for a delay of 40 ms
    client = mqtt_client(port)
    client.on_message = lambda _client, _data, packet: arrivals.append((time.monotonic(), packet.payload))
    client.subscribe([("modewatch/v1/+/phasors", 0), ("bare", 0)])
    client.loop_start()
    pipe.recv()
    client.disconnect()
    client.loop_stop()
    pipe.send(arrivals)
