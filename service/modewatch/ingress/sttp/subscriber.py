"""The subscribing process. It reads its job from standard input, and ends when that is closed."""

import json
import math
import os
import queue
import re
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, BinaryIO, NoReturn

import numpy as np
from sttp.data.dataset import DataSet
from sttp.ticks import Ticks
from sttp.transport.constants import ServerCommand
from sttp.transport.datasubscriber import DataSubscriber

from modewatch.ingress.backoff import Backoff
from modewatch.ingress.security import explain
from modewatch.ingress.sttp.metadata import Row, SignalPlace, lay_out
from modewatch.ingress.sttp.records import HEAD, ROWS_HEAD, RecordKind, row_type
from modewatch.ingress.sttp.snapshots import WAIT_S, SnapshotGatherer
from modewatch.model.limits import MAX_CHANNELS, MAX_STREAMS

MAX_MEMORY_BYTES = 2**30
MAX_QUEUED = 64  # packets. Then the library's thread waits, and TCP holds the publisher back
COUNT_EVERY_S = 0.5
LAST_WORDS_S = 0.2  # the library tells of an error in another thread than of the end that it caused
UNIX_TICKS, TICKS_A_SECOND, TIME_BITS = int(Ticks.UNIXBASEOFFSET), int(Ticks.PERSECOND), int(Ticks.VALUEMASK)


class Subscription:
    """One connection. The library's threads only queue work, and this process's main thread does it."""

    def __init__(self, pipe: BinaryIO, host: str, port: int, expression: str) -> None:
        self._pipe, self._address = pipe, (host, port)
        self._work: queue.Queue[Callable[[], None]] = queue.Queue(MAX_QUEUED)
        self._tables: dict[str, list[Row]] = {}
        self._places: dict[object, SignalPlace] = {}
        self._gatherers: list[SnapshotGatherer] = []
        self._faults: Counter[str] = Counter()
        self._counted_s, self._counted_bytes = 0.0, 0
        self._client = client = DataSubscriber()
        client.subscription.filterexpression = expression
        client.subscription.udpdatachannel = False  # left unset, it opens a UDP port on every address
        client.metadatareceived_callback = self._later(self._on_metadata)
        client.subscriptionupdated_callback = self._later(self._on_signals)
        client.newmeasurements_callback = self._later(self._on_measurements)
        client.errormessage_callback = self._later(self._on_error)
        client.configurationchanged_callback = self._later(
            lambda: self._end("its configuration has changed, and is read again")
        )
        client.connectionterminated_callback = self._on_closed

    def run(self) -> NoReturn:
        backoff = Backoff()
        while (error := self._client.connect(*self._address)) is not None:
            self._tell(RecordKind.UNREACHED, explain(error))
            time.sleep(backoff.next_s())
        self._tell(RecordKind.CONNECTED, None)
        self._client.send_servercommand(ServerCommand.METADATAREFRESH)
        swept_s = 0.0
        while True:
            try:
                self._work.get(timeout=WAIT_S / 4)()
            except queue.Empty:
                pass
            except Exception as error:  # odd metadata can trip the library in many ways
                self._on_error(f"{type(error).__name__} {error}")
            # While work waits, the rest of a snapshot may be among it.
            if self._work.empty() and (now_s := time.monotonic()) - swept_s >= WAIT_S / 4:
                swept_s = now_s
                for device in range(len(self._gatherers)):
                    self._hand_on(device, now_s)
            if time.monotonic() - self._counted_s >= COUNT_EVERY_S:
                self._count()

    def _later(self, handler: Callable[..., None]) -> Callable[..., None]:
        return lambda *arguments: self._work.put(partial(handler, *arguments))

    def _on_metadata(self, xml: bytes) -> None:
        # No date is needed, and the library cannot read the form in which it writes a whole second.
        dataset, error = DataSet.from_xml(re.sub(rb"<UpdatedOn>[^<]*</UpdatedOn>", b"", xml))
        if error is not None:
            self._end(f"its metadata cannot be read ({error}). Check the publisher")
        for table in dataset:
            names = [table.column(index).name for index in range(table.columncount)]
            self._tables[table.name] = [{name: row[at] for at, name in enumerate(names)} for row in table]
        self._client.subscribe()

    def _on_signals(self, cache: Any) -> None:
        self._flush()
        devices, self._places = lay_out(self._tables, cache.signalids)
        if not devices:
            self._end(
                "none of its signals is both in its metadata and in the filter. Check filter= in the URL"
            )
        if len(devices) > MAX_STREAMS or len(self._places) > MAX_CHANNELS:
            self._faults["refused"] += 1
            self._end(f"it has over {MAX_STREAMS} devices or {MAX_CHANNELS} signals. Add filter= to the URL")
        self._gatherers = [SnapshotGatherer(len(device.channels)) for device in devices]
        self._tell(RecordKind.DEVICES, devices)

    def _on_measurements(self, measurements: list[Any]) -> None:
        now_s, touched = time.monotonic(), set()
        for one in measurements:
            if (place := self._places.get(one.signalid)) is None:
                continue
            value = float(one.value) * place.multiplier + place.adder
            stamp, gatherer = int(one.timestamp) & TIME_BITS, self._gatherers[place.device]
            self._faults["overflow"] += not gatherer.add(stamp, place.column, value, int(one.flags), now_s)
            touched.add(place.device)
        for device in sorted(touched):
            self._hand_on(device)

    def _on_error(self, text: str) -> None:
        if "disconnecting data subscriber" in text:  # it only failed to close what was closed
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
        time.sleep(LAST_WORDS_S)
        why = "it closed the connection. Check the publisher and the line"
        if not self._tables:
            why = "it sends no metadata. Check that the port is STTP's without TLS, and open to this host"
        self._work.put(partial(self._end, why))

    def _hand_on(self, device: int, now_s: float = -math.inf) -> None:
        if ready := self._gatherers[device].take(now_s):
            rows = [((stamp - UNIX_TICKS) / TICKS_A_SECOND, one.values, one.flags) for stamp, one in ready]
            array = np.array(rows, row_type(len(ready[0][1].values)))
            self._write(RecordKind.ROWS, ROWS_HEAD.pack(device, len(rows)) + array.tobytes())

    def _flush(self) -> None:
        for device in range(len(self._gatherers)):
            self._hand_on(device, math.inf)

    def _count(self) -> None:
        total = int(self._client.total_commandchannel_bytesreceived)
        if total > self._counted_bytes or +self._faults:
            self._tell(RecordKind.COUNTS, [total - self._counted_bytes, self._faults])
        self._counted_s, self._counted_bytes, self._faults = time.monotonic(), total, Counter()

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
