"""How good a stream's stamps and samples are, in memory that does not grow with its length."""

import numpy as np

from modewatch.alignment.rate import rate_of
from modewatch.model.block import Block, Floats

_RATE_ROWS = 500  # the rate is read from this many stamps
_GAP_STEPS = 1.6  # rounded stamps stay under this
_CLOCK_SET_S = 30 * 86400  # a longer step is a clock being set, not a gap
STUCK_S = 10.0


class StreamQuality:
    """Of blocks that have the same channels."""

    def __init__(self, channels: tuple[str, ...]) -> None:
        self.channels = channels
        self.snapshots = self.gaps = self.doubled = self.backward = self.absent = 0
        self.first_s = self.last_s = np.nan
        self.longest_gap_s, self.longest_gap_at_s = 0.0, np.nan
        self.rate_hz: float | None = None
        self.present, self.unlocked = np.zeros((2, len(channels)), int)
        self.low, self.high, self._last_values = np.full((3, len(channels)), np.nan)
        self.longest_run, self._run = np.zeros((2, len(channels)), int)
        self._unjudged: Floats = np.empty(0)

    def add(self, block: Block) -> None:
        if not len(block):
            return
        self.first_s = self.first_s if self.snapshots else block.times[0]
        self.last_s = block.times[-1]
        self.snapshots += len(block)
        self.rate_hz = self.rate_hz or block.rate_hz
        self.present += np.isfinite(block.values).sum(axis=0)
        if block.unlocked is not None:
            self.unlocked += block.unlocked.sum(axis=0)
        self.low = np.fmin(self.low, np.fmin.reduce(block.values))
        self.high = np.fmax(self.high, np.fmax.reduce(block.values))
        self._count_runs(block.values)
        self._unjudged = np.concatenate([self._unjudged, block.times])
        if len(self._unjudged) >= _RATE_ROWS:
            self.judge_stamps()

    def judge_stamps(self) -> None:
        """Call it once more after the last block."""
        times, self._unjudged = self._unjudged, self._unjudged[-1:]
        self.rate_hz = self.rate_hz or rate_of(times)
        steps = np.diff(times)
        self.doubled += int(np.sum(steps == 0))
        self.backward += int(np.sum(steps < 0))
        if self.rate_hz and (gaps := steps > _GAP_STEPS / self.rate_hz).any():
            self.gaps += int(gaps.sum())
            self.absent += int(np.sum(np.rint(steps[gaps & (steps < _CLOCK_SET_S)] * self.rate_hz) - 1))
            if steps.max() > self.longest_gap_s:
                self.longest_gap_s, self.longest_gap_at_s = steps.max(), times[steps.argmax()]

    @property
    def stuck_s(self) -> Floats:
        """For each channel, the longest that it kept one value. Zero unless that is long."""
        seconds = self.longest_run / (self.rate_hz or np.inf)
        always = (self.low == self.high) & (seconds >= 1)
        return np.where(always | (seconds >= STUCK_S), seconds, 0)

    @property
    def expected(self) -> int:
        """The samples that came, and those that would have filled the gaps."""
        return (self.snapshots + self.absent) * len(self.channels)

    @property
    def losses(self) -> dict[str, int]:
        """Those of the expected samples that are of no use, by cause."""
        width = len(self.channels)
        return {
            "missing": self.snapshots * width - int(self.present.sum()),
            "in gaps": self.absent * width,
            "under doubled or backward stamps": (self.doubled + self.backward) * width,
            "stuck": int(self.longest_run[self.stuck_s > 0].sum()),
        }

    def _count_runs(self, values: Floats) -> None:
        rows = np.arange(len(values))[:, None]
        changed = values != np.vstack([self._last_values, values[:-1]])
        runs = rows - np.maximum.accumulate(np.where(changed, rows, -1 - self._run))
        self.longest_run = np.maximum(self.longest_run, runs.max(axis=0))
        self._run, self._last_values = runs[-1], values[-1]
