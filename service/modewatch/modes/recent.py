"""Has it fallen? RRLS on one mode's own coordinate, with memories far shorter than the window.

The coordinate z follows z' = pole · z + noise, so each memory gives the pole by weighted regression.
Page's cumulative sum says sooner than any of them that the decay has fallen.
"""

from typing import NamedTuple

import numpy as np

from modewatch.kernels import REORDERED, kernel, part
from modewatch.model.block import Complexes, Floats

MEMORIES_S = (np.inf, 120.0, 60.0, 30.0, 15.0)  # the first holds the whole window
MIN_BEFORE_S = 60.0
MIN_COVER = 0.6  # of a memory's samples
OUTLIER = 16.0  # times the usual squared error: a sample so far off has no say
SCALE_STEP = 0.02
AGAIN_NATS = 10.0  # that it has changed once more, as when a swing grows and is then cured
FALLEN = 0.2  # of the normal decay: the fall that the cumulative sum is quickest to see

_SUMS = _COUNT, _PAST, _CROSS, _PRESENT, _SQUARED = range(5)


class Change(NamedTuple):
    """A mode over the memory in which it differs most from the time before."""

    s: complex
    decay_std: float
    window_s: float
    evidence: float
    """The log-likelihood ratio, in nats, that the decay differs from `before`."""
    size: float
    """The coordinate's root mean square."""
    before: complex


class RecentDamping:
    """Robust recursive least squares in its information form, which for one pole is a few running sums."""

    def __init__(self, taps: Complexes, stride: int, s: complex, rate_hz: float) -> None:
        """`taps` give z from the latest rows, newest first. A sample predicts that `stride` rows later."""
        self.taps, self.stride, self.rate_hz = np.ascontiguousarray(taps[::-1]), stride, rate_hz
        self.sums = np.zeros((len(MEMORIES_S), len(_SUMS)), complex)
        self.scale = np.ones(1)  # the running mean square of the errors
        self.start = complex(np.exp(s * stride / rate_hz))
        self.fall = np.zeros(4, complex)  # the cumulative sum, the normal and fallen poles, the normal noise

    @property
    def fall_nats(self) -> float:
        """The log-likelihood ratio that the damping has fallen, since whichever moment makes it largest."""
        return float(self.fall[0].real)

    def update(self, rows: Floats, new: int) -> None:
        """Takes the last `new` rows, one at a time."""
        rows = np.ascontiguousarray(rows[-(new + len(self.taps) + self.stride - 1) :, : self.taps.shape[1]])
        _learn(rows, self.taps, self.stride, self.rate_hz, self.start, self.sums, self.scale, self.fall)

    def change(self) -> Change | None:
        found = _change(self.sums, self.stride, self.rate_hz)
        return Change(*found) if found[2] else None


@kernel("f8[:, ::1], c16[:, ::1], i8, f8, c16, c16[:, ::1], f8[::1], c16[::1]", fastmath=REORDERED)
def _learn(
    rows: Floats,
    taps: Complexes,
    stride: int,
    rate_hz: float,
    start: complex,
    sums: Complexes,
    scale: Floats,
    fall: Complexes,
) -> None:
    flat, weights, width = rows.ravel(), taps.ravel(), rows.shape[1]
    real, imag, keeps = np.empty(len(weights)), np.empty(len(weights)), np.empty(len(MEMORIES_S))
    for i in range(len(weights)):
        real[i], imag[i] = weights[i].real, weights[i].imag
    for m in range(len(keeps)):
        keeps[m] = np.exp(-1 / (MEMORIES_S[m] * rate_hz))
    z = np.empty(max(len(rows) - len(taps) + 1, 0), np.complex128)
    for k in range(len(z)):
        a, b = 0.0, 0.0
        for i in range(len(real)):
            sample = flat[np.uint64(k * width + i)]  # unsigned, which spares a check for negative indices
            a += real[i] * sample
            b += imag[i] * sample
        z[k] = complex(a, b)
        if k < stride:
            continue
        past, pole = z[k - stride], start
        if sums[-1, _COUNT].real > rate_hz:
            pole = _scaled(sums[-1, _CROSS], 1 / sums[-1, _PAST].real)
        square, taken = _square(z[k] - pole * past), 0.0
        if not np.isnan(square):
            taken = 1.0 if square <= OUTLIER * scale[0] else 0.0
            scale[0] += SCALE_STEP * (min(square, OUTLIER * scale[0]) - scale[0]) + 1e-300
        past, present = (past, z[k]) if taken else (0j, 0j)
        power, cross, latest = _square(past), present * past.conjugate(), _square(present)
        if sums[0, _COUNT].real >= MIN_BEFORE_S * rate_hz:
            _add_to_fall(fall, sums, stride, past, present, scale[0])
        for m in range(len(keeps)):
            keep = keeps[m]
            sums[m, _COUNT] = keep * sums[m, _COUNT].real + taken
            sums[m, _PAST] = keep * sums[m, _PAST].real + power
            sums[m, _CROSS] = _scaled(sums[m, _CROSS], keep) + cross
            sums[m, _PRESENT] = keep * sums[m, _PRESENT].real + latest
            sums[m, _SQUARED] = keep * keep * sums[m, _SQUARED].real + power


@kernel("c16[:, ::1], i8, f8")
def _change(
    sums: Complexes, stride: int, rate_hz: float
) -> tuple[complex, float, float, float, float, complex]:
    """The fields of a Change, with no window if there is none to compare."""
    best, chosen = (0j, 0.0, 0.0, 0.0, 0.0, 0j), 0
    older = np.empty((1, sums.shape[1]), np.complex128)
    for again in range(2):
        longer, least_nats = chosen, AGAIN_NATS * again
        if again and best[3] < AGAIN_NATS:
            break
        for m in range(longer + 1, len(sums)):
            recent = sums[m]
            for i in range(len(recent)):
                older[0, i] = sums[longer, i] - recent[i]
            enough = recent[_COUNT].real >= MIN_COVER * MEMORIES_S[m] * rate_hz
            if not enough or older[0, _COUNT].real < (MEMORIES_S[-1] if again else MIN_BEFORE_S) * rate_hz:
                continue
            (pole, variance), (old, old_variance) = _fit(sums, m, stride), _fit(older, 0, stride)
            variance *= recent[_SQUARED].real / (recent[_PAST].real + 1e-300)
            nats = (abs(pole) - abs(old)) ** 2 / (variance + old_variance) / 2
            if nats > least_nats:
                per_s, size = rate_hz / stride, np.sqrt(recent[_PAST].real / recent[_COUNT].real)
                std = np.sqrt(variance) / abs(pole) * per_s
                best = (np.log(pole) * per_s, std, 2 * MEMORIES_S[m], nats, size, np.log(old) * per_s)
                least_nats, chosen = nats, m
    return best


@part
def _add_to_fall(
    fall: Complexes, sums: Complexes, stride: int, past: complex, present: complex, noise: float
) -> None:
    """The normal is held while the sum is above zero. It is taken one standard deviation weaker."""
    if fall[0].real == 0:
        pole, variance = _fit(sums, 0, stride)
        length = np.sqrt(_square(pole))
        size, unit = min(length + np.sqrt(variance), 1.0), _scaled(pole, 1 / length)
        fall[1], fall[2] = _scaled(unit, size), _scaled(unit, 1 - FALLEN * (1 - size))
        fall[3] = 2 * variance * sums[0, _PAST].real / stride
    gain = _square(present - fall[1] * past) - _square(present - fall[2] * past)
    fall[0] = max(fall[0].real + gain / (max(noise, fall[3].real) * stride), 0.0)


@part
def _fit(sums: Complexes, m: int, stride: int) -> tuple[complex, float]:
    """The pole, and the variance of its modulus. Predictions that overlap tell `stride` times less."""
    past = sums[m, _PAST].real
    pole = _scaled(sums[m, _CROSS], 1 / (past + 1e-300)) + 1e-12
    noise = max(sums[m, _PRESENT].real - _square(pole) * past, 1e-300) / sums[m, _COUNT].real
    return pole, stride * noise / (abs(past) + 1e-300) / 2


@part
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@part
def _scaled(value: complex, factor: float) -> complex:
    """A plain product would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)
