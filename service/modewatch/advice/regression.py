"""Which flows has a mode's damping surely gone with?

    damping[k] = usual + Σ slope[j] · flow[k, j] + drift[k] + error[k]

The error is each estimate's own. The drift is all that is not measured, and it lasts: its correlation over a
time t is exp(-t / memory). Two slow series always seem related, so a fit that left the drift out would find
levers that are not there. Neither the drift's size nor its memory is known, and the evidence for a set of
levers is therefore the likelihood averaged over both, and over the slopes.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from modewatch.conditioning.ring import Singles
from modewatch.model.block import Flags, Floats
from modewatch.model.settings.advice import LearnedLever
from modewatch.modes.tracker import STDS_95

FEWEST_LESSONS = 18  # three hours: less cannot show how the damping drifts
MOST_LEVERS, MOST_ALIKE = 6, 20
# The odds that a lever needs, beyond those against picking it from so many flows. However often they are
# looked at, chance reaches them for at most one mode in so many, if the model holds (Ville's inequality).
SURE_ODDS = 20.0
# A flow is of a lever's group if it has this correlation with it, unless the lever is so much likelier.
TOGETHER, ALIKE_ODDS = 0.7, 50.0
MEMORIES_S = (1200.0, 5400.0, 21_600.0, 86_400.0)
DRIFTS = (0.03, 0.15, 0.6, 2.5, 10.0, 40.0)  # the drift's variance beside the error's
USUAL_EFFECT = 1.0  # of a lever's standard deviation on the damping, in errors: the prior of a slope
LEAST_EFFECT_PCT = 0.1  # months of lessons make sure of slopes that no operator could use
LEAST_MW = 1.0  # a flow with a smaller standard deviation has not moved
LONE_SHARE = 1 / 3  # of a flow's variance: a lesson that holds more would decide alone
WILD_STDS = 5.0  # from its neighbours: such an estimate was of something else


class Dependence(NamedTuple):
    usual_pct: float
    scatter_pct: float
    levers: list[LearnedLever]


def find_levers(
    times: Floats, damping_pct: Floats, flows_mw: Singles, channels: Sequence[str]
) -> Dependence | None:
    """None while no lever is sure. `flows_mw` is lessons × channels, with NaN for what was not measured."""
    if len(times) < FEWEST_LESSONS:
        return None
    rows = _is_credible(damping_pct)
    while rows.sum() >= FEWEST_LESSONS and np.ptp(damping_pct[rows]):
        regression = _Regression(times[rows], damping_pct[rows], flows_mw[rows])
        sets = regression.candidates()
        if not (sure := regression.best(sets, SURE_ODDS)):
            return None
        if (known := np.isfinite(regression.flows_mw[:, sure]).all(axis=1)).all():
            return regression.describe(sure, regression.best(sets, 1), channels)
        rows[rows] = known  # a lesson that lacks a lever says nothing of it, nor of the others
    return None


def _is_credible(damping_pct: Floats) -> Flags:
    around = np.lib.stride_tricks.sliding_window_view(np.pad(damping_pct, 2, "reflect"), 5)
    std = 1.48 * np.median(np.abs(damping_pct - np.median(damping_pct)))
    return np.abs(damping_pct - np.median(around, axis=1)) <= WILD_STDS * std


class _Whitener:
    """Makes drift plus error white, for each memory and size of the drift.

    Each lesson less what lasts of the one before has a tridiagonal covariance, so the work is linear in the
    number of lessons.
    """

    def __init__(self, times: Floats) -> None:
        memories_s, self.drifts = np.array(list(product(MEMORIES_S, DRIFTS))).T
        gaps_s = np.diff(times, prepend=-np.inf)
        self.lasting = np.exp(-np.where(gaps_s > 0, gaps_s, np.inf) / memories_s[:, None])
        diagonal = self.drifts[:, None] * (1 - self.lasting**2) + 1 + self.lasting**2
        bands = np.array([diagonal.ravel(), -np.roll(self.lasting.ravel(), -1)])
        self.factors = cholesky_banded(bands, lower=True).reshape(2, *diagonal.shape)
        self.log_sizes = np.log(self.factors[0]).sum(axis=1)

    def __call__(self, columns: Floats, kinds: slice = slice(None)) -> Floats:
        """Kinds of drift × lessons × columns."""
        steps = columns - self.lasting[kinds, :, None] * np.roll(columns, 1, axis=0)
        white = dtbtrs(self.factors[:, kinds].reshape(2, -1), steps.reshape(-1, columns.shape[1]), "L")[0]
        return white.reshape(steps.shape)


class _Regression:
    def __init__(self, times: Floats, damping_pct: Floats, flows_mw: Singles) -> None:
        self.whiten, self.damping_pct = _Whitener(times), damping_pct
        squares = _centred(flows_mw) ** 2
        self.flows_mw = np.where(squares > LONE_SHARE * squares.sum(axis=0), np.nan, flows_mw)
        centred, counts = _centred(self.flows_mw), np.isfinite(self.flows_mw).sum(axis=0)
        self.stds_mw = np.sqrt((centred**2).sum(axis=0) / np.maximum(counts, 1))
        self.moving = (self.stds_mw >= LEAST_MW) & (counts >= FEWEST_LESSONS)
        self.scaled = centred / np.where(self.moving, self.stds_mw, np.inf)
        self._white_flows: dict[int, Floats] = {}
        self._known: dict[frozenset[int], Floats] = {}

    def candidates(self) -> list[list[int]]:
        """Ever smaller sets of flows. They are taken in generously at first, as levers hide each other."""
        chosen: list[int] = []
        while len(chosen) < MOST_LEVERS and (gains := self._gains(chosen)[0]).any():
            chosen.append(int(gains.argmax()))
        sets = [chosen]
        while sets[-1]:
            sets.append(max((_without(sets[-1], flow) for flow in sets[-1]), key=self._nats))
        return [own for own in sets if (np.abs(self._estimates(own)[0][1:]) >= LEAST_EFFECT_PCT).all()]

    def best(self, sets: list[list[int]], odds: float) -> list[int]:
        """The likeliest, if each flow in it must earn these odds. Any number of levers is equally likely."""
        flows = int(self.moving.sum())
        return max(
            sets,
            key=lambda own: (
                self._nats(own) - math.log(odds ** len(own) * math.comb(flows, min(len(own), flows // 2)))
            ),
        )

    def describe(self, sure: list[int], likely: list[int], channels: Sequence[str]) -> Dependence | None:
        """Flows that are only likely stay in the fit, or the sure ones would get their effect too."""
        groups = {flow: self._alike(sure, flow) for flow in sure}
        taken = {*sure, *(other for group in groups.values() for other in group)}
        chosen = sure + [flow for flow in likely if flow not in taken]
        effects, stds, drift_pct = self._estimates(chosen)
        levers = [
            LearnedLever(
                channel=channels[flow],
                pct_per_100_mw=100 * effect / self.stds_mw[flow],
                std_per_100_mw=100 * std / self.stds_mw[flow],
                usual_mw=float(np.nanmean(self.flows_mw[:, flow])),
                seen_mw=(float(np.nanmin(self.flows_mw[:, flow])), float(np.nanmax(self.flows_mw[:, flow]))),
                alike={channels[other]: share for other, share in groups.get(flow, {}).items()},
                sure=flow in sure and bool(abs(effect) > STDS_95 * std),
            )
            for flow, effect, std in zip(chosen, effects[1:], stds[1:], strict=True)
        ]
        weightiest = [levers[at] for at in np.argsort(-np.abs(effects[1:]))]
        found = Dependence(effects[0], math.hypot(drift_pct, stds[0]), weightiest)
        return found if any(lever.sure for lever in levers) else None

    def _alike(self, chosen: list[int], flow: int) -> dict[int, float]:
        """The flows that would do nearly as well in its place, and the MW that each moves for one of its."""
        others = _without(chosen, flow)
        gains, rests = self._gains(others)
        least, group = self._nats(chosen) - math.log(ALIKE_ODDS), {}
        shared, sizes = rests[:, flow] @ rests, np.einsum("ij,ij->j", rests, rests)
        together = np.flatnonzero((shared**2 >= TOGETHER**2 * sizes * sizes[flow]) & (gains > 0))
        for other in _without(together[np.argsort(-gains[together])].tolist(), flow)[:MOST_ALIKE]:
            if self._nats([*others, other]) >= least:
                group[other] = shared[other] / sizes[flow] * self.stds_mw[other] / self.stds_mw[flow]
        return group

    def _table(self, chosen: list[int]) -> Floats:
        """Lessons × (a constant, these flows, the damping)."""
        return np.column_stack([np.ones(len(self.scaled)), self.scaled[:, chosen], self.damping_pct])

    def _likelihoods(self, chosen: list[int]) -> Floats:
        """Logarithms, for each kind of drift, with the slopes and the error's size integrated out."""
        if (key := frozenset(chosen)) in self._known:
            return self._known[key]
        white = self.whiten(self._table(chosen))
        products = white.transpose(0, 2, 1) @ white + np.diag([0, *[USUAL_EFFECT**-2] * len(chosen), 0])
        roots = np.log(np.diagonal(np.linalg.cholesky(products), axis1=1, axis2=2))
        slopes = roots[:, :-1].sum(axis=1) + len(chosen) * math.log(USUAL_EFFECT)
        self._known[key] = -self.whiten.log_sizes - slopes - (len(self.scaled) - 1) * roots[:, -1]
        return self._known[key]

    def _nats(self, chosen: list[int]) -> float:
        return float(np.logaddexp.reduce(self._likelihoods(chosen)))

    def _gains(self, chosen: list[int]) -> tuple[Floats, Floats]:
        """What each further flow would explain under the likeliest drift, and what is new in each."""
        kind = int(self._likelihoods(chosen).argmax())
        if kind not in self._white_flows:
            self._white_flows = {kind: self.whiten(self.scaled, slice(kind, kind + 1))[0]}
        flows, white = self._white_flows[kind], self.whiten(self._table(chosen), slice(kind, kind + 1))[0]
        basis = np.linalg.qr(white[:, :-1])[0]
        rests = flows - basis @ (basis.T @ flows)
        sizes = np.einsum("ij,ij->j", rests, rests)
        is_new = sizes * self.stds_mw**2 > LEAST_MW**2 * np.einsum("ij,ij->j", flows, flows)
        return (white[:, -1] @ rests) ** 2 / np.where(is_new, sizes, np.inf), rests

    def _estimates(self, chosen: list[int]) -> tuple[Floats, Floats, float]:
        """The usual damping and each flow's effect, their standard errors, and the drift's deviation."""
        likelihoods, white = self._likelihoods(chosen), self.whiten(self._table(chosen))
        weights = np.exp(likelihoods - np.logaddexp.reduce(likelihoods))
        products = white.transpose(0, 2, 1) @ white
        inverses = np.linalg.pinv(products[:, :-1, :-1], hermitian=True)
        effects = (inverses @ products[:, :-1, -1:])[:, :, 0]
        left = ((white[:, :, -1] - np.einsum("klc,kc->kl", white[:, :, :-1], effects)) ** 2).sum(axis=1)
        errors = left / (len(self.scaled) - len(chosen) - 3)
        mean = weights @ effects
        variances = errors[:, None] * np.diagonal(inverses, axis1=1, axis2=2) + (effects - mean) ** 2
        return mean, np.sqrt(weights @ variances), math.sqrt(weights @ (errors * self.whiten.drifts))


def _centred(flows_mw: Singles) -> Floats:
    """Zero where a flow was not measured."""
    known = np.isfinite(flows_mw)
    means = np.where(known, flows_mw, 0).sum(axis=0, dtype=float) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, flows_mw - means, 0)


def _without(flows: list[int], flow: int) -> list[int]:
    return [other for other in flows if other != flow]
