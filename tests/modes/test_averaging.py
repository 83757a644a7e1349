"""A fast mode's figure rests on the zone's whole window, and still follows a change."""

import numpy as np
import pytest
from scipy.signal import lfilter

from modewatch import Block, Monitor

RATE_HZ, MODE_HZ = 20, 3.0


def reports(damping_pct, seed):
    """Of one mode that has this damping in each second."""
    rng, z, parts = np.random.default_rng(seed), 0j, []
    for pct in damping_pct:
        pole = np.exp(2 * np.pi * MODE_HZ * (1j - pct / 100) / RATE_HZ)
        parts.append(lfilter([1], [1, -pole], rng.normal(size=RATE_HZ), zi=[pole * z])[0])
        z = parts[-1][-1]
    swing = np.concatenate(parts).real
    values = 400 + 0.05 * np.outer(swing, [1, 0.6, 0.3]) + 0.02 * rng.normal(size=(len(swing), 3))
    values = np.column_stack([values, 50 + 1e-3 * rng.normal(size=len(swing))])
    block = Block(("A.vm", "B.vm", "C.vm", "A.freq"), np.arange(len(swing)) / RATE_HZ, values)
    said = [message for message in Monitor(phasors=False).feed(block) if message.type == "modes"]
    return [(own.time, mode) for own in said for mode in own.modes if abs(mode.frequency_hz - MODE_HZ) < 0.3]


def test_a_steady_mode_stays_listed_and_is_read_better_than_by_one_fit():
    modes = [mode for time, mode in reports(np.full(1500, 10.0), seed=1) if time > 600]
    assert len(modes) == (1500 - 600) / 5
    figures = np.array([(mode.damping_pct, mode.estimates["dmd"].damping_pct) for mode in modes])
    published_error, fits_error = np.sqrt(np.mean((figures - 10) ** 2, axis=0))
    assert published_error < 0.7 * fits_error
    assert np.median([mode.window_s for mode in modes]) > 500


@pytest.mark.parametrize(
    "course", [[(600, 10), (601, 3)], [(600, 10), (1200, 3)]], ids=["a sudden fall", "a slow decline"]
)
def test_the_interval_holds_the_truth_one_fit_after_a_change(course):
    seconds, ends_s = np.arange(1500), course[-1][0]
    after = [
        mode
        for time, mode in reports(np.interp(seconds, *zip(*course, strict=True)), 2)
        if time > ends_s + 150
    ]
    assert all(mode.damping_ci_pct[0] < 3 < mode.damping_ci_pct[1] < 6 for mode in after) and after
