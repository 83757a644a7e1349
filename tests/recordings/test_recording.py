import numpy as np
import pytest

from modewatch import InputError
from modewatch.model.block import join
from tests.support.tables import TIMES, VALUES, table


def test_cut(read_text):
    part = read_text(table()).cut(TIMES[10] - 0.01, TIMES[19] + 0.01, "*.freq")
    assert part.channels == ("Malmö.freq", "OSLO.freq")
    np.testing.assert_array_equal(part.values, VALUES[10:20, [0, 3]])
    with pytest.raises(InputError, match="Choose one from 2024-03-15 13:59:5"):
        part.cut(60, 70)
    with pytest.raises(InputError, match="It has Malmö"):
        part.cut(channels="BERGEN*")


def test_even_unwraps_and_leaves_a_gap_open(read_text):
    kept = np.r_[0:20, 19, 30:50]
    even = read_text(["time,A.va", *(f"{at / 10},{(20 + at * 10) % 360 - 180}" for at in kept)]).even()
    expected = np.where(np.isin(np.arange(50), kept), 10 * np.arange(50) - 160, np.nan)
    np.testing.assert_allclose(even["A.va"], expected)


def test_blocks_hold_every_sample(read_text):
    blocks = list(read_text(table()).blocks(seconds=5))
    assert list(map(len, blocks)) == [50, 50, 20]
    np.testing.assert_array_equal(join(blocks).values, VALUES)
