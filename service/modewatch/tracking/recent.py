"""A mode's damping over the last minute or few, for when the long window lags behind a change."""

from typing import NamedTuple

import numpy as np
from numba import njit

from modewatch.model.block import Complexes, Floats

WINDOWS_S = (30, 45, 70, 105, 160, 240)
MIN_BEFORE_S = 60.0
AGAIN_NATS = 10.0


class Change(NamedTuple):
    s: complex
    decay_std: float
    window_s: float
    evidence: float
    """The log-likelihood, in nats, that the decay differs from what it was before the window."""
    size: float
    """The coordinate's root mean square over the window."""


def best_change(samples: Floats, taps: Complexes, rate_hz: float) -> Change | None:
    """The recent window that differs most from the time before it.

    The mode's coordinate z follows z' = pole · z + noise, so each window gives the pole by regression.
    """
    sums = _sums(samples, taps)
    best = _split(sums, rate_hz, MIN_BEFORE_S)
    if best is None or best.evidence < AGAIN_NATS:
        return best
    # It may have changed again since, as when a swing grows and is then cured.
    again = _split(sums[-1 - round(best.window_s * rate_hz) :], rate_hz, WINDOWS_S[0] / 2)
    return again if again and again.evidence >= AGAIN_NATS else best


def _split(sums: Complexes, rate_hz: float, least_before_s: float) -> Change | None:
    best = None
    for window_s in WINDOWS_S:
        rows = round(window_s * rate_hz)
        if rows >= len(sums):
            break
        before, recent = sums[-1 - rows] - sums[0], sums[-1] - sums[-1 - rows]
        if recent[0].real < 0.6 * rows or before[0].real < least_before_s * rate_hz:
            continue
        (pole, variance), (old_pole, old_variance) = _fit(recent), _fit(before)
        evidence = (abs(pole) - abs(old_pole)) ** 2 / (variance + old_variance) / 2
        if best is None or evidence > best.evidence:
            std, size = np.sqrt(variance) / abs(pole) * rate_hz, np.sqrt(recent[1].real / recent[0].real)
            best = Change(complex(np.log(pole)) * rate_hz, float(std), window_s, evidence, float(size))
    return best


def _fit(sums: Complexes) -> tuple[complex, float]:
    """The pole, and the variance of its modulus."""
    count, past, cross, present = sums.tolist()
    pole = cross / (past.real + 1e-300) + 1e-12
    noise = max(present.real - abs(pole) ** 2 * past.real, 1e-300) / count.real
    return pole, noise / (past.real + 1e-300) / 2


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _sums(samples: Floats, taps: Complexes) -> Complexes:
    """Running sums of 1, |z|², z' conj(z) and |z'|² over the pairs that have no gap."""
    lags, width = taps.shape
    real, imag = taps.real[::-1].copy().ravel(), taps.imag[::-1].copy().ravel()
    flat = samples[:, :width].copy().ravel()
    sums = np.zeros((len(samples), 4), np.complex128)
    before = complex(np.nan, 0)
    for k in range(lags - 1, len(samples)):
        stack = flat[(k + 1 - lags) * width : (k + 1) * width]
        a = b = 0.0
        for i in range(len(stack)):
            a += real[i] * stack[i]
            b += imag[i] * stack[i]
        z = complex(a, b)
        whole = not np.isnan(a + before.real)
        sums[k, 0] = sums[k - 1, 0] + whole
        sums[k, 1] = sums[k - 1, 1] + (before.real**2 + before.imag**2 if whole else 0)
        sums[k, 2] = sums[k - 1, 2] + (z * before.conjugate() if whole else 0)
        sums[k, 3] = sums[k - 1, 3] + (a * a + b * b if whole else 0)
        before = z
    return sums
