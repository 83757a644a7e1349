"""What one column's samples look like, whatever it is called."""

from functools import cached_property

import numpy as np

from modewatch.model.block import Floats

JUDGED_ROWS = 6000
FEWEST_SAMPLES = 20  # with fewer, the samples contradict no name
NOMINALS_HZ = (50, 60)
NEAR_NOMINAL_HZ = 0.5  # a connected grid stays within this nine tenths of the time
PERIODS = {"deg": 360.0, "rad": 2 * np.pi}
CONSTANT, COUNTER, FLAG = "a constant", "a counter", "a flag or a state"
FLAG_LEVELS = 4  # a breaker has up to four states
# An angle follows a frequency while it misses the turn that the frequency predicts by less than this share.
MISSED_TURN = 0.3


def short_way(steps: Floats, period: float = 360.0) -> Floats:
    return np.asarray(steps - period * np.rint(steps / period))


def middle(values: Floats) -> float:
    """The median, at a tenth of NumPy's cost."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else np.nan


class Series:
    """The first samples of a column. Exports write zero for a hole, so most traits pass over zeros."""

    def __init__(self, times: Floats, column: Floats) -> None:
        self.all_times, self.column = times[:JUDGED_ROWS], column[:JUDGED_ROWS]

    @cached_property
    def _is_measured(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.column) & (self.column != 0))

    @cached_property
    def values(self) -> Floats:
        return self.column[self._is_measured]

    @cached_property
    def times(self) -> Floats:
        return self.all_times[self._is_measured]

    @property
    def is_telling(self) -> bool:
        return len(self.values) >= FEWEST_SAMPLES

    @cached_property
    def band(self) -> tuple[float, float, float]:
        """The values that a tenth, a half and nine tenths of the samples lie under."""
        ordered = np.sort(self.values) if len(self.values) else np.array([np.nan])
        low, level, high = ordered[[len(ordered) // 10, len(ordered) // 2, len(ordered) * 9 // 10]].tolist()
        return low, level, high

    @property
    def level(self) -> float:
        return self.band[1]

    @property
    def is_positive(self) -> bool:
        return self.band[0] > 0

    @property
    def spread(self) -> float:
        """How far it moves, as a share of its level."""
        low, level, high = self.band
        return (high - low) / abs(level)

    @cached_property
    def no_measurement(self) -> str:
        """What it is instead, if it is none."""
        known = self.column[np.isfinite(self.column)]
        if len(self.column) < FEWEST_SAMPLES or not len(known):
            return ""
        if len(known) < min(FEWEST_SAMPLES, len(self.column) / 10):
            return "a few stray cells"
        return kind_of_bookkeeping(known)

    @cached_property
    def nominal_hz(self) -> int | None:
        """The nominal frequency that it stays near."""
        low, _, high = self.band
        return next((hz for hz in NOMINALS_HZ if max(hz - low, high - hz) < NEAR_NOMINAL_HZ), None)

    @cached_property
    def wraps_in(self) -> str | None:
        """The unit of an angle that runs to the end of its range and comes back at the other end."""
        if not self.is_telling:
            return None
        least, most = self.values.min(), self.values.max()
        for unit, period in PERIODS.items():
            start = -period / 2 if least < -period / 4 else 0
            if least < start - period / 500 or most > start + period * 1.002 or most - least < 0.93 * period:
                continue
            steps = np.diff(self.values)
            is_smooth = np.mean(np.abs(short_way(steps, period)) > period / 8) < 0.1
            # Where a historian has drawn a line through the wrap, there is no jump.
            runs_one_way = abs(np.sign(steps).mean()) > 0.8 and most - least > 0.99 * period
            comes_back = (steps * -np.sign(middle(steps))).max() > 4 * abs(middle(steps))
            if is_smooth and ((runs_one_way and comes_back) or np.abs(steps).max() > 0.8 * period):
                return unit
        return None

    @cached_property
    def _turns(self) -> Floats:
        """Of a frequency: how often it has turned an angle round since the start."""
        deviations = self.values - min(NOMINALS_HZ, key=lambda hz: abs(hz - self.level))
        return np.cumsum(deviations * np.diff(self.times, prepend=self.times[0]).clip(0, 1))

    def turns_in(self, frequency: "Series | None") -> str | None:
        """The unit in which it turns at that frequency's deviation from nominal."""
        if frequency is None or not self.is_telling:
            return None
        turns = np.interp(self.times, frequency.times, frequency._turns)
        # Over a quarter of a turn, the turning stands out from the swings and no wrap is in doubt.
        lag = int(np.clip(0.25 / (middle(np.abs(np.diff(turns))) or 1e-12), 1, len(turns) // 3))
        due, moved = turns[lag:] - turns[:-lag], self.values[lag:] - self.values[:-lag]
        for unit, period in PERIODS.items():
            missed = middle(np.abs(short_way(moved / period - due, 1)))
            if missed < MISSED_TURN * middle(np.abs(due)):
                return unit
        return None


def kind_of_bookkeeping(known: Floats) -> str:
    """Whether these values are those of a constant, a flag or a counter. Empty if they may be measured.

    >>> kind_of_bookkeeping(np.arange(40.0) % 25), kind_of_bookkeeping(np.arange(40.0) // 30)
    ('a counter', 'a flag or a state')
    """
    steps = np.diff(known)
    if not steps.any():
        return CONSTANT
    usual = middle(steps)
    is_even = usual != 0 and np.mean(np.abs(steps - usual) <= 1e-3 * abs(usual)) > 0.85
    if np.any(known % 1):
        return COUNTER if is_even else ""
    if len(np.unique(known)) <= FLAG_LEVELS:
        return FLAG
    # A count of anything only rises, until it starts again.
    rises, falls = steps[steps > 0], steps[steps < 0]
    return COUNTER if is_even or np.all(-falls > 5 * middle(rises)) else ""


def correlation(first: Floats, second: Floats) -> float:
    known = np.isfinite(first) & np.isfinite(second)
    if known.sum() < FEWEST_SAMPLES:
        return 0.0
    first, second = first[known] - first[known].mean(), second[known] - second[known].mean()
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) or np.inf))
