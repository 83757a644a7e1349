"""Sliding DMD (Lund 2023) in its form for noise-driven data: subspace DMD (Takeishi et al. 2017).

DMD on the stacked snapshots themselves reads ambient damping far too low. Here it runs on the
canonical variates: the few combinations of the past that tell the most about the future.
"""

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from modewatch.estimators.streaming.poles import Poles, StateModel
from modewatch.model.block import Floats

# Noise alone gives canonical correlations up to 2 sqrt(rows / samples); this leaves a margin.
RANK_FACTOR = 2.3
FURTHER = (2, 3, 4, 5, 6)  # states beyond the rank, one model each
MAX_RANK = 36
SAMPLES_PER_ROW = 10  # with fewer, the past is shortened
RIDGE = 1e-10  # keeps noise-free or doubled channels from breaking the factorisation


class SlidingDmd:
    """The covariance of `lags` past and `lags` future samples, over the last `window` samples.

    A sample with a NaN is a gap, and no stack that touches it counts.

    >>> from scipy.signal import lfilter
    >>> pole = np.exp((-0.15 + 3j) / 5)
    >>> swing = lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=30000)).real
    >>> dmd = SlidingDmd(channels=1, lags=10, window=30000)
    >>> dmd.update(swing[:, None])
    >>> round(dmd.poles(rate_hz=5)[0].damping_pct.min())
    5
    """

    def __init__(self, channels: int, lags: int, window: int) -> None:
        self.lags = lags
        self.recent = np.full((window + 2 * lags, channels), np.nan)  # the newest last
        self.sums = np.zeros((2 * lags * channels, 2 * lags * channels))
        self.count = 0

    def update(self, samples: Floats) -> None:
        """One stack in and one out for each sample."""
        joined = np.concatenate([self.recent, samples])
        self.count += _slide(self.sums, joined, len(self.recent), 2 * self.lags)
        self.recent = joined[len(samples) :]

    def rebuild(self, samples: Floats) -> None:
        """Forget everything and take these samples in one product, which also sheds rounding errors."""
        self.recent = np.concatenate([np.full_like(self.recent, np.nan), samples])[len(samples) :]
        channels = self.recent.shape[1]
        stacks = sliding_window_view(self.recent[1:].ravel(), len(self.sums))[::channels]
        whole = np.convolve(np.isnan(self.recent[1:]).any(axis=1), np.ones(2 * self.lags), "valid") == 0
        stacks = stacks[whole]
        self.sums, self.count = stacks.T @ stacks, len(stacks)

    def poles(self, rate_hz: float) -> list[Poles]:
        """The poles at several orders just above the rank that the data supports."""
        channels = self.recent.shape[1]
        rows = channels * min(self.lags, self.count // (SAMPLES_PER_ROW * channels))
        if rows < 3 * channels or not self.sums.trace() > 0:
            return []
        now = self.lags * channels
        covariance = self.sums[now - rows : now + rows, now - rows : now + rows] / self.count
        past = _whitener(covariance[:rows, :rows])
        told = covariance[rows:, :rows] @ past.T  # the future's covariance with the whitened past
        future = _whitener(covariance[rows:-channels, rows:-channels])
        cross = future @ told[:-channels]
        squares, axes = _largest(cross.T @ cross)
        rank = min(max(int(np.count_nonzero(squares > RANK_FACTOR**2 * rows / self.count)), 2), MAX_RANK)

        # Slow controls leave states too faint to count, and a mode that blends with them reads too low.
        # So the further states are first what else tells of the very next sample.
        untold = told[:channels] - told[:channels] @ axes[:rank].T @ axes[:rank]
        further = _largest(untold @ untold.T)[1] @ untold
        states = np.concatenate([axes[:rank], further, axes[rank:]])[: min(rank + FURTHER[-1], rows)]
        states = np.concatenate([axes[:rank], lapack.dorgqr(*lapack.dgeqrf(states.T)[:2])[0].T[rank:]])
        from_past, output = states @ past, told[:channels] @ states.T
        transition = from_past @ covariance[channels : rows + channels, :rows] @ from_past.T
        # Regression on a finite past reads the damping too high. What the past tells of the next future
        # does not, but is noisy for a weak variate, so each takes as much of it as it can bear.
        corrected = transition.copy()
        corrected[:rank] *= 1 - squares[:rank, None]
        corrected[:rank] += axes[:rank] @ cross.T @ future @ told[channels:] @ states.T
        newest_first = from_past.reshape(len(from_past), -1, channels)[:, ::-1].reshape(from_past.shape)
        models = []
        for n in [min(rank + more, len(states)) for more in FURTHER]:
            a, unit = transition[:n, :n], np.eye(n)
            models.append(
                StateModel(
                    corrected[:n, :n],
                    output[:, :n],
                    newest_first[:n],
                    unit,
                    unit - a @ a.T,
                    unit / self.count,
                )
            )
        return [model.poles(rate_hz) for model in models]


def _largest(symmetric: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues from the largest down, and their vectors as rows."""
    values, vectors, _ = lapack.dsyevd(symmetric)
    return values[::-1], np.ascontiguousarray(vectors.T[::-1])


def _whitener(covariance: Floats) -> Floats:
    ridge = RIDGE * covariance.trace() * np.eye(len(covariance))
    return lapack.dtrtri(np.linalg.cholesky(covariance + ridge), lower=True)[0]


@njit(cache=True, nogil=True, fastmath={"contract"})
def _slide(sums: Floats, samples: Floats, first_new: int, depth: int) -> int:
    """Adds the stack that ends at each new sample and removes the one that left. Returns the net count."""
    flat, channels, size = samples.ravel(), samples.shape[1], len(sums)
    nothing = np.zeros(size)
    change = 0
    for k in range(len(samples) - first_new):
        new = flat[(first_new + k + 1 - depth) * channels :][:size]
        old = flat[(k + 1) * channels :][:size]
        enters, leaves = not np.isnan(new.sum()), not np.isnan(old.sum())
        new, old = new if enters else nothing, old if leaves else nothing
        change += int(enters) - int(leaves)
        for i in range(size):
            row, a, b = sums[i], new[i], old[i]
            for j in range(size):
                row[j] += a * new[j] - b * old[j]
    return change
