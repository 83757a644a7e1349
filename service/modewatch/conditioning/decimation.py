"""Lowers the rate behind a low-pass, so that no fast swing folds onto a slow mode.

The filter is flat almost to half the lower rate. What is left of the spectrum then has no cliff, which would
use up the order of the models that are fitted to it.
"""

from functools import cache

import numpy as np

from modewatch.kernels import FUSED, kernel
from modewatch.model.block import Floats

# Of the lower rate. What the filter lets through past half that rate folds, but not into the clean band.
CLEAN_BAND, STOP_BAND = 0.4, 0.6
STOP_DB, SECTIONS = 60.0, 6  # of Chebyshev's second kind, whose half power then lies near half the rate


@cache
def sections(factor: int) -> Floats:
    """Each with b0, b1, a1 and a2, where b2 is b0. Worked out here, as `scipy.signal` is slow to import."""
    if factor == 1:
        return np.zeros((0, 4))
    angles = np.pi * (np.arange(SECTIONS) + 0.5) / (2 * SECTIONS)
    edge, ripple = np.tan(np.pi * STOP_BAND / factor), np.arcsinh(10 ** (STOP_DB / 20)) / (2 * SECTIONS)
    poles = edge / (-np.sinh(ripple) * np.sin(angles) + 1j * np.cosh(ripple) * np.cos(angles))
    poles, zeros = ((1 + s) / (1 - s) for s in (poles, 1j * edge / np.cos(angles)))
    gains = np.abs((1 - poles) / (1 - zeros)) ** 2
    return np.column_stack([gains, -2 * zeros.real * gains, -2 * poles.real, np.abs(poles) ** 2])


def response(factor: int, delay: complex) -> complex:
    """At the frequency that one sample turns back by `delay`."""
    gain = 1 + 0j
    for b0, b1, a1, a2 in sections(factor).tolist():
        gain *= (b0 + delay * (b1 + delay * b0)) / (1 + delay * (a1 + delay * a2))
    return gain


def at_rest(values: Floats, factor: int) -> Floats:
    """The filter's state after a long time at these values.

    Its rows are each section's two sums, the last value, and whether the present slow row has had a gap.
    """
    b0, _, _, a2 = sections(factor).T
    return np.outer([*np.column_stack([1 - b0, b0 - a2]).ravel(), 1, 0], values)


def lower_rate(rows: Floats, factor: int, taken: int, state: Floats) -> Floats:
    """Every `factor`th row, `taken` after the last. It is NaN if any since that one was."""
    return _lower_rate(np.ascontiguousarray(rows, float), sections(factor), factor, taken, state)


@kernel("f8[:, ::1], f8[:, ::1], i8, i8, f8[:, ::1]", fastmath=FUSED)
def _lower_rate(rows: Floats, filters: Floats, factor: int, taken: int, state: Floats) -> Floats:
    out, values = np.empty(((taken + len(rows)) // factor, rows.shape[1])), np.empty(rows.shape[1])
    last, spoiled = state[-2], state[-1]
    for k in range(len(rows)):
        for c in range(len(values)):  # through a gap the filter is held at the last value
            is_gap = np.isnan(rows[k, c])
            values[c] = last[c] = last[c] if is_gap else rows[k, c]
            spoiled[c] += is_gap
        for section in range(len(filters)):
            b0, b1, a1, a2 = (
                filters[section, 0],
                filters[section, 1],
                filters[section, 2],
                filters[section, 3],
            )
            first, second = state[2 * section], state[2 * section + 1]
            for c in range(len(values)):
                x = values[c]
                values[c] = y = b0 * x + first[c]
                first[c], second[c] = b1 * x - a1 * y + second[c], b0 * x - a2 * y
        row, rest = divmod(taken + k + 1, factor)
        for c in range(0 if rest else len(values)):
            out[row - 1, c], spoiled[c] = np.nan if spoiled[c] else values[c], 0
    return out
