import numpy as np
import pytest
import pywt

from modewatch.estimators.wavelets import BEYLKIN, decomposed, recomposed


@pytest.mark.parametrize("length", [20, 34, 67, 1000, 3001])
def test_both_directions_agree_with_pywavelets(length):
    wavelet = pywt.Wavelet("beylkin", filter_bank=pywt.orthogonal_filter_bank(BEYLKIN))
    series = np.random.default_rng(length).normal(size=length)
    levels = decomposed(series)
    for ours, theirs in zip(levels, pywt.wavedec(series, wavelet, "periodization"), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    thinned = [np.where(np.abs(level) > 1, level, 0) for level in levels]
    np.testing.assert_allclose(
        recomposed(thinned), pywt.waverec(thinned, wavelet, "periodization"), atol=1e-12
    )
