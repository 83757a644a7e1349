import numpy as np
import pytest

from modewatch import Block
from modewatch.recordings.quality import StreamQuality
from modewatch.recordings.rows import in_slices


@pytest.mark.parametrize("rows", [1, 70, 5000])
def test_the_same_counts_however_it_is_cut(rows):
    numbers = np.r_[0:400, 399, 460:700, 703:1200, 1198]
    values = np.random.default_rng(0).normal(size=(len(numbers), 2))
    values[100:461, 0], values[:7, 1] = 3.5, np.nan
    quality = StreamQuality(("A.p", "B.p"))
    for block in in_slices([Block(quality.channels, np.round(numbers / 30, 3), values)], rows):
        quality.add(block)
    quality.judge_stamps()
    assert (quality.rate_hz, quality.gaps, quality.doubled, quality.backward) == (30, 2, 1, 1)
    assert (quality.longest_gap_s, quality.longest_gap_at_s) == pytest.approx((61 / 30, 13.3), abs=1e-3)
    assert quality.stuck_s.tolist() == [12, 0]
    assert (quality.snapshots - quality.present).tolist() == [0, 7]
