"""What a report keeps of one zone's samples: a few channels' outline and spectrogram, in bounded memory."""

import numpy as np
from scipy.signal import welch

from modewatch.model.block import Block, Floats, join
from modewatch.model.channels import ANGLES, Channel, mode_channels
from modewatch.recordings.rows import widen
from modewatch.web.report.wording import short, with_unit

MOST_CHANNELS = 6
SEGMENT_S = 40.0
HOP_S = 10.0
KEPT_S = 180.0  # enough to show a ringdown when its message comes
FEWEST_SAMPLES = 32
FREQUENCIES_HZ = np.geomspace(0.08, 60, 500)


class Peaks:
    """The highest value of each column over runs of rows. The runs grow so that the result does not."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._seen = 0
        self.stride = 1
        self._rows: Floats | None = None

    def add(self, times: Floats, values: Floats) -> None:
        rows = np.column_stack([-times, values])  # the highest of the negated times is the run's first
        runs = (self._seen + np.arange(len(rows))) // self.stride
        if self._rows is not None:
            rows, runs = np.vstack([self._rows, rows]), np.concatenate([np.arange(len(self._rows)), runs])
        while runs[-1] >= self._most:
            runs, self.stride = runs // 2, self.stride * 2
        self._rows = np.fmax.reduceat(rows, np.flatnonzero(np.diff(runs, prepend=-1)))
        self._seen += len(times)

    def result(self) -> tuple[Floats, Floats] | None:
        return None if self._rows is None else (-self._rows[:, 0], self._rows[:, 1:])


class Traces:
    def __init__(self) -> None:
        self.channels: tuple[str, ...] = ()
        self.recent: Block | None = None
        """The last block, and the samples of `KEPT_S` before it."""
        self.outline = Peaks(1500)
        """Of the values, then of their negatives."""
        self.spectrogram = Peaks(500)
        """In dB, at `FREQUENCIES_HZ`."""
        self._power_sum = np.zeros(len(FREQUENCIES_HZ))
        self._segments = 0
        self._segment_end = -np.inf

    def add(self, block: Block) -> None:
        self.channels = self.channels or _shown_channels(block)
        if not self.channels:
            return
        block = self._onward(widen(block, self.channels))
        if not len(block):
            return
        before = [self.recent.rows(self.recent.times > block.times[0] - KEPT_S)] if self.recent else []
        self.recent = join([*before, block])
        drawn = _angles_as_frequency(self.recent)[-len(block) :]
        self.outline.add(block.times, np.hstack([drawn, -drawn]))
        if not before:
            self._segment_end = block.times[0] + SEGMENT_S
        while self._segment_end <= block.times[-1]:
            self._add_segment(self.recent)

    @property
    def titles(self) -> list[str]:
        """Of the outline's channels."""
        return [
            f"The frequency of {short(name, 60)} (mHz from nominal)" if _is_angle(name) else with_unit(name)
            for name in self.channels
        ]

    def mean_spectrum_db(self) -> Floats | None:
        if self._segments:
            return 10 * np.log10(self._power_sum / self._segments)
        power = _power(self.recent) if self.recent else None
        return None if power is None else 10 * np.log10(power)

    def _onward(self, block: Block) -> Block:
        """Without wild, late and doubled stamps, which would draw lines across the plots."""
        if len(block) > 2:
            far = np.abs(np.diff(block.times)) > KEPT_S
            block = block.rows(~(np.append(True, far) & np.append(far, True)))
        last = self.recent.times[-1] if self.recent else -np.inf
        return block.rows(block.times > np.maximum.accumulate(np.append(last, block.times))[:-1])

    def _add_segment(self, recent: Block) -> None:
        end = self._segment_end
        first, last = np.searchsorted(recent.times, [end - SEGMENT_S, end])
        segment = recent.rows(slice(first, last))
        whole = len(segment) > 1 and np.ptp(segment.times) > 0.9 * SEGMENT_S
        power = _power(segment) if whole else None
        if power is not None:
            self._power_sum += power
            self._segments += 1
        power_db = np.full(len(FREQUENCIES_HZ), np.nan) if power is None else 10 * np.log10(power)
        self.spectrogram.add(np.array([end - SEGMENT_S / 2]), power_db[None])
        self._segment_end = (end if len(segment) else recent.times[last]) + HOP_S


def _is_angle(channel: str) -> bool:
    return Channel.parse(channel).quantity in ANGLES


def _angles_as_frequency(block: Block) -> Floats:
    """Over hours, an angle's drift would hide every swing."""
    values, angles = block.values.astype(float), list(map(_is_angle, block.channels))
    turned_deg = (np.diff(values[:, angles], axis=0, prepend=np.nan) + 180) % 360 - 180
    values[:, angles] = 1000 * turned_deg / 360 / np.diff(block.times, prepend=np.nan)[:, None]
    return values


def _shown_channels(block: Block) -> tuple[str, ...]:
    """A few of those that the modes come from, all of one quantity so that their spectra can be averaged."""
    names = [
        block.channels[i] for i in mode_channels(block.channels) if np.isfinite(block.values[:, i]).any()
    ]
    names = [name for name in names if Channel.parse(name).quantity == Channel.parse(names[0]).quantity]
    return tuple(names[:: -(-len(names) // MOST_CHANNELS) or 1])


def _power(segment: Block) -> Floats | None:
    """The mean power density of the channels that have nine tenths of their samples, NaN past Nyquist."""
    if len(segment) < FEWEST_SAMPLES:
        return None
    steps = np.diff(segment.times)
    step_s = steps[steps < 5 * np.median(steps)].mean()
    grid = np.arange(segment.times[0], segment.times[-1], step_s)
    even = []
    for name, values in zip(segment.channels, segment.values.T, strict=True):
        there = np.isfinite(values)
        if there.sum() > 0.9 * len(grid):
            known = np.unwrap(values[there], period=360) if _is_angle(name) else values[there]
            even.append(np.interp(grid, segment.times[there], known))
    if not even:
        return None
    length = 2 * len(grid) // 3
    frequency_hz, power = welch(np.array(even), 1 / step_s, nperseg=length, nfft=4 * length, detrend="linear")
    power = np.maximum(power.mean(axis=0), 1e-30)
    # High rows span many bins, and a narrow line must not fall between two of them.
    rows = np.interp(FREQUENCIES_HZ, frequency_hz, power, right=np.nan)
    inside = (frequency_hz >= FREQUENCIES_HZ[0]) & (frequency_hz <= FREQUENCIES_HZ[-1])
    np.maximum.at(rows, np.digitize(frequency_hz[inside], FREQUENCIES_HZ) - 1, power[inside])
    return rows
