"""The samples around the onset of an alarm, in the channel that it names."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from modewatch.conditioning.signals import Signals
from modewatch.model.block import Block, Floats
from modewatch.model.channels import Channel
from modewatch.model.messages import KIND_TITLES, Alarm, Message
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations.levels import UNITS, megawatts_per_unit
from modewatch.web.report import plots
from modewatch.web.report.document import Plot
from modewatch.web.report.drawing import drawable
from modewatch.web.report.wording import moment, short, with_unit

MOST_EXCERPTS = 8
BEFORE_ONSET_S = 40.0
LONGEST_BEFORE_S = 240.0  # before the alarm, however long ago its onset was
AFTER_S = 40.0
KEPT_BYTES = 200e6
LEVEL_ROWS = 100  # enough to tell volts from kilovolts


def named_signal(block: Block, channel: str) -> Floats | None:
    """A channel, or a power that the monitor works out from the phasors. None if the block has neither."""
    if channel in block.channels:
        return block.values[:, block.channels.index(channel)].astype(float)
    station = Channel.parse(channel).station
    own = block.columns(
        [at for at, name in enumerate(block.channels) if Channel.parse(name).station == station]
    )
    signals = _signals(own) if own.channels else None
    if signals is None or channel not in signals.names:
        return None
    return signals.of(own.values.astype(float))[:, signals.names.index(channel)]


def plotted_unit(block: Block, channel: str, settings: ZoneSettings) -> tuple[str, float]:
    """The title of a signal's plot, and a factor that gives a power the unit that its alarms have."""
    unit = UNITS[quantity] if (quantity := Channel.parse(channel).quantity) in ("p", "q") else None
    if unit and channel in (signals := _signals(block)).places:
        levels = np.fmax.reduce(np.abs(signals.of(block.values[:: 1 + len(block) // LEVEL_ROWS])))
        if np.isfinite(factor := megawatts_per_unit(signals, levels, settings)[signals.places[channel]]):
            return f"{short(channel, 60)} ({unit})", float(factor)
    return with_unit(channel), 1.0


def _signals(block: Block) -> Signals:
    """As the monitor lays them out, which passes over a dead bus."""
    return Signals(block.channels, Signals(block.channels).dead_voltages(block.values))


@dataclass
class Excerpt:
    """One channel from before an alarm's onset until after it was raised."""

    alarm: Alarm
    channel: str
    settings: ZoneSettings
    unit: tuple[str, float] | None = None
    pieces: list[tuple[Floats, Floats]] = field(default_factory=list)

    def add(self, block: Block) -> None:
        start = max(self.alarm.since - BEFORE_ONSET_S, self.alarm.time - LONGEST_BEFORE_S)
        inside = block.rows((block.times >= start) & (block.times <= self.alarm.time + AFTER_S))
        if len(inside) and (values := named_signal(inside, self.channel)) is not None:
            if self.unit is None and np.isfinite(values).any():
                self.unit = plotted_unit(inside, self.channel, self.settings)
            self.pieces.append((inside.times, values))

    def plot(self) -> Plot:
        times, values = map(np.concatenate, zip(*self.pieces, strict=True))
        times, first = np.unique(times, return_index=True)
        title, factor = self.unit or (with_unit(self.channel), 1.0)
        alarm, curve = (
            self.alarm,
            {title: drawable(self.channel, times, factor * values[first], self.alarm.frequency_hz)},
        )
        caption = f"{KIND_TITLES[alarm.kind]} at {moment(alarm.time)}, in the channel that the alarm names."
        return plots.waveforms(curve, times, {"onset": alarm.since, "alarm": alarm.time}, caption)


class Excerpts:
    """Keeps the last minutes of every channel, since an alarm says only afterwards which one matters."""

    def __init__(self, settings: ZoneSettings) -> None:
        self._settings = settings
        self._recent: deque[Block] = deque()
        self._bytes = 0
        self._excerpts: dict[tuple[str, str], Excerpt] = {}

    def add(self, block: Block) -> None:
        if not len(block):
            return
        for excerpt in self._excerpts.values():
            excerpt.add(block)
        now = np.median(block.times[:9])  # one wild stamp must not empty it
        while self._recent and (
            self._bytes > KEPT_BYTES or self._recent[0].times[-1] < now - LONGEST_BEFORE_S
        ):
            self._bytes -= self._recent.popleft().values.nbytes
        self._recent.append(block)
        self._bytes += block.values.nbytes

    def note(self, messages: Iterable[Message]) -> None:
        for alarm in messages:
            if isinstance(alarm, Alarm) and alarm.channel and alarm.state != "cleared":
                key = alarm.incident or alarm.id, alarm.channel
                is_first = all(known.alarm.id != alarm.id for known in self._excerpts.values())
                if is_first and key not in self._excerpts and len(self._excerpts) < MOST_EXCERPTS:
                    excerpt = self._excerpts[key] = Excerpt(alarm, alarm.channel, self._settings)
                    for block in self._recent:
                        excerpt.add(block)

    def plots(self) -> Iterator[Plot]:
        return (excerpt.plot() for excerpt in self._excerpts.values() if excerpt.pieces)
