"""Mode activity (Haugdal): each known mode's amplitude and phase, at every snapshot.

The paper's non-linear fit is linear in A cos θ and A sin θ, so its exact minimum is a matrix product.
All modes are fitted together with a drift that the channels of one quantity share. Each term of the fit is
a function of time times one of the channel, so a snapshot's channels are summed up once, as it comes.
"""

from collections.abc import Sequence

import numpy as np

from modewatch.conditioning.layout import carry
from modewatch.kernels import REORDERED, Step, kernel, part, step_of
from modewatch.model.block import Complexes, Floats, Ints

# How fast each channel's own offset is followed: angles drift apart with the loads. The fit undoes
# what that does to a swing.
OFFSET_S = 1.0
RIDGE = 1e-9

_TALLIES = _SQUARE, _LOST = range(2)


class Offsets:
    """The latest snapshots, less the steady differences among the channels of each group."""

    def __init__(self, groups: Ints, rate_hz: float, length: int) -> None:
        self.groups, self.rate_hz = groups, float(rate_hz)
        self.offsets, self.ages = np.zeros(len(groups)), np.zeros(len(groups))
        self.missed = np.full(len(groups), np.inf)
        self.ring, self.oldest = np.full((length, len(groups)), np.nan), np.zeros(1, np.int64)

    @property
    def window(self) -> Floats:
        """The newest snapshot is last."""
        return np.roll(self.ring, -self.oldest[0], axis=0)

    def step(self, values: Floats, columns: Ints) -> tuple[Step, Floats]:
        """And what it fills: these columns of the snapshots, less their offsets. Column -1 is absent."""
        rows = np.empty((len(values), len(columns)))
        state = (self.offsets, self.ages, self.missed, self.ring, self.oldest)
        return step_of(_level, values, columns, self.groups, self.rate_hz, *state, rows), rows

    def take_over(self, old: "Offsets", old_channels: Sequence[str], channels: Sequence[str]) -> None:
        """Go on from where another left off, for the channels that both have."""
        self.offsets = carry(old.offsets, old_channels, channels, 0.0)
        self.ages = carry(old.ages, old_channels, channels, 0.0)
        self.missed = carry(old.missed, old_channels, channels, np.inf)
        self.ring, self.oldest[0] = np.ascontiguousarray(carry(old.window, old_channels, channels)), 0

    def seen(self, s: Complexes, shapes: Complexes) -> Complexes:
        """The shapes as they are once the offsets are taken out."""
        gain = 1 / (OFFSET_S * self.rate_hz)
        delay = np.exp(-s / self.rate_hz)[:, None]
        passed = (1 - delay) / (1 - (1 - gain) * delay)
        same = self.groups[:, None] == np.unique(self.groups)
        common = (shapes @ same / same.sum(axis=0)) @ same.T
        return common + passed * (shapes - common)


class ActivityFit:
    """Least squares over a sliding window of channels that hold Re(z · shape · exp(s t)) for each mode.

    >>> s, shape = np.array([-0.1 + 3j]), np.array([[1, -0.5 + 0.2j]])
    >>> samples = 50 + (2j * shape * np.exp(s * np.arange(-5, 1)[:, None] / 10)).real
    >>> fit = ActivityFit(s, shape, np.zeros(2, int), np.ones(2), rate_hz=10, length=6)
    >>> np.allclose(fit.update(samples)[0][-1], 2j)
    True
    """

    def __init__(
        self, s: Complexes, shapes: Complexes, groups: Ints, weights: Floats, rate_hz: float, length: int
    ) -> None:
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
        self.products = self.parts @ self.parts.T
        # Of each snapshot in the window, which begins empty. These are rings.
        self.mixed, self.levels = np.zeros((length, len(self.parts))), np.zeros((length, len(same)))
        """Its products with the parts, after each group's level is taken off for the sake of precision."""
        self.holes = np.tile(self.products, (length, 1, 1))
        """What its missing channels would have added to `products`."""
        self.tallies, self.oldest = np.zeros((length, len(_TALLIES))), np.zeros(1, np.int64)
        self.tallies[:, _LOST] = len(groups)

    def update(self, samples: Floats) -> tuple[Complexes, Floats, Floats]:
        """For each of the next snapshots and each mode: z, its standard error, and how many times missing
        samples have widened that. The last is infinite for an empty snapshot.
        """
        step, fitted = self.step(samples)
        step()
        return fitted

    def step(self, samples: Floats) -> tuple[Step, tuple[Complexes, Floats, Floats]]:
        """And the arrays that it fills, which are those of `update`."""
        shape = len(samples), self.swings.shape[1]
        fitted = np.empty(shape, complex), np.empty(shape), np.empty(shape)
        model = (self.groups, self.weights, self.times, self.swings, self.parts, self.products)
        window = (self.mixed, self.levels, self.holes, self.tallies, self.oldest)
        return step_of(_solve, samples, *model, self.gram, self.inverse, *window, *fitted), fitted


@kernel(
    "f8[:, ::1], i8[::1], i8[::1], f8, f8[::1], f8[::1], f8[::1], f8[:, ::1], i8[::1], f8[:, ::1]", brief=True
)
def _level(
    values: Floats,
    columns: Ints,
    groups: Ints,
    rate_hz: float,
    offsets: Floats,
    ages: Floats,
    missed: Floats,
    ring: Floats,
    oldest: Ints,
    rows: Floats,
) -> None:
    sums, counts = np.empty(len(groups)), np.empty(len(groups))
    for k in range(len(rows)):
        for c in range(len(groups)):
            rows[k, c] = values[k, columns[c]] if columns[c] >= 0 else np.nan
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
        place, oldest[0] = oldest[0], (oldest[0] + 1) % len(ring)
        for c in range(len(groups)):
            ring[place, c] = rows[k, c]


@kernel(
    "f8[:, ::1], i8[::1], f8[::1], f8[::1], c16[:, ::1]"
    + ", f8[:, ::1]" * 6
    + ", f8[:, :, ::1], f8[:, ::1], i8[::1], c16[:, ::1], f8[:, ::1], f8[:, ::1]",
    fastmath=REORDERED,
    brief=True,
)
def _solve(
    samples: Floats,
    groups: Ints,
    weights: Floats,
    times: Floats,
    swings: Complexes,
    parts: Floats,
    products: Floats,
    gram: Floats,
    inverse: Floats,
    mixed: Floats,
    levels: Floats,
    holes: Floats,
    tallies: Floats,
    oldest: Ints,
    z: Complexes,
    errors: Floats,
    widening: Floats,
) -> None:
    (count, channels), size, (length, modes) = samples.shape, len(gram), swings.shape
    own, half = np.empty((size, size)), np.empty((size, len(parts)))
    y, shifted = np.empty(channels), np.empty(len(parts))
    sums, fit, term = np.empty(size), np.empty(size), np.empty(size)
    for k in range(count):
        newest, oldest[0] = oldest[0], (oldest[0] + 1) % length
        _sum_up(samples[k], groups, weights, parts, newest, y, mixed, levels, holes, tallies)
        for i in range(size):
            sums[i] = 0
            for j in range(size):
                own[i, j] = gram[i, j]
        square, missing, is_empty = 0.0, 0.0, tallies[newest, _LOST] == channels
        for t in range(0 if is_empty else length):
            at = newest + 1 + t - (length if newest + 1 + t >= length else 0)
            square += tallies[at, _SQUARE]
            for i in range(len(parts)):
                shifted[i] = mixed[at, i]
            for g in range(levels.shape[1]):  # from that snapshot's level to the newest one's
                shift, group = levels[at, g] - levels[newest, g], 2 * modes + g
                for i in range(len(parts)):
                    shifted[i] += shift * (products[group, i] - holes[at, group, i])
                square += shift * (mixed[at, group] + shifted[group])
            _terms(shifted, swings, t, times[t], term)
            for i in range(size):
                sums[i] += term[i]
            missing += tallies[at, _LOST]
            if tallies[at, _LOST]:
                _take_out(holes[at], swings, t, times[t], term, half, own)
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


@part
def _sum_up(
    row: Floats,
    groups: Ints,
    weights: Floats,
    parts: Floats,
    at: int,
    y: Floats,
    mixed: Floats,
    levels: Floats,
    holes: Floats,
    tallies: Floats,
) -> None:
    """Puts a snapshot into the window's rings. `y` is scratch."""
    for g in range(levels.shape[1]):
        levels[at, g] = levels[at - 1, g]
    for c in range(len(row)):
        if not np.isnan(row[c]):
            levels[at, groups[c]] = row[c]
    square, lost = 0.0, 0
    for c in range(len(row)):
        value = (row[c] - levels[at, groups[c]]) * weights[c]
        lost += np.isnan(value)
        y[c] = 0.0 if np.isnan(value) else value
        square += y[c] * y[c]
    tallies[at, _SQUARE], tallies[at, _LOST] = square, lost
    for i in range(len(parts)):
        total = 0.0
        for c in range(len(row)):
            total += parts[i, c] * y[c]
        mixed[at, i] = total
        for j in range(len(parts)):
            holes[at, i, j] = 0
    for c in range(len(row) if lost else 0):
        for i in range(len(parts) if np.isnan(row[c]) else 0):
            for j in range(len(parts)):
                holes[at, i, j] += parts[i, c] * parts[j, c]


@part
def _take_out(
    holes: Floats, swings: Complexes, t: int, time: float, term: Floats, half: Floats, gram: Floats
) -> None:
    """Takes a snapshot's missing channels out of the terms' products. `term` and `half` are scratch."""
    for j in range(len(holes)):
        _terms(holes[j], swings, t, time, term)
        for i in range(len(gram)):
            half[i, j] = term[i]
    for i in range(len(gram)):
        _terms(half[i], swings, t, time, term)
        for j in range(len(gram)):
            gram[i, j] -= term[j]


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
