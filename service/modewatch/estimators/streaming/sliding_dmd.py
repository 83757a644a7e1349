"""Sliding DMD (Lund 2023) in its form for noise-driven data: subspace DMD (Takeishi et al. 2017).

DMD on the stacked snapshots themselves reads ambient damping far too low. Here it runs on the
canonical variates: the few combinations of the past that tell the most about the future.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from modewatch.conditioning.ring import Ring
from modewatch.estimators.streaming.poles import Poles, StateModel
from modewatch.kernels import FUSED, kernel
from modewatch.model.block import Floats

# Noise alone gives canonical correlations up to 2 sqrt(rows / samples); this leaves a margin.
RANK_FACTOR = 2.3
FURTHER = (2, 3, 4, 5, 6)  # states beyond the rank, one model each
MAX_RANK = 36
SAMPLES_PER_ROW = 10  # with fewer, the past is shortened
STACKS_AT_ONCE = 32  # more would not stay in the processor's cache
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
        self.recent = Ring(window + 2 * lags, channels, np.float64)
        self.sums = np.zeros((2 * lags * channels, 2 * lags * channels))
        """Between fits, only the diagonal and what is below it are kept up."""
        self.count = 0

    def update(self, samples: Floats) -> None:
        """One stack in and one out for each sample."""
        depth = 2 * self.lags
        for start in range(0, len(samples), step := min(self.recent.rows - depth, STACKS_AT_ONCE)):
            new, held = samples[start : start + step], self.recent.last()
            entering, leaving = np.concatenate([held[1 - depth :], new]), held[1 : len(new) + depth]
            self.count += _slide(self.sums, entering.ravel(), leaving.ravel(), len(new))
            self.recent.extend(new)

    def rebuild(self, samples: Floats) -> None:
        """Forget everything and take these samples in one product, which also sheds rounding errors."""
        self.recent.skip(self.recent.rows)
        self.recent.extend(samples)
        held = self.recent.last()[1:]
        stacks = sliding_window_view(held.ravel(), len(self.sums))[:: held.shape[1]]
        whole = np.convolve(np.isnan(held).any(axis=1), np.ones(2 * self.lags), "valid") == 0
        stacks = stacks[whole]
        self.sums, self.count = stacks.T @ stacks, len(stacks)

    def poles(self, rate_hz: float) -> list[Poles]:
        """The poles at several orders just above the rank that the data supports."""
        channels = len(self.sums) // (2 * self.lags)
        rows = channels * min(self.lags, self.count // (SAMPLES_PER_ROW * channels))
        if rows < 3 * channels or not self.sums.trace() > 0:
            return []
        now = self.lags * channels
        _mirror(self.sums)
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
    ridged = covariance.copy()
    ridged.flat[:: len(ridged) + 1] += RIDGE * covariance.trace()
    return lapack.dtrtri(np.linalg.cholesky(ridged), lower=True)[0]


@kernel("f8[:, ::1]")
def _mirror(sums: Floats) -> None:
    for i in range(len(sums)):
        for j in range(i):
            sums[j, i] = sums[i, j]


@kernel("f8[:, ::1], f8[::1], f8[::1], i8", fastmath=FUSED)
def _slide(sums: Floats, entering: Floats, leaving: Floats, count: int) -> int:
    """Adds `count` stacks, one sample apart, and removes as many. Returns the net count of whole ones."""
    size, change = len(sums), 0
    channels = (len(entering) - size) // max(count - 1, 1)
    new, old = np.empty((count, size)), np.empty((count, size))
    for k in range(count):
        enters = leaves = True
        for j in range(size):
            enters &= not np.isnan(entering[k * channels + j])
            leaves &= not np.isnan(leaving[k * channels + j])
        for j in range(size):
            new[k, j] = entering[k * channels + j] if enters else 0.0
            old[k, j] = leaving[k * channels + j] if leaves else 0.0
        change += int(enters) - int(leaves)
    for i in range(size):  # row by row, so that the sums pass through the cache once
        for k in range(count):
            a, b = new[k, i], old[k, i]
            for j in range(min((i | 15) + 1, size)):  # to the diagonal, in whole steps of the processor
                sums[i, j] += a * new[k, j] - b * old[k, j]
    return change
