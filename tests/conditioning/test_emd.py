import numpy as np
import pytest

from modewatch import InputError, estimate
from modewatch.conditioning.emd import band_pass
from tests.support import swings


def test_the_band_passes_and_a_trend_and_a_fast_line_do_not():
    time = np.arange(1000)[:, None] / 50
    swing = 1e-4 * np.sin(2 * np.pi * 0.7 * time)
    kept = band_pass(swing + 1e-4 * (np.sin(2 * np.pi * 9 * time) + 0.02 * time**2), 50, (0.2, 2))
    assert np.std((kept - swing)[100:-100]) < 0.1 * swing.std()


@pytest.mark.parametrize(
    ("method", "values", "rate_hz"), [("prony", swings.ringdown(), 30), ("rrls", swings.ambient(), 10)]
)
def test_it_goes_before_either_kind_of_method(method, values, rate_hz):
    filtered, plain = (estimate(values[:, 0], rate_hz, method, prefilter=kind) for kind in ("emd", None))
    assert swings.nearest(filtered, 0.4).damping_pct == pytest.approx(5, abs=1.5)
    assert swings.nearest(filtered, 0.4).pole != swings.nearest(plain, 0.4).pole


def test_an_empty_band_is_named():
    with pytest.raises(InputError, match="left nothing"):
        estimate(np.arange(200.0) ** 2, 10, "prony", prefilter="emd")
