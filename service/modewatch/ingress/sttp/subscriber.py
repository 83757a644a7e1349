"""The subscribing process. It reads its job from standard input, and ends when that is closed."""

import json
import math
import os
import queue
import sys
import threading
import time
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from typing import Any, BinaryIO, NoReturn
from uuid import UUID
from xml.etree.ElementTree import ParseError

import numpy as np
from sttp.ticks import Ticks

from modewatch.ingress.backoff import Backoff
from modewatch.ingress.security import explain
from modewatch.ingress.sttp.connection import Connection
from modewatch.ingress.sttp.metadata import DeviceChannels, SignalPlace, lay_out, read_tables
from modewatch.ingress.sttp.records import HEAD, PATIENCE_S, ROWS_HEAD, RecordKind, row_type
from modewatch.ingress.sttp.snapshots import WAIT_S, SnapshotGatherer
from modewatch.model.limits import MAX_CHANNELS, MAX_STREAMS

MAX_MEMORY_BYTES = 2**30
MAX_QUEUED = 64  # packets. Then the library's thread waits, and TCP holds the publisher back
COUNT_EVERY_S = 0.5
LAST_WORDS_S = 0.2  # the library tells of an error in another thread than of the end that it caused
OVERLAP_S = 1.0  # for what is under way on the former connection when the next brings its first samples
LIST_S = 2.0  # from a subscription's acceptance to its list of signals, at most
NO_MATCH = "the filter matches none of its signals. Check filter= in the URL, and our rights there"
# The library calls these errors: it failed to close what was closed, or the publisher began its count anew.
HARMLESS = ("disconnecting data subscriber", "TSSC algorithm reset")
UNIX_TICKS, TICKS_A_SECOND, TIME_BITS = int(Ticks.UNIXBASEOFFSET), int(Ticks.PERSECOND), int(Ticks.VALUEMASK)


class Subscription:
    """The library's threads only queue work, and this process's main thread does it.

    When the publisher's configuration is edited, a second connection reads it while the first still brings
    samples. Subscribing again on one connection would lose some, and not every publisher can do it.
    """

    def __init__(self, pipe: BinaryIO, host: str, port: int, expression: str) -> None:
        self._pipe, self._address, self._expression = pipe, (host, port), expression
        self._work: queue.Queue[tuple[Connection, str, tuple[Any, ...]]] = queue.Queue(MAX_QUEUED)
        self._newest = Connection(expression, self._queue)
        self._former: Connection | None = None
        self._close_former_s, self._is_edited = math.inf, False
        self._devices: list[DeviceChannels] = []
        self._places: dict[UUID, SignalPlace] = {}
        self._gatherers: list[SnapshotGatherer] = []
        self._faults: Counter[str] = Counter()
        self._counted_s = 0.0

    def run(self) -> NoReturn:
        backoff = Backoff()
        while (error := self._newest.open(*self._address)) is not None:
            self._tell(RecordKind.UNREACHED, explain(error))
            time.sleep(backoff.next_s())
        self._tell(RecordKind.CONNECTED, None)
        swept_s = 0.0
        while True:
            with suppress(queue.Empty):
                self._handle(*self._work.get(timeout=WAIT_S / 4))
            # While work waits, the rest of a snapshot may be among it.
            if self._work.empty() and (now_s := time.monotonic()) - swept_s >= WAIT_S / 4:
                swept_s = now_s
                for device in range(len(self._gatherers)):
                    self._hand_on(device, now_s)
                self._check_filter(now_s)
            self._follow_edits()
            if time.monotonic() - self._counted_s >= COUNT_EVERY_S:
                self._count()

    def _queue(self, connection: Connection, event: str, *arguments: object) -> None:
        if event == "closed":
            time.sleep(LAST_WORDS_S)
        self._work.put((connection, event, arguments))

    def _handle(self, connection: Connection, event: str, arguments: tuple[Any, ...]) -> None:
        if connection is not self._newest and not (connection is self._former and event == "measurements"):
            return
        try:
            match event:
                case "measurements":
                    self._on_measurements(*arguments)
                    if connection is self._newest and self._former:
                        self._close_former_s = min(self._close_former_s, time.monotonic() + OVERLAP_S)
                case "metadata":
                    self._on_metadata(*arguments)
                case "signals":
                    self._on_signals(*arguments)
                case "edited":
                    self._is_edited = True
                case "error":
                    self._on_error(*arguments)
                case "closed":
                    self._on_closed()
        except Exception as error:  # odd metadata can trip us in many ways
            self._on_error(f"{type(error).__name__} {error}")

    def _follow_edits(self) -> None:
        if self._former and time.monotonic() >= self._close_former_s:
            self._count()
            self._former.close()
            self._former = None
        if self._is_edited and not self._former:
            self._former, self._newest = self._newest, Connection(self._expression, self._queue)
            self._close_former_s, self._is_edited = time.monotonic() + PATIENCE_S, False
            if self._newest.open(*self._address) is not None:
                self._end("its configuration has changed, and is read again")
            self._tell(RecordKind.CONNECTED, None)

    def _check_filter(self, now_s: float) -> None:
        """openPDC accepts a filter that matches nothing, and then sends no list of signals."""
        newest = self._newest
        if newest.signals is None and newest.client.subscribed:
            newest.confirmed_s = min(newest.confirmed_s, now_s)
            if now_s - newest.confirmed_s >= LIST_S:
                self._end(NO_MATCH)

    def _on_metadata(self, xml: bytes) -> None:
        try:
            self._newest.tables = read_tables(xml)
        except ParseError as error:
            self._end(f"its metadata cannot be read ({error}). Check the publisher")
        self._tell(RecordKind.DESCRIBED, None)
        self._newest.client.subscribe()

    def _on_signals(self, signals: Collection[UUID]) -> None:
        self._newest.signals = signals
        devices, places, undescribed = lay_out(self._newest.tables or {}, signals)
        if undescribed and not devices:
            self._end(f"its metadata describes none of its {undescribed} signals. Check our rights there")
        if not devices:
            self._end(NO_MATCH)
        if len(devices) > MAX_STREAMS or len(places) > MAX_CHANNELS:
            self._faults["refused"] += 1
            self._end(f"it has over {MAX_STREAMS} devices or {MAX_CHANNELS} signals. Add filter= to the URL")
        # A device that is as it was keeps the snapshots that it has begun.
        wanted, kept = {tuple(device.channels) for device in devices}, {}
        for number, device in enumerate(self._devices):
            if tuple(device.channels) in wanted:
                kept[tuple(device.channels)] = self._gatherers[number]
            else:
                self._hand_on(number, math.inf)
        self._gatherers = [
            kept.get(tuple(device.channels)) or SnapshotGatherer(len(device.channels)) for device in devices
        ]
        self._devices, self._places = devices, places
        self._tell(RecordKind.DEVICES, [devices, undescribed])

    def _on_measurements(self, measurements: list[Any]) -> None:
        """Their values are taken as they come: the publisher has applied its adder and multiplier."""
        now_s, touched = time.monotonic(), set()
        for sample in measurements:
            if (place := self._places.get(sample.signalid)) is None:
                continue
            stamp, gatherer = int(sample.timestamp) & TIME_BITS, self._gatherers[place.device]
            is_late = not gatherer.add(stamp, place.column, float(sample.value), int(sample.flags), now_s)
            self._faults["overflow"] += is_late and not self._former  # two connections bring all twice
            touched.add(place.device)
        for device in sorted(touched):
            self._hand_on(device)

    def _on_error(self, text: str) -> None:
        if any(words in text for words in HARMLESS):
            return
        is_refusal = text.startswith("Received failure code")
        self._faults["corrupt"] += not is_refusal
        remedy = (
            "Check filter= in the URL, and our rights there"
            if is_refusal
            else "Check that the port is STTP's"
        )
        self._end(f"{' '.join(text.split())[:300].rstrip('.')}. {remedy}")

    def _on_closed(self) -> None:
        if self._newest.tables is None and not self._devices:
            self._end(
                "it sends no metadata. Check that the port is STTP's without TLS, and open to this host"
            )
        self._end("it closed the connection. Check the publisher and the line")

    def _hand_on(self, device: int, now_s: float = -math.inf) -> None:
        if ready := self._gatherers[device].take(now_s):
            rows = [((stamp - UNIX_TICKS) / TICKS_A_SECOND, row.values, row.flags) for stamp, row in ready]
            array = np.array(rows, row_type(len(ready[0][1].values)))
            self._write(RecordKind.ROWS, ROWS_HEAD.pack(device, len(rows)) + array.tobytes())

    def _flush(self) -> None:
        for device in range(len(self._gatherers)):
            self._hand_on(device, math.inf)

    def _count(self) -> None:
        received = sum(connection.take_bytes() for connection in (self._newest, self._former) if connection)
        if received or +self._faults:
            self._tell(RecordKind.COUNTS, [received, self._faults])
        self._counted_s, self._faults = time.monotonic(), Counter()

    def _end(self, why: str) -> NoReturn:
        self._flush()
        self._count()
        self._tell(RecordKind.ENDED, why)
        os._exit(0)  # the library's threads would keep the process alive

    def _tell(self, kind: RecordKind, content: object) -> None:
        self._write(kind, json.dumps(content).encode())

    def _write(self, kind: RecordKind, body: bytes) -> None:
        self._pipe.write(HEAD.pack(kind, len(body)) + body)
        self._pipe.flush()


def _end_with_the_service() -> None:
    sys.stdin.read()
    os._exit(0)


def main() -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if not 0 <= soft <= MAX_MEMORY_BYTES:
            resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, hard))
    pipe, sys.stdout = sys.stdout.buffer, sys.stderr  # nothing that the library prints may get into the pipe
    job = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_the_service, daemon=True).start()
    try:
        Subscription(pipe, *job).run()
    except BrokenPipeError:
        os._exit(0)


if __name__ == "__main__":
    main()
