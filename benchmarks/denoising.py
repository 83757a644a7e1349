"""What Rai's two recoveries do to noise and to damping: `python -m benchmarks.denoising [RUNS]`."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import modewatch
from benchmarks.papers import driven, print_table
from modewatch.estimators.ambient.sparse_rd_esprit import recovered
from modewatch.estimators.ambient.wavelet_rd_esprit import denoised

RATE_HZ, MODE_HZ, DAMPING_PCT = 5, 0.3, 5.0
NOISE_SHARES = (0.3, 1.0)  # of the swing's deviation
METHODS = (
    ("rd_esprit", {}, lambda series: series),
    ("wavelet_rd_esprit", {}, denoised),
    ("wavelet_rd_esprit", {"threshold": 2}, partial(denoised, threshold=2)),
    ("wavelet_rd_esprit", {"threshold": 4}, partial(denoised, threshold=4)),
    ("sparse_rd_esprit", {}, recovered),
)


def rows(runs: int) -> Iterator[Sequence[str]]:
    rng, ratio = np.random.default_rng(0), DAMPING_PCT / 100
    clean = driven(rng, 2 * np.pi * MODE_HZ * complex(-ratio / np.sqrt(1 - ratio**2), 1), RATE_HZ, runs)
    noise = clean.std() * rng.normal(size=clean.shape)
    yield "method", *(f"noise at {share:.0%}: left, bias, error, found" for share in NOISE_SHARES)
    for method, options, recover in METHODS:
        cells = []
        for share in NOISE_SHARES:
            noisy = clean + share * noise
            rebuilt = np.array([recover(signals) for signals in noisy])
            left = np.std(rebuilt - clean[:, -rebuilt.shape[1] :]) / np.std(share * noise)
            errors = np.array([damping_error(signals, method, options) for signals in noisy])
            bias, error = np.nanmean(errors), np.sqrt(np.nanmean(errors**2))
            cells.append(f"{left:.0%}, {bias:+.2f}, {error:.2f}, {np.isfinite(errors).mean():.0%}")
        yield f"`{method}`" + "".join(f", `{key}={value}`" for key, value in options.items()), *cells


def damping_error(series: np.ndarray, method: str, options: dict[str, int]) -> float:
    modes = modewatch.estimate(series, RATE_HZ, method, **options)
    near = [mode.damping_pct for mode in modes if abs(mode.frequency_hz / MODE_HZ - 1) < 0.06]
    return near[0] - DAMPING_PCT if near else np.nan


if __name__ == "__main__":
    with threadpool_limits(1):
        print_table(rows(int(sys.argv[1]) if sys.argv[1:] else 100))
