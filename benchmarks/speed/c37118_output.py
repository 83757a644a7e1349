"""From a PMU's frame to the mode phasor at a controller: by C37.118 and by MQTT, for the same frames."""

import json
import multiprocessing
import selectors
import socket
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.latency import RATE_HZ, SETTLE_S, START_TIME, Load, mqtt_client
from benchmarks.speed.row import Row
from modewatch.c37118.frames import Command, Frame, Kind, pack_command
from modewatch.c37118.splitter import Splitter
from tests.support.mosquitto import Mosquitto
from tests.support.programs import free_port
from tests.support.service import Service

PMUS, PAST_S = 6, 200  # the past lets the tracked modes, too, have phasors
HURRIED = 10
PINNED = """
[[zones.z0.modes]]
name = "pinned"
frequency_hz = 0.5
shape."z0_S0.freq" = { magnitude = 1 }
shape."z0_S1.freq" = { magnitude = 0.5 }
shape."z0_S3.freq" = { magnitude = 0.8, angle_deg = 180 }
"""


def _listen(stream_port: int, broker_port: int, pipe) -> None:
    """One thread for both. Each is timed when its socket wakes it, before either is read."""
    by_mqtt, by_stream = [], []
    client = mqtt_client(broker_port)
    client.on_message = lambda _client, _data, packet: by_mqtt.append((woken_s, packet.payload))
    client.subscribe("modewatch/v1/+/phasors")
    with socket.create_connection(("127.0.0.1", stream_port)) as stream, selectors.DefaultSelector() as waits:
        stream.sendall(pack_command(1, Command.START))
        for link in (client.socket(), stream, pipe):
            waits.register(link, selectors.EVENT_READ)
        pipe.send("listening")
        while pipe not in (ready := {key.fileobj for key, _ in waits.select()}):
            woken_s = time.monotonic()
            if client.socket() in ready:
                client.loop_read()
            if stream in ready:
                by_stream.append((woken_s, stream.recv(65536)))
    pipe.send((by_stream, by_mqtt))


def measure(seconds: int = 60) -> list[Row]:
    """In real time, and so fast that the processor never idles long enough for its caches to go cold."""
    return [_at_speed(seconds, 1), _at_speed(seconds, HURRIED)]


def _at_speed(seconds: int, speed: int) -> Row:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        load, port = stack.enter_context(Load(1, PMUS, PAST_S + seconds)), free_port()
        broker = stack.enter_context(Mosquitto(Path(folder)))
        settings = f'c37118_output.listen = "127.0.0.1:{port}"\n{load.settings()}{PINNED}'
        service = stack.enter_context(Service(Path(folder), [], broker, settings))
        load.accept()
        load.fill(PAST_S, lambda: service.metric("zone_snapshots_total"))
        pipe, other_end = multiprocessing.Pipe()
        listener = multiprocessing.get_context("spawn").Process(
            target=_listen, args=(port, broker.port, other_end)
        )
        listener.start()
        stack.callback(listener.kill)
        while not pipe.poll(1 / RATE_HZ):  # the service would give up a source that stays silent
            assert listener.is_alive()
            load.send_one()
        pipe.recv()
        sent_s, started_s = {}, time.monotonic()
        while load.left:
            time.sleep(max(0.0, started_s + len(sent_s) / RATE_HZ / speed - time.monotonic()))
            sent_s[load.sent] = time.monotonic()
            load.send_one()
        time.sleep(0.3)
        pipe.send("done")
        by_stream, by_mqtt = pipe.recv()

    splitter = Splitter()
    frames = [(at_s, Frame.parse(frame)) for at_s, data in by_stream for frame in splitter.feed(data)]
    stamps = (
        [(at_s, frame.second + frame.fraction / 1e6) for at_s, frame in frames if frame.kind is Kind.DATA],
        [(at_s, json.loads(payload)["time"]) for at_s, payload in by_mqtt],
    )
    counted = list(sent_s)[SETTLE_S * RATE_HZ :]
    figures, missing = [], 0
    for arrivals in stamps:
        came_s = {round((stamp - START_TIME) * RATE_HZ): at_s for at_s, stamp in reversed(arrivals)}
        delays_ms = 1e3 * np.array([came_s.get(number, np.inf) - sent_s[number] for number in counted])
        figures.append(np.percentile(delays_ms, [50, 99], method="higher"))
        missing += int(np.isinf(delays_ms).sum())
    ours, theirs = (f"{median:.2f} and {tail:.2f} ms" for median, tail in figures)
    return Row(
        f"a frame of {PMUS} PMUs every {1000 // (RATE_HZ * speed)} ms, to a C37.118 phasor: median, 99 %",
        "the same phasors by MQTT, through Mosquitto",
        ours,
        theirs,
        f"{figures[0][0] / figures[1][0]:.2f} of MQTT's median; {missing} never came",
    )
