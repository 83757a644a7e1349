"""Sends PMU frames on time, and measures when their phasors reach a subscriber, beside a bare hop."""

import json
import multiprocessing
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as mqtt

from modewatch_sim import Simulation, random_grid
from modewatch_sim.serving.device import Device

RATE_HZ = 50
START_TIME = 1.7e9
RUSH_S = 2
SPARE_S = 10  # of frames, for what `fill` sends beyond its due
SETTLE_S = 5  # of real time, before frames count


class Concentrator(NamedTuple):
    url: str
    listener: socket.socket


class Delays(NamedTuple):
    """In ms. A phasor message that never came counts as infinitely late."""

    phasors: np.ndarray
    bare: np.ndarray

    def at(self, percent: float) -> tuple[float, float]:
        return tuple(float(np.percentile(part, percent, method="higher")) for part in self)


class Load(ExitStack):
    """One concentrator a zone. All send the same simulated frames."""

    def __init__(self, zones: int, pmus: int, seconds: int) -> None:
        super().__init__()
        grid = random_grid(pmus, seed=1)
        quantities = ["freq", "vm", "va", "im", "ia"]
        simulation = Simulation(grid, rate_hz=RATE_HZ, quantities=quantities, start_time=START_TIME)
        blocks = (simulation.step(RATE_HZ) for _ in range(seconds + SETTLE_S + SPARE_S))
        first = next(blocks)
        self._device = Device(first.channels, RATE_HZ, grid.nominal_hz)
        self._frames = self._device.frames(first) + [
            frame for block in blocks for frame in self._device.frames(block)
        ]
        listeners = [self.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(zones)]
        self.concentrators = [
            Concentrator(f"tcp://127.0.0.1:{listener.getsockname()[1]}?id=1", listener)
            for listener in listeners
        ]
        self.sent = 0
        """Frames to each zone."""
        self._clients: list[tuple[int, socket.socket]] = []

    def settings(self) -> str:
        sources = (
            f'{{url = "{concentrator.url}", prefix = "z{zone}_"}}'
            for zone, concentrator in enumerate(self.concentrators)
        )
        zones = (f'[zones.z{zone}]\nchannels = ["z{zone}_*"]\n' for zone in range(len(self.concentrators)))
        return f"sources = [{', '.join(sources)}]\n{''.join(zones)}"

    def accept(self, clients: int = 1) -> None:
        """So many for each zone. One that has tired of waiting comes again."""
        for zone, (_, listener) in enumerate(self.concentrators):
            listener.settimeout(60)
            while len(self._clients) < clients * (zone + 1):
                client = self.enter_context(listener.accept()[0])
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if _is_waiting(client):
                    client.sendall(b"".join(self._device.describe()))
                    self._clients.append((zone, client))

    @property
    def left(self) -> int:
        return len(self._frames) - self.sent

    def send_one(self) -> None:
        for _, client in self._clients:
            client.sendall(self._frames[self.sent])
        self.sent += 1

    def rush(self, seconds: int) -> None:
        data = b"".join(self._frames[self.sent : self.sent + seconds * RATE_HZ])
        self.sent += seconds * RATE_HZ
        for _, client in self._clients:
            client.sendall(data)

    def fill(self, seconds: int, taken: Callable[[], float]) -> None:
        """Sends the past as fast as it is `taken`, in snapshots of all zones. No source falls silent."""
        while self.sent < seconds * RATE_HZ:
            self.rush(RUSH_S)
            while taken() < len(self.concentrators) * (self.sent - RATE_HZ):
                time.sleep(0.2)
                self.send_one()

    def play(self, seconds: int, broker_port: int, *, together: bool = False) -> Delays:
        """In real time, the zones' frames evenly spread or all `together`. A bare hop ends each round."""
        pipe, other_end = multiprocessing.Pipe()
        listener = multiprocessing.get_context("spawn").Process(target=_listen, args=(broker_port, other_end))
        listener.start()
        bare = mqtt_client(broker_port)
        first, total = self.sent + SETTLE_S * RATE_HZ, (seconds + SETTLE_S) * RATE_HZ
        sent_s = np.zeros((len(self._frames), len(self.concentrators) + 1))
        started_s = time.monotonic()
        for tick in range(total):
            payload = json.dumps({"zone": "z-1", "time": START_TIME + self.sent / RATE_HZ}).ljust(500)
            for zone, client in self._clients:
                due_s = started_s + (tick + (0 if together else zone / len(self.concentrators))) / RATE_HZ
                if (wait_s := due_s - time.monotonic()) > 0:
                    time.sleep(wait_s)
                sent_s[self.sent, zone] = sent_s[self.sent, zone] or time.monotonic()
                client.sendall(self._frames[self.sent])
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
    client = mqtt_client(port)
    client.on_message = lambda _client, _data, packet: arrivals.append((time.monotonic(), packet.payload))
    client.subscribe([("modewatch/v1/+/phasors", 0), ("bare", 0)])
    client.loop_start()
    pipe.recv()
    client.disconnect()
    client.loop_stop()
    pipe.send(arrivals)
