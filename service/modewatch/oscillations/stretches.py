"""One model of a swing through time: a chain of stretches.

With x the swing's phasor in one block of samples and x' that in the next, a stretch is

    quiet    x' = a x + w                  a healthy pole a, under the random loads' usual drive w
    free     x' = a x + w                  a pole with little damping, under the same drive
    driven   x' = a0 x + (1 - a0) u + w    a force holds the swing at u. a0 is the pole from before
    paused   x' = a0 x + w                 that force has stopped
    rough    x' = a x + c w                a drive of another size, which says nothing of the cause

Each is a linear regression for a or u. Robust recursive least squares solves it block by block, and gives
its likelihood on the way. A stretch may begin at any block, and one forward pass weighs all the ways to cut
the swing. With z the measured phasor, θ the unknown in x' = φ θ + w, and P the variance of θ:

    e = z - φ θ      S = |φ|² P + var(w)      θ ← θ + P conj(φ) e / S      P ← P - |φ|² P² / S

x itself is filtered too, to allow for the meters' noise. The errors e and their variances S give the
likelihood. A block that no stretch explains has no say, and new stretches may begin right after it. If W[i]
is the weight of the stretches of family i that reach the present block, a new one of family j begins with
Σ W[i] h[i, j], where h is the table of chances below. Every weight is multiplied by its own likelihood at
each block. For a swing whose frequency wanders, some kinds of stretch fit only its size.
"""

import cmath
import math
from typing import Any, NamedTuple

import numba
import numpy as np

from modewatch.kernels import FUSED, kernel, part
from modewatch.model.block import Complexes, Flags, Floats, Ints
from modewatch.oscillations.narrowband import TINY

QUIET, FREE, ROUGH, DRIVEN, PAUSED = range(5)

# How often a stretch of the row's family gives way to one of the column's, in an hour. A force pauses and
# comes back, but never turns into a weak mode.
CHANGES_AN_HOUR = np.array(
    [
        [0.3, 1, 1, 1, 0],
        [3, 3, 1, 0.1, 0],
        [10, 1e-4, 10, 1, 0],
        [0, 0, 0.1, 10, 10],
        [10, 0, 1, 30, 0],
    ]
)
AT_FIRST = np.array([1, 0.1, 0.001, 0.1, 0])  # the chance of each family where the samples begin
AFRESH = np.array([0.1, 0.3, 0.1, 0.3, 0])  # and after a fault, which may have changed anything
MOVED = 0.1  # the chance that a force has changed during a gap
CHANGE_STEP_S = 2.5  # how finely the moment of a change is sought
MARGIN_STDS = 2.45  # for a 95 % interval. It is 1.96 widened by a quarter, as the model is not the grid
SLOTS = 5  # of each kind, only the stretches with the likeliest starts are followed
WILD = 1e-5  # the chance of a block that no stretch explains, such as one with a step in it
UNSETTLED = 0.005  # of its power: what may still ring of a force that began in a gap
HELD_BLOCKS = 60.0  # the drive is held at its normal as firmly as so many blocks would hold it
SLOPE_BLOCKS = 200.0  # a force begins with the slope that it would gain by bending for so long


class Kind(NamedTuple):
    """What is known of a stretch before its first block."""

    family: int
    share: float = 1.0
    """Of its family's stretches."""
    damping: float = 0.0
    spread: float = 0.0
    """What its damping ratio is expected to be, give or take this."""
    bend: float = 0.0
    """By how much a changes from block to block, or the slope of u beside the size that u began with."""
    slope: float = 0.0
    """What that slope may be from the start."""
    keeps: float = 1.0
    """The share of its slope that u keeps from block to block. Under 1, the force builds up and settles."""
    beat_s: float = math.inf
    """The time in which that slope turns once round, as it does where two forces beat."""
    wanders: bool = False
    """Its frequency moves, so that only the swing's size is fitted."""


OF_A_MODE = (
    Kind(QUIET, damping=0.09, spread=0.04),
    Kind(FREE, 0.5, damping=0.02, spread=0.012),  # weak
    Kind(FREE, 0.1, damping=0.0, spread=0.02),  # undamped or growing
    Kind(ROUGH, damping=0.06, spread=0.05),
)
RESTLESS = Kind(DRIVEN, 1e-3, bend=3e-2)  # on a mode, it could pass for any swing at all
OF_A_SWING = (
    Kind(PAUSED),
    *OF_A_MODE,
    # Its damping moves, as in a redispatch. Were its phase fitted too, it would explain a drifting force.
    Kind(FREE, 0.02, spread=0.02, bend=1e-2, wanders=True),
    Kind(FREE, 0.1, spread=0.02, bend=3e-3, wanders=True),  # so large that the grid's limits bend it
    *(Kind(DRIVEN, 0.35, bend=bend) for bend in (1e-4, 1.5e-3, 5e-3)),  # steady, drifting, or turned up
    Kind(DRIVEN, 0.1, slope=0.02),  # exactly steady, though a little off the frequency that is followed
    RESTLESS,
    Kind(DRIVEN, 0.15, bend=1e-2, keeps=0.5),  # building up through a plant's own lags
    *(Kind(DRIVEN, 0.01, bend=1e-2, beat_s=sign * beat_s) for beat_s in (50, 100) for sign in (-1, 1)),
    *(Kind(DRIVEN, 0.1, bend=bend, wanders=True) for bend in (1e-4, 1e-2)),
)


class Normal(NamedTuple):
    """The grid near one frequency while nothing happens. Variances are beside that of the drive."""

    pole: float
    noise: float
    """Of the measurement. Averaging a mode over a block acts like noise under zero."""
    leak: float
    """More noise, as a share of the swing's power: harmonics, and other modes that ring with it."""
    blocks: float
    """How many the drive was measured on."""


class Figure(NamedTuple):
    """A damping or a decay, with its standard deviation.

    >>> "{:.1f} ± {:.1f}".format(*Figure(6, 3).updated(Figure(11, 4)))
    '7.8 ± 2.4'
    >>> "{:.1f} ± {:.1f}".format(*Figure(2, 0.1).updated(Figure(12, 1)))
    '11.4 ± 1.0'
    """

    value: float
    std: float

    def agrees(self, other: "Figure") -> bool:
        return abs(self.value - other.value) < MARGIN_STDS * math.hypot(self.std, other.std)

    def updated(self, later: "Figure") -> "Figure":
        """Pooled with one from later samples. It is first widened as far as it takes for the two to agree."""
        both = max(math.hypot(self.std, later.std), abs(self.value - later.value) / MARGIN_STDS)
        gain = 1 - (later.std / both) ** 2
        return Figure(self.value + gain * (later.value - self.value), math.sqrt(gain) * later.std)


_COMPLEX, _REAL = "x p s xp xs ps", "weight xx pp ss bend count squares"
# p is the pole a or the force u, and s its slope. A pair of letters is a covariance.
STRETCH = np.dtype(
    [(name, "c16") for name in _COMPLEX.split()]
    + [(name, "f8") for name in _REAL.split()]
    + [("start", "i8"), ("lost", "i8"), ("wild", "i8"), ("blind", "i8")]
)
KIND = np.dtype(
    [
        ("family", "i8"),
        ("pole", "f8"),
        ("variance", "f8"),
        ("bend", "f8"),
        ("keeps", "c16"),
        ("slope", "f8"),
        ("wanders", "i8"),
    ]
)
Records = Any  # arrays of those records, or single ones


class Chain:
    """The stretches that may hold now, each with its chance.

    >>> rng = np.random.default_rng(0)
    >>> z = np.zeros(200, complex)
    >>> for k in range(1, 200):
    ...     z[k] = 0.6 * z[k - 1] + 2 * (k >= 100) + rng.normal(0, 0.6, 2) @ [1, 1j]
    >>> chain = Chain(OF_A_SWING, Normal(pole=0.6, noise=0, leak=0, blocks=100), radians=6, block_s=2)
    >>> chain.update(z)
    >>> chain.path() == [(0, QUIET), (100, DRIVEN)]
    True
    """

    def __init__(self, kinds: tuple[Kind, ...], normal: Normal, radians: float, block_s: float) -> None:
        """The swing turns by `radians` in a block."""
        self.normal, self.every = normal, max(round(CHANGE_STEP_S / block_s), 1)
        self.kinds = np.array([_record(kind, radians, block_s) for kind in kinds], KIND)
        families, self.shares = self.kinds["family"], np.array([kind.share for kind in kinds])
        self.changes = CHANGES_AN_HOUR[np.ix_(families, families)] * self.shares * self.every * block_s / 3600
        self.stretches = np.zeros((len(kinds), SLOTS), STRETCH)
        self.origins = np.zeros((0, len(kinds), 2), np.int64)
        """For each block and kind: the kind and the start of the stretch that a new one there follows."""
        self.nats = 0.0
        """The log-likelihood of all blocks so far."""

    def update(self, z: Complexes, jolts: Flags | None = None, turns: Floats | None = None) -> None:
        """Takes more blocks, in units of the drive. They are NaN in a gap, but the very first is not.

        `jolts` marks the blocks with a fault. `turns` is the likelihood of each block's phase, for the kinds
        that do not fit it.
        """
        first = len(self.origins)
        self.origins = np.concatenate([self.origins, np.zeros((len(z), *self.origins.shape[1:]), np.int64)])
        self.nats += _forward(
            z,
            np.zeros(len(z), bool) if jolts is None else jolts,
            np.zeros(len(z)) if turns is None else turns,
            np.array(self.normal),
            self.kinds,
            self.shares,
            self.changes,
            self.stretches,
            self.origins,
            first,
            self.every,
        )

    def decays(self) -> tuple[Floats, Floats]:
        """Kinds × slots: how fast each stretch's pole makes the swing die, in a block, and its deviation."""
        sizes, scales = (
            np.abs(self.stretches["p"]) + TINY,
            self.stretches["squares"] / (self.stretches["count"] + TINY),
        )
        return -np.log(sizes), np.sqrt(np.abs(self.stretches["pp"]) * scales / 2) / sizes + TINY

    def path(self) -> list[tuple[int, int]]:
        """The start and the family of each stretch, in the likeliest way to cut the swing."""
        weights = self.stretches["weight"]
        kind = int(weights.sum(axis=1).argmax())
        start, found = int(self.stretches["start"][kind, weights[kind].argmax()]), []
        while start >= 0:
            found.append((start, int(self.kinds["family"][kind])))
            kind, start = self.origins[start, kind].tolist()
        return found[::-1]


def _record(kind: Kind, radians: float, block_s: float) -> tuple[complex, ...]:
    pole, keeps = math.exp(-kind.damping * radians), cmath.rect(kind.keeps, math.tau * block_s / kind.beat_s)
    slope = SLOPE_BLOCKS * kind.bend**2 + abs(1 - keeps) ** 2 + kind.slope**2
    return kind.family, pole, (kind.spread * radians * pole) ** 2, kind.bend**2, keeps, slope, kind.wanders


@part
def _drive_share(pole: float) -> float:
    """How much of a block's pushes is left in it. A healthy mode forgets some before the block is over."""
    return (1 + 4 * min(pole, 1)) / 5


@part
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@part
def _begin(
    new: Records, kind: Records, z: complex, x: complex, xx: float, lost: bool, reached: float, normal: Floats
) -> None:
    """A stretch that takes the swing over at x, where z is its first block. x is stale if it was `lost`."""
    healthy, count = normal[0], min(normal[3], HELD_BLOCKS)
    new["x"], new["xx"], new["count"], new["squares"] = x, xx, count, count
    new["p"], new["pp"] = healthy, 0.0
    new["s"], new["xp"], new["xs"], new["ps"], new["ss"] = 0j, 0j, 0j, 0j, 0.0
    new["lost"], new["wild"] = lost, 0
    if kind["family"] == DRIVEN:
        power = (_square(z - healthy * x) + 1) / (1 - healthy) ** 2
        if lost:  # the force has had the time to bring the swing most of the way to u
            power = (_square(z) + 1) / reached**2
            new["x"], new["xx"], new["xp"] = 0j, (reached**2 + UNSETTLED) * power + 1, reached * power
            new["lost"] = 0
        new["p"], new["pp"], new["ss"] = 0j, power, kind["slope"] * power
        new["bend"] = kind["bend"] * power
    elif kind["family"] in (QUIET, FREE):
        new["p"], new["pp"] = kind["pole"], kind["variance"]
    elif kind["family"] == ROUGH:
        scale = 1 + _square(z - kind["pole"] * x)
        new["p"], new["pp"], new["count"], new["squares"] = kind["pole"], kind["variance"] / scale, 1.0, scale
        new["xx"] = max(xx, 0.0) / scale


@part
def _learn(now: Records, kind: Records, z: complex, turn: float, normal: Floats) -> float:
    """One step of the regression. Returns the likelihood of the block z."""
    x, p, s, xp, xs = now["x"], now["p"], now["s"], now["xp"], now["xs"]
    xx, pp, ps, ss = now["xx"], now["pp"], now["ps"], now["ss"]
    scale = now["squares"] / now["count"]
    if kind["family"] == DRIVEN:
        pole, regressor = complex(normal[0], 0), complex(1 - normal[0], 0)
        x, turned = pole * x + regressor * p, (p + s) * p.conjugate() + pp * scale
        p, s = p + s, s * turned * (1 / math.sqrt(_square(turned)))  # the slope turns with the force
        step, bend = 0.0, now["bend"]
    else:
        pole, regressor, x = p, x, p * x
        step, bend = kind["bend"] / scale, 0.0
    drive = _drive_share(math.sqrt(_square(pole)))
    xx = _square(pole) * xx + 2 * (pole * xp * regressor.conjugate()).real + _square(regressor) * pp + drive
    xp, xs = pole * (xp + xs) + regressor * (pp + ps.conjugate()), pole * xs + regressor * ps
    keeps = kind["keeps"]
    pp, ps, ss = pp + 2 * ps.real + ss + step, (ps + ss) * keeps.conjugate(), _square(keeps) * ss + bend
    s, xs = s * keeps, xs * keeps.conjugate()

    likelihood = 1.0
    if not np.isnan(z.real):
        if kind["wanders"]:
            onto = z * x.conjugate()
            onto = onto * (1 / math.sqrt(_square(onto))) if onto else 1 + 0j
            x = x * onto
            if kind["family"] == DRIVEN:
                p, s = p * onto, s * onto
            else:
                xp = xp * onto
        error = z - x
        square = _square(error)
        noise = normal[1] / scale if kind["family"] == ROUGH else normal[1]
        noise = min(noise, normal[1]) + normal[2] * _square(x) / scale
        if now["lost"]:  # anything may have kicked the swing meanwhile, so it is taken up wherever it is
            xx = max(xx, square / scale - noise)
        variance = max(xx + noise, drive / 2)
        count, spread = now["count"], variance * now["squares"]
        taken = 0.5 if kind["wanders"] else 1.0
        likelihood = math.exp(-(count + taken) * math.log1p(square / spread))
        likelihood *= (
            turn * math.sqrt(count / (math.pi * spread)) if kind["wanders"] else count / (math.pi * spread)
        )
        wild = WILD / (math.pi * (square + variance * scale))
        now["lost"], now["wild"] = 0, wild > likelihood
        if now["wild"]:
            likelihood = wild
        else:
            now["count"], now["squares"] = count + taken, now["squares"] + square / variance
            share = 1 / variance
            error = error * share
            x, p, s = x + xx * error, p + xp.conjugate() * error, s + xs.conjugate() * error
            pp, ps, ss = (
                pp - _square(xp) * share,
                ps - xp.conjugate() * xs * share,
                ss - _square(xs) * share,
            )
            kept = 1 - xx * share
            xx, xp, xs = xx * kept, xp * kept, xs * kept
    else:
        now["lost"], now["wild"] = 1, 0
    now["x"], now["p"], now["s"], now["xp"], now["xs"] = x, p, s, xp, xs
    now["xx"], now["pp"], now["ps"], now["ss"] = xx, pp, ps, ss
    return likelihood


@part
def _is_surprised(stretches: Records) -> bool:
    """Whether the likely stretches could not explain the last block, so that a change cannot wait."""
    weight = 0.0
    for i in range(len(stretches)):
        for slot in range(SLOTS):
            weight += stretches[i, slot]["weight"] * stretches[i, slot]["wild"]
    return weight > 1 / 2


_TYPES = (
    *(numba.c16[::1], numba.b1[::1], numba.f8[::1], numba.f8[::1], numba.from_dtype(KIND)[::1]),
    *(numba.f8[::1], numba.f8[:, ::1], numba.from_dtype(STRETCH)[:, ::1], numba.i8[:, :, ::1]),
    *(numba.i8, numba.i8),
)


@kernel(_TYPES, fastmath=FUSED)
def _forward(
    z: Complexes,
    jolts: Flags,
    turns: Floats,
    normal: Floats,
    kinds: Records,
    shares: Floats,
    changes: Floats,
    stretches: Records,
    origins: Ints,
    first: int,
    every: int,
) -> float:
    count, nats = len(kinds), 0.0
    totals, least = np.empty(count), np.empty(count, np.int64)
    starts, xs, xxs = np.empty(count, np.int64), np.empty(count, np.complex128), np.empty(count)
    for k in range(len(z)):
        surprised = _is_surprised(stretches)
        is_due = jolts[k] or stretches[0, 0]["blind"] or (first + k) % every == 0 or surprised
        if is_due and not np.isnan(z[k].real):
            whole = 0.0
            for i in range(count):
                totals[i], best, least[i] = 0.0, 0, 0
                for slot in range(SLOTS):
                    weight = stretches[i, slot]["weight"]
                    totals[i] += weight
                    best = slot if weight > stretches[i, best]["weight"] else best
                    least[i] = slot if weight < stretches[i, least[i]]["weight"] else least[i]
                whole += totals[i]
                leader = stretches[i, best]
                starts[i], xs[i], xxs[i] = leader["start"], leader["x"], leader["xx"]
            for j in range(count):
                inflow, most, source = 0.0, -1.0, 0
                for i in range(count):
                    unseen = stretches[i, 0]["blind"] and kinds[i]["family"] == kinds[j]["family"] == DRIVEN
                    chance = MOVED * shares[j] if unseen else changes[i, j]
                    if jolts[k]:
                        chance = max(chance, AFRESH[kinds[j]["family"]] * shares[j])
                    flow = totals[i] * chance
                    inflow += flow
                    most, source = (flow, i) if flow > most else (most, source)
                new = stretches[j, least[j]]
                lost = jolts[k] or surprised or not whole or stretches[source, 0]["blind"] > 0
                # On a mode that can be seen, a force takes some blocks to build its swing up.
                reached = 1 - normal[0] ** 2 if (jolts[k] or surprised) and normal[1] < 1 else 1.0
                _begin(new, kinds[j], z[k], xs[source] if whole else z[k], xxs[source], lost, reached, normal)
                new["weight"] = inflow if whole else shares[j] * AT_FIRST[kinds[j]["family"]]
                new["start"] = first + k
                origins[first + k, j, 0], origins[first + k, j, 1] = source, starts[source] if whole else -1
        whole = 0.0
        for i in range(count):
            for slot in range(SLOTS):
                stretch = stretches[i, slot]
                stretch["blind"] = np.isnan(z[k].real)
                if stretch["weight"] > 0:
                    stretch["weight"] *= _learn(stretch, kinds[i], z[k], turns[k], normal)
                    whole += stretch["weight"]
        nats += math.log(whole)
        for i in range(count):
            for slot in range(SLOTS):
                stretches[i, slot]["weight"] /= whole
    return nats


@kernel("c16[::1], f8[::1], f8")
def quiet_fits(z: Complexes, poles: Floats, noise: float) -> tuple[Floats, Floats]:
    """For each pole: the log-likelihood of a quiet stretch, and its moves' mean square beside the drive."""
    nats, moves = np.empty(len(poles)), np.empty(len(poles))
    for index, pole in enumerate(poles):
        drive = _drive_share(pole)
        x, xx, squares, spread, count = 0j, drive / (1 - pole * pole), TINY, 0.0, 0
        for block in z:
            x, xx = pole * x, pole * pole * xx + drive
            if not np.isnan(block.real):
                variance = xx + noise
                squares, spread, count = (
                    squares + _square(block - x) / variance,
                    spread + math.log(variance),
                    count + 1,
                )
                x, xx = x + (block - x) * (xx / variance), xx - xx * xx / variance
        nats[index], moves[index] = -count * math.log(squares) - spread, 2 * (drive / (1 + pole) + noise)
    return nats, moves


def log_odds(chance: float, against: float) -> float:
    return math.log((chance + TINY) / (max(against, 0) + TINY))
