"""Mode activity (Haugdal): each known mode's amplitude and phase, at every snapshot.

The paper's non-linear fit is linear in A cos θ and A sin θ, so its exact minimum is a matrix product.
All modes are fitted together with a drift that the channels of one quantity share.
"""

from collections.abc import Sequence

import numpy as np

from modewatch.conditioning.layout import carry
from modewatch.kernels import REORDERED, kernel, part
from modewatch.model.block import Complexes, Floats, Ints

# How fast each channel's own offset is followed: angles drift apart with the loads. The fit undoes
# what that does to a swing.
OFFSET_S = 1.0
RIDGE = 1e-9


class Offsets:
    """The latest snapshots, less the steady differences among the channels of each group."""

    def __init__(self, groups: Ints, rate_hz: float, length: int) -> None:
        self.groups, self.rate_hz = groups, float(rate_hz)
        self.offsets, self.ages = np.zeros(len(groups)), np.zeros(len(groups))
        self.missed = np.full(len(groups), np.inf)
        self.window = np.full((length, len(groups)), np.nan)  # the newest last

    def update(self, samples: Floats) -> Floats:
        """The last window and the new snapshots, end to end."""
        joined = np.concatenate((self.window, samples))
        _level(joined[len(self.window) :], self.groups, self.rate_hz, self.offsets, self.ages, self.missed)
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
        # Each term is the real part of a function of time times one of the channel, and so is never formed.
        self.times = np.arange(1 - length, 1) / rate_hz
        self.swings = np.exp(self.times[:, None] * s)
        shapes, same = shapes * weights, (np.unique(groups)[:, None] == groups) * weights
        self.parts = np.concatenate([shapes.real, shapes.imag, same])
        steady = np.ones((length, len(same)))
        in_time = np.hstack([self.swings, 1j * self.swings, steady, steady * self.times[:, None]])
        in_space = np.concatenate([shapes, shapes, same, same])
        gram = (in_time.T @ in_time) * (in_space @ in_space.T)
        gram = (gram + (in_time.T @ in_time.conj()) * (in_space @ in_space.T.conj())).real / 2
        self.gram = gram + RIDGE * np.diag(np.diag(gram)) + 1e-300 * np.eye(len(gram))
        self.inverse = np.linalg.inv(self.gram)
        self.groups, self.weights = groups, weights.astype(float)

    def solve(self, samples: Floats) -> tuple[Complexes, Floats, Floats]:
        """For each whole window in `samples` and each mode: z at the window's end, its standard error,
        and how many times missing samples have widened that. The last is infinite for an empty snapshot.
        """
        return _solve(
            samples, self.groups, self.weights, self.times, self.swings, self.parts, self.gram, self.inverse
        )


@kernel("f8[:, ::1], i8[::1], f8, f8[::1], f8[::1], f8[::1]", brief=True)
def _level(rows: Floats, groups: Ints, rate_hz: float, offsets: Floats, ages: Floats, missed: Floats) -> None:
    """Takes the offsets out of the rows, in place."""
    sums, counts = np.empty(len(groups)), np.empty(len(groups))
    for k in range(len(rows)):
        for c in range(len(groups)):
            sums[c] = counts[c] = 0
        for c in range(len(groups)):
            if not np.isnan(rows[k, c]) and missed[c] <= rate_hz:
                sums[groups[c]] += rows[k, c] - offsets[c]
                counts[groups[c]] += 1
        for c in range(len(groups)):
            if np.isnan(rows[k, c]):
                missed[c] += 1
                continue
            common = sums[groups[c]] / max(counts[groups[c]], 1.0)
            if missed[c] > rate_hz:  # an angle may have turned any number of times meanwhile
                offsets[c], ages[c] = rows[k, c] - common, 0
            missed[c], ages[c] = 0, min(ages[c] + 1, OFFSET_S * rate_hz)
            rows[k, c] -= offsets[c]
            offsets[c] += (rows[k, c] - common) / ages[c]


@kernel(
    "f8[:, ::1], i8[::1], f8[::1], f8[::1], c16[:, ::1]" + ", f8[:, ::1]" * 3, fastmath=REORDERED, brief=True
)
def _solve(
    samples: Floats,
    groups: Ints,
    weights: Floats,
    times: Floats,
    swings: Complexes,
    parts: Floats,
    gram: Floats,
    inverse: Floats,
) -> tuple[Complexes, Floats, Floats]:
    channels, size, (length, modes) = samples.shape[1], len(gram), swings.shape
    count = len(samples) - length + 1
    z, errors = np.empty((count, modes), np.complex128), np.empty((count, modes))
    widening, own = np.empty((count, modes)), np.empty((size, size))
    levels, base, y = np.empty(channels), np.empty(channels), np.empty(channels)
    sums, fit, mixed, term = np.empty(size), np.empty(size), np.empty(len(parts)), np.empty(size)
    for k in range(count):
        is_empty = True
        for c in range(channels):
            levels[c] = 0  # each group's is taken off for precision only: the drift would absorb it
        for c in range(channels):
            if not np.isnan(samples[k + length - 1, c]):
                levels[groups[c]], is_empty = samples[k + length - 1, c], False
        for c in range(channels):
            base[c] = levels[groups[c]]
        for i in range(size):
            sums[i] = 0
            for j in range(size):
                own[i, j] = gram[i, j]
        square, missing = 0.0, 0
        for t in range(0 if is_empty else length):
            lost = 0
            for c in range(channels):
                value = (samples[k + t, c] - base[c]) * weights[c]
                lost += np.isnan(value)
                y[c] = 0.0 if np.isnan(value) else value
                square += y[c] * y[c]
            for i in range(len(parts)):
                total = 0.0
                for c in range(channels):
                    total += parts[i, c] * y[c]
                mixed[i] = total
            _terms(mixed, swings, t, times[t], term)
            for i in range(size):
                sums[i] += term[i]
            missing += lost
            for c in range(channels if lost else 0):
                if np.isnan(samples[k + t, c]):
                    for i in range(len(parts)):
                        mixed[i] = parts[i, c]
                    _terms(mixed, swings, t, times[t], term)
                    for i in range(size):
                        for j in range(size):
                            own[i, j] -= term[i] * term[j]
        if missing:
            _invert(own)
        solver = own if missing else inverse
        for i in range(size):
            fit[i] = 0
            for j in range(size):
                fit[i] += solver[i, j] * sums[j]
            square -= fit[i] * sums[i]
        variance = max(square, 0.0) / max(length * channels - missing - size, 1)
        for m in range(modes):
            spread = abs(solver[m, m] + solver[modes + m, modes + m])
            z[k, m], errors[k, m] = complex(fit[m], fit[modes + m]), np.sqrt(variance * spread)
            whole = inverse[m, m] + inverse[modes + m, modes + m]
            widening[k, m] = np.inf if is_empty else np.sqrt(spread / whole)
    return z, errors, widening


@part
def _terms(mixed: Floats, swings: Complexes, t: int, time: float, terms: Floats) -> None:
    """What a snapshot adds to each term's sum, from its products with the shapes and the groups."""
    modes = swings.shape[1]
    groups = len(mixed) - 2 * modes
    for m in range(modes):
        swing = swings[t, m] * complex(mixed[m], mixed[modes + m])
        terms[m], terms[modes + m] = swing.real, -swing.imag
    for i in range(2 * modes, len(mixed)):
        terms[i], terms[i + groups] = mixed[i], mixed[i] * time


@part
def _invert(matrix: Floats) -> None:
    """In place, by Gauss and Jordan. A positive definite matrix needs no pivoting."""
    for i in range(len(matrix)):
        scale, matrix[i, i] = 1 / matrix[i, i], 1
        for j in range(len(matrix)):
            matrix[i, j] *= scale
        for row in range(len(matrix)):
            if row != i:
                factor, matrix[row, i] = matrix[row, i], 0
                for j in range(len(matrix)):
                    matrix[row, j] -= factor * matrix[i, j]
