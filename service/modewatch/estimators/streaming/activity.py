"""Mode activity (Haugdal): each known mode's amplitude and phase, at every snapshot.

The paper's non-linear fit is linear in A cos θ and A sin θ, so its exact minimum is a matrix product.
All modes are fitted together with a drift that the channels of one quantity share.
"""

from collections.abc import Sequence

import numpy as np
from numba import njit

from modewatch.conditioning.layout import carry
from modewatch.model.block import Complexes, Floats, Ints

# How fast each channel's own offset is followed: angles drift apart with the loads. The fit undoes
# what that does to a swing.
OFFSET_S = 1.0
RIDGE = 1e-9


class Offsets:
    """The latest snapshots, less the steady differences among the channels of each group."""

    def __init__(self, groups: Ints, rate_hz: float, length: int) -> None:
        self.groups, self.rate_hz = groups, rate_hz
        self.offsets, self.ages = np.zeros(len(groups)), np.zeros(len(groups))
        self.missed = np.full(len(groups), np.inf)
        self.window = np.full((length, len(groups)), np.nan)  # the newest last

    def update(self, samples: Floats) -> Floats:
        """The last window and the new snapshots, end to end."""
        state = (self.offsets, self.ages, self.missed)
        joined = _level(samples, self.window, self.groups, self.rate_hz, *state)
        self.window = joined[len(samples) :]
        return joined

    def take_over(self, old: "Offsets", old_channels: Sequence[str], channels: Sequence[str]) -> None:
        """Go on from where another left off, for the channels that both have."""
        self.offsets = carry(old.offsets, old_channels, channels, 0.0)
        self.ages = carry(old.ages, old_channels, channels, 0.0)
        self.missed = carry(old.missed, old_channels, channels, np.inf)
        self.window = carry(old.window, old_channels, channels)

    def seen(self, s: Complexes, shapes: Complexes) -> Complexes:
        """The shapes as they are once the offsets are taken out."""
        gain = 1 / (OFFSET_S * self.rate_hz)
        delay = np.exp(-s / self.rate_hz)[:, None]
        passed = (1 - delay) / (1 - (1 - gain) * delay)
        same = self.groups[:, None] == np.unique(self.groups)
        common = (shapes @ same / same.sum(axis=0)) @ same.T
        return common + passed * (shapes - common)


class ActivityFit:
    """Least squares over `length` snapshots of channels that hold Re(z · shape · exp(s t)) for each mode.

    >>> s, shape = np.array([-0.1 + 3j]), np.array([[1, -0.5 + 0.2j]])
    >>> samples = 50 + (2j * shape * np.exp(s * np.arange(-5, 1)[:, None] / 10)).real
    >>> fit = ActivityFit(s, shape, np.zeros(2, int), np.ones(2), rate_hz=10, length=6)
    >>> np.allclose(fit.solve(samples)[0], 2j)
    True
    """

    def __init__(
        self, s: Complexes, shapes: Complexes, groups: Ints, weights: Floats, rate_hz: float, length: int
    ) -> None:
        times = np.arange(1 - length, 1) / rate_hz
        swings = np.exp(times[:, None, None] * s) * shapes.T  # snapshot, channel, mode
        same = groups[:, None] == np.unique(groups)
        drifts = [np.broadcast_to(same, (length, *same.shape)), times[:, None, None] * same]
        terms = np.concatenate([swings.real, -swings.imag, *drifts], axis=2) * weights[:, None]
        self.terms = np.ascontiguousarray(terms.reshape(length * len(groups), -1))
        gram = self.terms.T @ self.terms
        self.gram = gram + RIDGE * np.diag(np.diag(gram)) + 1e-300 * np.eye(len(gram))
        self.inverse = np.linalg.inv(self.gram)
        self.groups, self.weights, self.modes = groups, weights.astype(float), len(s)

    def solve(self, samples: Floats) -> tuple[Complexes, Floats, Floats]:
        """For each whole window in `samples` and each mode: z at the window's end, its standard error,
        and how many times missing samples have widened that. The last is infinite for an empty snapshot.
        """
        return _solve(samples, self.groups, self.weights, self.terms, self.gram, self.inverse, self.modes)


@njit(cache=True, nogil=True)
def _level(
    samples: Floats,
    window: Floats,
    groups: Ints,
    rate_hz: float,
    offsets: Floats,
    ages: Floats,
    missed: Floats,
) -> Floats:
    joined = np.concatenate((window, samples))
    sums, counts = np.empty(groups.max() + 1), np.empty(groups.max() + 1)
    for row in joined[len(window) :]:
        sums[:], counts[:] = 0, 0
        for c, group in enumerate(groups):
            if not np.isnan(row[c]) and missed[c] <= rate_hz:
                sums[group] += row[c] - offsets[c]
                counts[group] += 1
        for c, group in enumerate(groups):
            if np.isnan(row[c]):
                missed[c] += 1
                continue
            common = sums[group] / max(counts[group], 1)
            if missed[c] > rate_hz:  # an angle may have turned any number of times meanwhile
                offsets[c], ages[c] = row[c] - common, 0
            missed[c], ages[c] = 0, min(ages[c] + 1, OFFSET_S * rate_hz)
            row[c] -= offsets[c]
            offsets[c] += (row[c] - common) / ages[c]
    return joined


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _solve(
    samples: Floats, groups: Ints, weights: Floats, terms: Floats, gram: Floats, inverse: Floats, modes: int
) -> tuple[Complexes, Floats, Floats]:
    channels, size = samples.shape[1], len(gram)
    length = len(terms) // channels
    count = len(samples) - length + 1
    z = np.zeros((count, modes), np.complex128)
    errors, widening = np.zeros((count, modes)), np.full((count, modes), np.inf)
    sums, base, lost = np.empty(size), np.empty(groups.max() + 1), np.empty(len(terms), np.int64)
    for k in range(count):
        base[:] = 0  # taken off for precision only: the drift would absorb it
        newest = ~np.isnan(samples[k + length - 1])
        if not newest.any():
            continue
        for c in range(channels):
            if newest[c]:
                base[groups[c]] = samples[k + length - 1, c]
        sums[:], square, missing = 0, 0.0, 0
        for t in range(length):
            for c in range(channels):
                y, cell = (samples[k + t, c] - base[groups[c]]) * weights[c], t * channels + c
                if np.isnan(y):
                    lost[missing] = cell
                    missing += 1
                    continue
                square += y * y
                for i in range(size):
                    sums[i] += terms[cell, i] * y
        own = inverse
        if missing:
            absent = terms[lost[:missing]]
            own = np.linalg.inv(gram - absent.T @ absent).astype(np.float64)
        fit = np.ascontiguousarray(own) @ sums
        variance = max(square - float(np.dot(fit, sums)), 0.0) / max(len(terms) - missing - size, 1)
        for m in range(modes):
            spread = abs(own[m, m] + own[modes + m, modes + m])
            z[k, m], errors[k, m] = complex(fit[m], fit[modes + m]), np.sqrt(variance * spread)
            widening[k, m] = np.sqrt(spread / (inverse[m, m] + inverse[modes + m, modes + m]))
    return z, errors, widening
