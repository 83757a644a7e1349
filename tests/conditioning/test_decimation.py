import numpy as np
import pytest
from scipy import signal

from modewatch.conditioning import decimation


@pytest.mark.parametrize("factor", [2, 6, 12, 48])
def test_it_is_scipys_chebyshev_filter_however_the_rows_are_cut(factor):
    rows = np.random.default_rng(0).normal(size=(50 * factor, 3))
    edge = 2 * decimation.STOP_BAND / factor
    plain = signal.sosfilt(
        signal.cheby2(2 * decimation.SECTIONS, decimation.STOP_DB, edge, output="sos"), rows, 0
    )
    state = decimation.at_rest(np.zeros(3), factor)
    parts = [
        decimation.lower_rate(rows[:7], factor, 0, state),
        decimation.lower_rate(rows[7:], factor, 7 % factor, state),
    ]
    assert np.vstack(parts) == pytest.approx(plain[factor - 1 :: factor], abs=1e-6)


def test_a_gap_spoils_only_its_own_row():
    rows = np.full((40, 1), 3.0)
    rows[13] = np.nan
    slow = decimation.lower_rate(rows, 4, 0, decimation.at_rest(rows[0], 4))
    assert slow.ravel() == pytest.approx([3, 3, 3, np.nan, *[3] * 6], nan_ok=True)
