"""What every live source does: connect again and again, hand on blocks, and say how it is doing."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Iterable
from typing import NamedTuple

from modewatch.alignment.stamps import REPAIRS, StampRepair
from modewatch.c37118.frames import Kind
from modewatch.c37118.receiver import Receiver
from modewatch.ingress.backoff import Backoff
from modewatch.ingress.lane import Lane, Pass
from modewatch.ingress.urls import without_secrets
from modewatch.model.block import Block
from modewatch.model.health import SourceHealth
from modewatch.model.limits import MAX_STREAMS
from modewatch.model.settings.source import SourceSettings
from modewatch.naming.corrections import CorrectionList

log = logging.getLogger("modewatch.ingress")

Deliver = Callable[[Block], Awaitable[None]]

MAX_ROWS = 256  # a block, so that a source that catches up shares the loop with the others
SILENCE_S = 5.0  # before a source that cannot be asked anything counts as down
STEADY_S = 5.0  # a connection that lasted this long is tried again without a long pause
MOSTLY_FLAGGED = 0.5  # of a PMU's frames: a few flagged ones are ordinary
MAX_NOTES = 8
LOG_BURST, LOG_EVERY_S = 10, 60.0  # so that a flapping source cannot fill the log


class SourceDown(Exception):
    """Ends one connection. The text gives the cause and the remedy."""


class _KnownStream(NamedTuple):
    """One set of channels that the source has sent."""

    channels: tuple[str, ...]
    prefixed: tuple[str, ...]
    repair: StampRepair


class Source(ABC):
    """A subclass says how one connection goes."""

    def __init__(self, settings: SourceSettings) -> None:
        self.health = SourceHealth(without_secrets(settings.url))
        self.voltages: dict[str, str] = {}
        """By a current's `im`, the `vm` that the source says it belongs with. Both have the prefix."""
        self.pass_on: Pass | None = None
        """If it is set, steady frames may go there in place of `deliver`."""
        self.lane: Lane | None = None
        """The last one that it has laid."""
        self._settings = settings
        self._corrections = CorrectionList({})
        self._known: dict[int, _KnownStream] = {}
        self._repairs = Counter[str]()
        self._receiver: Receiver | None = None
        self._coordinates: dict[str, tuple[float, float]] | None = None
        self._stations: set[str] = set()
        self._doubts: dict[str, str] = {}
        self._log_allowed_at = -float("inf")

    def correct(self, corrections: CorrectionList) -> None:
        """It needs the user's corrections only for flags and coordinates. A `ChannelTable` does the rest."""
        self._corrections, self._coordinates = corrections, None

    def accepts_flagged(self, station: str) -> bool:
        """Whether the user wants the samples of this station, as the device names it, whatever its flags."""
        return self._corrections.accepts_flagged(self._settings.prefix + station)

    @property
    def trouble(self) -> str:
        """Why samples are lost although the source streams, with the remedy."""
        return self._receiver.flagged(MOSTLY_FLAGGED) if self._receiver else ""

    @property
    def remarks(self) -> dict[str, str]:
        """By subject, what is not taken as it was sent."""
        counts = self._repairs + (self._receiver.repairs if self._receiver else Counter())
        remarks = {cause: f"{counts[cause]:,} {text}" for cause, text in REPAIRS.items() if counts[cause]}
        deviating = self._receiver.deviating() if self._receiver else ""
        return remarks | ({"deviating": deviating} if deviating else {}) | self._doubts

    def note(self, doubts: dict[str, str]) -> None:
        """Shows in its status what the samples have told of its channels."""
        self._doubts = doubts
        self.health.notes = list(doubts.values())[:MAX_NOTES]

    async def run(self, deliver: Deliver) -> None:
        """Until it is cancelled, or `deliver` raises."""
        backoff = Backoff()
        while True:
            started, snapshots = time.monotonic(), self.health.snapshots
            try:
                await self._serve(deliver)
            except SourceDown as down:
                self._report_down(str(down))
            if self.health.snapshots > snapshots and time.monotonic() - started > STEADY_S:
                backoff.reset()
            await asyncio.sleep(backoff.next_s())

    @abstractmethod
    async def _serve(self, deliver: Deliver) -> None:
        """One connection, which ends in `SourceDown`."""

    def _new_receiver(self, id_codes: Collection[int] = (), *, can_ask: bool = False) -> Receiver:
        faults = self.health.faults
        self._receiver = Receiver(id_codes, faults, can_ask=can_ask, accepts_flagged=self.accepts_flagged)
        return self._receiver

    async def _hand_on(self, blocks: Iterable[Block], deliver: Deliver) -> None:
        if self._receiver and self._receiver.coordinates is not self._coordinates:
            self._coordinates, name = self._receiver.coordinates, self._corrections.station_name
            self.health.coordinates = {
                name(self._settings.prefix + key): at for key, at in self._coordinates.items()
            }
        for block in (part for given in blocks for part in self._as_set(given)):
            self.health.snapshots += len(block)
            self.health.rate_hz = block.rate_hz
            if self.health.state != "streaming":
                self.health.state, self.health.detail = "streaming", ""
                self._log(logging.INFO, "data is coming")
            if len(block) <= MAX_ROWS:
                await deliver(block)
                continue
            for start in range(0, len(block), MAX_ROWS):
                await deliver(block.rows(slice(start, start + MAX_ROWS)))
                await asyncio.sleep(0)

    def _lane(self, last: bytes) -> Lane | None:
        """For the frames after this one, if it was data and they are likely to be like it."""
        if not (self.pass_on and self._receiver and last[1] >> 4 == Kind.DATA):
            return None
        stream = self._receiver.streams.get((None, int.from_bytes(last[4:6])))
        if not (stream and stream.is_steady and stream.decoder and len(last) == stream.decoder.frame_bytes):
            return None
        known = self._known.get(id(stream.decoder.channels))
        if known is None:
            return None
        # The very names that `_as_set` gives, since they are known again by identity.
        channels = known.prefixed if self._settings.prefix or self._settings.delay_s else known.channels
        self.lane = Lane(stream, last, channels, self._settings.delay_s, self.health, self.pass_on)
        return self.lane

    def _as_set(self, block: Block) -> list[Block]:
        """With its stamps repaired, and the prefix and the delay of the settings."""
        prefix, delay_s = self._settings.prefix, self._settings.delay_s
        # By identity, since hashing thousands of names would cost more than decoding their values.
        known = self._known.get(id(block.channels)) or self._meet(block.channels)
        # Frames, which state their rate, were repaired as they were decoded.
        blocks = [block] if block.rate_hz else known.repair.push(block)
        if prefix or delay_s:
            return [Block(known.prefixed, b.times - delay_s, b.values, b.rate_hz, b.unlocked) for b in blocks]
        return blocks

    def _meet(self, channels: tuple[str, ...]) -> _KnownStream:
        """Forgets the streams that these channels replace."""
        stations = _stations_of(channels)
        if not stations.isdisjoint(self._stations) or len(self._known) >= MAX_STREAMS:
            names = set(channels)
            kept = [item for item in self._known.items() if names.isdisjoint(item[1].channels)]
            self._known = dict(kept[-MAX_STREAMS + 1 :])
            self._stations = set().union(*(_stations_of(old.channels) for old in self._known.values()))
        self._stations |= stations
        self.health.stations = len(self._stations)
        prefixed = tuple(self._settings.prefix + name for name in channels)
        self._known[id(channels)] = _KnownStream(channels, prefixed, StampRepair(self._repairs))
        return self._known[id(channels)]

    def _report_down(self, detail: str) -> None:
        if (self.health.state, self.health.detail) != ("down", detail):
            self.health.state, self.health.detail = "down", detail
            self._log(logging.WARNING, detail)

    def _log(self, level: int, text: str) -> None:
        now = time.monotonic()
        if now >= self._log_allowed_at:
            self._log_allowed_at = max(self._log_allowed_at, now - LOG_BURST * LOG_EVERY_S) + LOG_EVERY_S
            log.log(level, "%s: %s", self.health.url, text)


def _stations_of(channels: Iterable[str]) -> set[str]:
    return {name.partition(".")[0] for name in channels}
