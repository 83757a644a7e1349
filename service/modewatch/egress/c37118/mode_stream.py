"""One zone as a C37.118 stream, in which each named mode is a PMU with one phasor. It has no socket."""

import math
import struct
import time

from modewatch.c37118.config import Analog, Config, Phasor, Pmu
from modewatch.c37118.config_frames import pack_config
from modewatch.c37118.frames import Command, Frame, Kind, pack_header
from modewatch.c37118.layout import STAT_CONFIG_CHANGE, STAT_SYNC_LOST, STAT_TIME_ERROR
from modewatch.egress.zone_watch import ZoneWatch
from modewatch.model.channels import Channel
from modewatch.model.messages import Phasors
from modewatch.model.settings.zone import NamedMode

NOMINAL_HZ = 50
RATE_BEFORE_DATA = 50
TIME_BASE = 1_000_000
STAT_ABSENT = 0x8000  # "do not use", in the standard's versions of both 2005 and 2011
STAT_ADRIFT = STAT_SYNC_LOST | STAT_TIME_ERROR  # by an unknown time
CLOCK_ADRIFT = 0x0B << 24  # in FRACSEC, "within 10 s": the worst quality that is not a clock's failure
LATE_S = 0.5  # a snapshot of this age comes from a backlog
NEW_CLOCK_S = 10.0  # fresh snapshots that are further behind the stamps sent are not worth waiting out
ANNOUNCE_S = 60.0  # how long STAT says that the configuration has changed
UNKNOWN_REFERENCE = "MODE"
ANALOGS = (Analog("FREQUENCY_HZ"), Analog("DAMPING_PCT"), Analog("AGE_S"))
PMU_DATA = struct.Struct(">H7f")  # STAT, magnitude, angle, FREQ, DFREQ and the analogs
LARGEST_FLOAT = 3.4e38
CONFIG_KINDS = {Command.SEND_CFG1: Kind.CFG1, Command.SEND_CFG2: Kind.CFG2, Command.SEND_CFG3: Kind.CFG3}


class ModeStream:
    """Its frames always have the same size. Only the rate and the phasors' names can change."""

    def __init__(self, idcode: int, zone: str, modes: list[NamedMode], watch: ZoneWatch) -> None:
        self.idcode, self._zone, self._watch = idcode, zone, watch
        self._pinned = {mode.name for mode in modes if mode.shape}
        # Without a named mode there is still one PMU, as many a client cannot read a stream with none.
        self._references = {mode.name: _reference(mode) for mode in modes} or {zone: UNKNOWN_REFERENCE}
        self._ids = {name: name for name in self._pinned}
        self._dampings: dict[str, float] = {}
        self._rate, self._changes, self._changed_s = RATE_BEFORE_DATA, 0, -math.inf
        self._newest: float | None = None
        self._last_stamp, self._quality = -math.inf, CLOCK_ADRIFT  # of the last data frame
        self.last_frame_s = -math.inf
        """`time.monotonic()` when a data frame was last made."""
        self.names = list(self._references)
        self.mode_idcodes: dict[str, int] = {}
        """By name. The server sets them before it listens."""

    def forget_stamps(self) -> None:
        """While nobody takes the frames, the next need not follow on from them."""
        self._last_stamp = -math.inf

    def describe(self, command: Command) -> list[bytes]:
        """The answer to a request for the header or a configuration."""
        return [
            Frame.parse(frame)._replace(fraction=self._quality).pack() for frame in self._description(command)
        ]

    def _description(self, command: Command) -> list[bytes]:
        second = int(self._watch.now()) % 2**32
        if command is Command.SEND_HEADER:
            return [pack_header(self.idcode, f"modewatch: the mode phasors of zone {self._zone}", second)]
        pmus = tuple(
            Pmu(
                name,
                self.mode_idcodes[name],
                (Phasor(reference),),
                ANALOGS,
                nominal_hz=NOMINAL_HZ,
                change_count=self._changes,
            )
            for name, reference in self._references.items()
        )
        return pack_config(Config(self.idcode, pmus, self._rate, TIME_BASE), CONFIG_KINDS[command], second)

    def refresh(self) -> None:
        """Takes up the tracked modes that have a name. It is kept out of the way of the phasors."""
        modes = self._watch.named_modes()
        self._ids = {name: mode.id for name, mode in modes.items()} | {name: name for name in self._pinned}
        self._dampings = {name: mode.damping_pct for name, mode in modes.items()}

    def frames(self, message: Phasors) -> list[bytes]:
        """The snapshot's data frame, after a new CFG-2 if the old one no longer holds."""
        if message.time == self._newest:  # said again to withdraw it. A receiver would drop a repeated stamp
            return [self.absent()] if not any(phasor.valid for phasor in message.phasors) else []
        self._newest = message.time
        self._watch.set_clock(message.time)
        behind_s = self._last_stamp - message.time
        if behind_s > -1 / TIME_BASE and (behind_s < NEW_CLOCK_S or (message.age_s or 0) > LATE_S):
            return []  # its time has been given as absent, and stamps must rise
        status = self._watch.view.status
        rate = max(1, round(status.rate_hz)) if status and status.rate_hz else self._rate
        by_id, references = {phasor.id: phasor for phasor in message.phasors}, dict(self._references)
        rows: list[tuple[float, ...] | None] = []
        for name in references:
            phasor = by_id.get(self._ids.get(name, ""))
            if phasor is None or not (phasor.valid and phasor.amplitude < LARGEST_FLOAT):
                rows.append(None)
                continue
            references[name], hz = phasor.reference, phasor.frequency_hz
            age_s = math.nan if message.age_s is None else message.age_s
            # FREQ less the nominal frequency is the rate at which a phasor turns.
            swing = phasor.amplitude, math.radians(phasor.angle_deg), NOMINAL_HZ + hz, 0.0
            rows.append((*swing, hz, self._dampings.get(name, math.nan), age_s))
        if (rate, references) == (self._rate, self._references):
            return [self._data_frame(message.time, rows)]
        self._rate, self._references = rate, references
        self._changes, self._changed_s = (self._changes + 1) % 2**16, time.monotonic()
        return [*self.describe(Command.SEND_CFG2), self._data_frame(message.time, rows)]

    def absent(self) -> bytes:
        """A frame that says of every mode that it is not to be used."""
        slot = math.ceil(self._watch.now() * self._rate + 0.5)  # surely after the last snapshot's
        if slot / self._rate <= self._last_stamp:
            slot = round(self._last_stamp * self._rate) + 1
        return self._data_frame(slot / self._rate, [None] * len(self._references), is_run_on=True)

    def _data_frame(
        self, data_time: float, rows: list[tuple[float, ...] | None], *, is_run_on: bool = False
    ) -> bytes:
        """A stamp that `is_run_on` is from this host's clock, and no PMU's."""
        self.last_frame_s, self._last_stamp = time.monotonic(), data_time
        status = self._watch.view.status
        unlocked = status.stations_unlocked if status else []
        is_adrift = is_run_on or bool(
            status and unlocked and len({*unlocked, *status.stations_lost}) >= status.stations
        )
        self._quality = CLOCK_ADRIFT * is_adrift
        stat = STAT_CONFIG_CHANGE if self.last_frame_s - self._changed_s < ANNOUNCE_S else 0
        body = b""
        for row, reference in zip(rows, self._references.values(), strict=True):
            own = stat | STAT_ADRIFT * bool(
                is_adrift or (unlocked and Channel.parse(reference).station in unlocked)
            )
            body += PMU_DATA.pack(own, *row) if row else PMU_DATA.pack(own | STAT_ABSENT, *[math.nan] * 7)
        carry, fraction = divmod(round(data_time % 1 * TIME_BASE), TIME_BASE)
        second = (math.floor(data_time) + carry) % 2**32
        return Frame(Kind.DATA, self.idcode, body, second, self._quality | fraction).pack()


def _reference(mode: NamedMode) -> str:
    largest = max(mode.shape, key=lambda channel: mode.shape[channel].magnitude, default=UNKNOWN_REFERENCE)
    return mode.reference or largest
