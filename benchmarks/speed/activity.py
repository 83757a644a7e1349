"""Three modes' phasors from 4 × 15 samples, as in Haugdal's experiment."""

import numpy as np
from scipy.optimize import least_squares

from benchmarks.speed.row import Row, best_s
from modewatch.estimators.streaming.activity import ActivityFit

RATE_HZ, LENGTH, SNAPSHOTS = 25, 15, 50


def measure() -> list[Row]:
    rng, s = np.random.default_rng(0), np.array([-0.1 + 3.8j, -0.6 + 6.8j, -0.6 + 7j])
    shapes = np.array([[-0.8, -0.6, 1, 0.9], [1, -0.7, 0.2, 0], [0, 0.15, 1, -0.7]]) + 0.1j * rng.normal(
        size=(3, 4)
    )
    times = np.arange(SNAPSHOTS + LENGTH - 1) / RATE_HZ
    samples = 50 + (np.exp(s * times[:, None]) @ shapes).real + rng.normal(0, 0.01, (len(times), 4))
    windows = [samples[k : k + LENGTH] for k in range(SNAPSHOTS)]
    back = times[:LENGTH] - times[LENGTH - 1]
    fit, turning = (
        ActivityFit(s, shapes, np.zeros(4, int), np.ones(4), RATE_HZ, LENGTH),
        np.exp(s * back[:, None]),
    )

    def ours() -> list[np.ndarray]:
        fit.update(samples[: LENGTH - 1])
        return [fit.update(window[-1:])[0][0] for window in windows]

    def errors(x: np.ndarray, window: np.ndarray) -> np.ndarray:
        swings = (x[:3] * np.exp(1j * x[3:6]) * turning) @ shapes
        return (swings.real + (x[6] + x[7] * back)[:, None] - window).ravel()

    def theirs() -> list[np.ndarray]:
        """Each fit starts from the last one's result."""
        x, found = np.array([1, 1, 1, 0, 0, 0, 50, 0.0]), []
        for window in windows:
            x = least_squares(errors, x, args=(window,)).x
            found.append(x[:3] * np.exp(1j * x[3:6]))
        return found

    apart = np.abs(np.array(ours()) - theirs()).max()
    assert apart < 1e-4, apart
    our_s, their_s = best_s(ours, calls=100) / SNAPSHOTS, best_s(theirs) / SNAPSHOTS
    result = f"{their_s / our_s:.0f} times faster; phasors within {apart:.0e}"
    return [
        Row(
            "mode activity, one snapshot",
            "scipy's `least_squares`",
            f"{our_s * 1e6:.1f} µs",
            f"{their_s * 1e6:,.0f} µs",
            result,
        )
    ]
