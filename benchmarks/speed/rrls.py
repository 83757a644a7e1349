"""A bank of 20 autoregressions, of orders 20 to 39, on one channel."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from padasip.filters import FilterRLS
from scipy.signal import lfilter

from benchmarks.speed.row import Row, best_s
from modewatch.estimators.streaming.rrls import PRIOR, RrlsBank

ORDERS, SAMPLES, MEMORY = range(20, 40), 1500, 1500


def measure() -> list[Row]:
    pole = np.exp((-0.15 + 3j) / 5)
    # Bounded noise has no outliers, so the robust loss and the plain one should agree.
    noise = np.random.default_rng(0).uniform(-1, 1, SAMPLES)
    signal = lfilter([1], np.poly([pole, pole.conjugate()]), noise)
    rows = sliding_window_view(signal, ORDERS[-1] + 1)[:, ::-1]

    def ours() -> list[np.ndarray]:
        bank = RrlsBank(1, ORDERS, MEMORY)
        bank.update(signal[:, None])
        return [bank.weights[index, 0, :order] for index, order in enumerate(ORDERS)]

    def theirs() -> list[np.ndarray]:
        filters = [FilterRLS(order, mu=1 - 1 / MEMORY, eps=1 / PRIOR, w="zeros") for order in ORDERS]
        for peer_filter in filters:
            peer_filter.run(rows[:, 0], rows[:, 1 : peer_filter.n + 1])
        return [peer_filter.w for peer_filter in filters]

    apart = max(np.abs(own - other).max() for own, other in zip(ours(), theirs(), strict=True))
    assert apart < 0.02, apart
    our_s, their_s = best_s(ours, calls=5) / SAMPLES, best_s(theirs, rounds=3) / SAMPLES
    result = f"{their_s / our_s:.0f} times faster; coefficients within {apart:.0e}"
    return [
        Row(
            "RRLS, a bank of 20 orders, one sample",
            "padasip",
            f"{our_s * 1e6:.1f} µs",
            f"{their_s * 1e6:.0f} µs",
            result,
        )
    ]
