"""The service's side: it starts the subscribing process, and turns its records into blocks."""

import asyncio
import json
import os
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec

import numpy as np

from modewatch.ingress import security
from modewatch.ingress.source import MOSTLY_FLAGGED, SILENCE_S, Deliver, Source, SourceDown
from modewatch.ingress.sttp.metadata import SIGNAL_TYPES, DeviceChannels
from modewatch.ingress.sttp.records import HEAD, PATIENCE_S, ROWS_HEAD, RecordKind, row_type
from modewatch.ingress.urls import Url
from modewatch.model.block import Block
from modewatch.model.channels import Channel
from modewatch.model.settings.source import SourceSettings

EVERY_PHASOR = f"FILTER ActiveMeasurements WHERE SignalType IN {tuple(SIGNAL_TYPES)}"
# STTP's state flags that say what STAT does: bad data, over and under range, received as bad,
# calculation error, discarded, system error and measurement error; then bad and suspect time.
INVALID = 0x1 | 0x4 | 0x8 | 0x800 | 0x2000 | 0x400000 | 0x20000000 | 0x80000000
UNLOCKED = 0x10000 | 0x20000


@dataclass
class DeviceStream:
    """One device's snapshots. Each device is a stream of its own, so that a late one holds up no other."""

    station: str
    channels: tuple[str, ...]
    voltages: dict[str, str] = field(default_factory=dict)
    rows: int = 0
    flagged_rows: int = 0

    def __post_init__(self) -> None:
        quantities = [Channel.parse(name).quantity for name in self.channels]
        self._zero_is_hole = np.isin(quantities, ("freq", "vm"))
        self._row_type = row_type(len(self.channels))

    def block(self, body: bytes, count: int, accept_flagged: bool) -> Block:
        rows = np.frombuffer(body, self._row_type, count, ROWS_HEAD.size)
        values, flags = rows["values"].copy(), rows["flags"]
        values[np.isinf(values) | ((values == 0) & self._zero_is_hole)] = np.nan
        self.rows += count
        if not flags.any():
            return Block(self.channels, rows["time"].copy(), values)
        if not accept_flagged:
            invalid = flags & INVALID != 0
            values[invalid] = np.nan
            self.flagged_rows += int(invalid.all(axis=1).sum())
        unlocked = flags & UNLOCKED != 0
        return Block(self.channels, rows["time"].copy(), values, None, unlocked if unlocked.any() else None)


class SttpSource(Source):
    """The rate is read from the stamps, since the metadata's is only what someone has typed in."""

    def __init__(self, settings: SourceSettings, url: Url) -> None:
        super().__init__(settings)
        url.allow(["filter"])
        security.tls_context(url, settings)
        if url.path:
            url.refuse("STTP has no path. A filter goes after a question mark, as in ?filter=…")
        if url.username or url.password or settings.username or settings.password or settings.password_file:
            url.refuse("STTP has no login. Leave out username and password")
        if ":" in url.host:
            url.refuse("the STTP library has no IPv6. Give an IPv4 address or a name")
        expression = url.options.get("filter", EVERY_PHASOR)
        if not expression.strip() or set(expression) & set("{}"):
            url.refuse("the filter is empty or has braces. Write it as FILTER ActiveMeasurements WHERE …")
        if find_spec("sttp") is None:
            url.refuse("the STTP library is missing. Install modewatch with the extra [sttp]")
        self._job = json.dumps([url.host, url.port, expression]).encode() + b"\n"
        self._devices: list[DeviceStream] = []
        self._undescribed = 0

    @property
    def trouble(self) -> str:
        if self._undescribed:
            return (
                f"{self._undescribed} of the signals that it sends are not in its metadata, and go unused. "
                "Check our rights there, and the publisher's metadata tables"
            )
        flagged = [own.station for own in self._devices if own.flagged_rows > MOSTLY_FLAGGED * own.rows]
        if not flagged:
            return ""
        return (
            f"the publisher flags most samples of {', '.join(flagged[:5])}{' and more' * (len(flagged) > 5)} "
            "as bad. If the samples are sound, set accept_flagged for the station"
        )

    async def _serve(self, deliver: Deliver) -> None:
        command = sys.executable, "-P", "-m", f"{__package__}.subscriber"
        pipe, environment = asyncio.subprocess.PIPE, os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        try:
            # In a session of its own, so that Ctrl-C reaches only the service.
            child = await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True
            )
        except OSError as error:
            raise SourceDown(f"its process cannot be started ({error}). Check the host's limits") from None
        assert child.stdin and child.stdout
        try:
            child.stdin.write(self._job)
            await self._listen(child.stdout, deliver)
        except asyncio.IncompleteReadError:
            raise SourceDown("its process has died. Check the log and the host's memory") from None
        finally:
            with suppress(ProcessLookupError):
                child.kill()
            child.stdin.close()
            await child.stdout.read()  # it counts as ended only once its pipe is empty
            await child.wait()

    async def _listen(self, pipe: asyncio.StreamReader, deliver: Deliver) -> None:
        loop = asyncio.get_running_loop()
        heard_s, has_answered = loop.time(), False
        while True:
            try:
                async with asyncio.timeout(1):
                    kind, size = HEAD.unpack(await pipe.readexactly(HEAD.size))
            except TimeoutError:
                kind, size = None, 0
            body = await pipe.readexactly(size)
            match kind:
                case RecordKind.ROWS:
                    number, count = ROWS_HEAD.unpack_from(body)
                    device = self._devices[number]
                    await self._hand_on(
                        [device.block(body, count, self.accepts_flagged(device.station))], deliver
                    )
                    await asyncio.sleep(0)  # a full pipe would never let the other sources have a turn
                case RecordKind.UNREACHED:
                    self._report_down(json.loads(body))
                case RecordKind.CONNECTED:
                    self.health.connections += 1
                case RecordKind.DEVICES:
                    devices, self._undescribed = json.loads(body)
                    self._take_devices([DeviceChannels(*fields) for fields in devices])
                case RecordKind.DESCRIBED:
                    has_answered = True
                case RecordKind.COUNTS:
                    self._take_counts(*json.loads(body))
                case RecordKind.ENDED:
                    raise SourceDown(json.loads(body))
            if kind not in (None, RecordKind.COUNTS):
                heard_s = loop.time()
            elif (silent_s := loop.time() - heard_s) >= SILENCE_S:
                why = "it sends no samples. Check the publisher's inputs, and the line"
                if not has_answered:
                    why = "it does not answer. Check that the port is STTP's without TLS"
                self._report_down(why)
                if silent_s >= PATIENCE_S:
                    raise SourceDown(why)

    def _take_devices(self, devices: list[DeviceChannels]) -> None:
        before, self._devices = {stream.channels: stream for stream in self._devices}, []
        for station, channels, _, voltages in devices:
            # The same tuple of names tells those downstream that nothing has changed.
            stream = before.get(tuple(channels))
            is_same = stream and stream.voltages == voltages
            self._devices.append(
                stream if stream and is_same else DeviceStream(station, tuple(channels), voltages)
            )
        name, prefix = self._corrections.station_name, self._settings.prefix
        self.voltages = {
            prefix + current: prefix + voltage
            for device in devices
            for current, voltage in device.voltages.items()
        }
        self.health.coordinates = {
            name(prefix + station): (place[0], place[1]) for station, _, place, _ in devices if place
        }

    def _take_counts(self, received_bytes: int, faults: dict[str, int]) -> None:
        self.health.received_bytes += received_bytes
        for fault, count in faults.items():
            self.health.faults[fault] += count
