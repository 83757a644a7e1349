"""Robust recursive least squares (Føyen and Kvammen 2018, section 2.5), as a bank of orders.

With one channel this is the paper's method. With more, each is predicted from the past of all.
"""

from collections.abc import Sequence

import numpy as np

from modewatch.estimators.streaming.poles import Poles, StateModel
from modewatch.kernels import REORDERED, kernel, part
from modewatch.model.block import Floats, Ints

PRIOR = 1e4  # the start of P, for samples of about unit size
SCALE_STEP = 0.03  # how fast the running median of the errors moves
MEDIAN_OF_NORMAL = 0.6745


class RrlsBank:
    """Autoregressions of several orders with forgetting. A sample over 3 σ off its prediction has no say.

    Samples should be of about unit size, with no mean. One with a NaN is a gap.

    >>> from scipy.signal import lfilter
    >>> pole = np.exp((-0.15 + 3j) / 5)
    >>> swing = lfilter([1], np.poly([pole, pole.conjugate()]), np.random.default_rng(0).normal(size=60000))
    >>> bank = RrlsBank(channels=1, orders=[2, 4], memory=60000)
    >>> errors = bank.update(swing[:, None])
    >>> bank.poles(rate_hz=5)[0].damping_pct.round()
    array([5.])
    """

    def __init__(self, channels: int, orders: Sequence[int], memory: float) -> None:
        """`memory` is the number of samples in which a sample's weight falls to 1/e."""
        self.sizes = channels * np.array(sorted(orders), dtype=np.int64)
        self.forgetting = 1 - 1 / memory
        most = self.sizes[-1]
        self.weights = np.zeros((len(orders), channels, most))
        self.p = np.tile(PRIOR * np.eye(most), (len(orders), 1, 1))
        self.scales = np.ones((len(orders), channels))  # each error's running median size
        self.noise = np.zeros((len(orders), channels, channels))  # weighted sums of the errors' products
        self.taken = np.zeros(len(orders))  # the sums of those weights
        self.past = np.full(most, np.nan)  # the newest first

    def update(self, samples: Floats) -> Floats:
        """Takes samples × channels. Returns the highest order's prediction errors in σ, NaN in a gap."""
        state = (self.weights, self.p, self.scales, self.noise, self.taken, self.past)
        return _update(np.ascontiguousarray(samples, dtype=float), self.sizes, self.forgetting, *state)

    def poles(self, rate_hz: float) -> list[Poles]:
        """Of each order that has seen enough samples."""
        ready = np.flatnonzero(self.taken >= 4 * self.sizes)
        return [self._model(int(order)).poles(rate_hz) for order in ready]

    def _model(self, order: int) -> StateModel:
        size, channels, taken = self.sizes[order], self.weights.shape[1], self.taken[order]
        weights, p = self.weights[order, :, :size], self.p[order, :size, :size]
        companion, noise = np.eye(size, k=-channels), np.zeros((size, size))
        companion[:channels] = weights
        noise[:channels, :channels] = self.noise[order] / taken
        return StateModel(companion, weights, np.eye(size), np.linalg.inv(p) / taken, noise, p)


@kernel(
    "f8[:, ::1], i8[::1], f8, f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8[::1], f8[::1]",
    fastmath=REORDERED,
)
def _update(
    samples: Floats,
    sizes: Ints,
    mu: float,
    weights: Floats,
    p: Floats,
    scales: Floats,
    noise: Floats,
    taken: Floats,
    psi: Floats,
) -> Floats:
    # The paper's letters: psi the latest samples, mu the forgetting factor, p the inverse of their sums.
    channels = samples.shape[1]
    limit = 1 + 8 / np.sqrt(channels)  # on the mean square: 3 σ for one channel
    surprises = np.empty(len(samples))
    errors, gain = np.empty(channels), np.empty(len(psi))
    for k in range(len(samples)):
        y, surprises[k], total = samples[k], np.nan, 0.0
        for i in range(len(psi)):
            total += psi[i] + (y[i] if i < channels else 0.0)
        if not np.isnan(total):
            for m in range(len(sizes)):
                n, square = sizes[m], 0.0
                for c in range(channels):
                    error = y[c]
                    for i in range(n):
                        error -= weights[m, c, i] * psi[i]
                    errors[c] = error
                    square += (MEDIAN_OF_NORMAL * error / scales[m, c]) ** 2 / channels
                    step = 1 + SCALE_STEP if abs(error) > scales[m, c] else 1 / (1 + SCALE_STEP)
                    scales[m, c] = max(scales[m, c] * step, 1e-12)
                surprises[k] = np.sqrt(square)
                if square <= limit or taken[m] < 4 * n:
                    share = _learn(weights[m], p[m], psi, errors, gain, n, mu)
                    taken[m] = mu * taken[m] + 1
                    for c in range(channels):
                        for d in range(channels):
                            noise[m, c, d] = mu * noise[m, c, d] + share * errors[c] * errors[d]
        for i in range(len(psi) - 1, channels - 1, -1):
            psi[i] = psi[i - channels]
        for c in range(channels):
            psi[c] = y[c]
    return surprises


@part
def _learn(weights: Floats, p: Floats, psi: Floats, errors: Floats, gain: Floats, n: int, mu: float) -> float:
    """Equations 2.18 to 2.20. Returns the share of the errors that is noise rather than ignorance."""
    denominator, largest = mu, 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += p[i, j] * psi[j]
        gain[i] = total
        denominator += total * psi[i]
        largest = max(largest, p[i, i])
    root = 1 / np.sqrt(denominator)
    for i in range(n):
        gain[i] *= root  # so that P stays symmetric to the last bit
    for c in range(len(errors)):
        step = errors[c] * root
        for i in range(n):
            weights[c, i] += step * gain[i]
    growth = 1 / mu if largest < 100 * PRIOR else 1.0  # a channel at rest must not wind P up
    for i in range(n):
        own = gain[i]
        for j in range(n):
            p[i, j] = (p[i, j] - own * gain[j]) * growth
    return mu / denominator
