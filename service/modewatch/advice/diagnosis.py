"""Do the flows explain a weak mode, what should be moved, and what has come of the moves so far?"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from modewatch.advice import relief
from modewatch.advice.flows import Flows
from modewatch.model.messages import Mode, Move, Outcome
from modewatch.model.settings.advice import LearnedMode, MovableFlow

STDS_95 = 1.96
# The damping must be so many standard deviations under what the flows give, to blame something else and to
# go on doing so.
BLAME_STDS, STILL_STDS = 3.0, 2.0
MOVED_PCT = 0.5  # a smaller effect is lost in an estimate's error
SETTLED_PCT = 0.25  # what an estimate may still miss of a move, to count as measured after it
STANDS_PCT = 0.75  # advice stands until it is off by this much, as an operator cannot chase an estimate

Verdict = Literal["move", "too_little_room", "wait", "not_the_flows"]


@dataclass(frozen=True)
class Advice:
    """For one weak mode, at one update. The next update's goes on from it."""

    verdict: Verdict
    expected_pct: float
    """What the flows would give: after the moves if there are any, and else now."""
    moves: list[Move]
    outcome: Outcome | None
    targets_mw: dict[str, float]
    """By lever."""
    first_mw: dict[str, float]
    first_pct: float
    """The levers' powers and the damping before anything was moved."""

    @property
    def relief(self) -> list[Move]:
        return self.moves if self.verdict == "move" else []


def expected(learned: LearnedMode, flow_mw: Callable[[str], float]) -> tuple[float, float]:
    """The damping at these flows, and its standard deviation. NaN if a lever is not measured."""
    offsets = [(lever, (flow_mw(lever.channel) - lever.usual_mw) / 100) for lever in learned.levers]
    change_pct = sum(lever.pct_per_100_mw * offset for lever, offset in offsets)
    errors_pct = [lever.std_per_100_mw * offset for lever, offset in offsets]
    return learned.usual_pct + change_pct, math.hypot(
        learned.scatter_pct, relief.BEND * change_pct, *errors_pct
    )


def advise(
    mode: Mode,
    level_pct: float,
    learned: LearnedMode,
    flows: Flows,
    limits: Sequence[MovableFlow],
    before: Advice | None,
) -> Advice | None:
    """None while a lever is not measured."""
    now_pct, _ = expected(learned, flows.present)
    then_pct, then_std = expected(learned, lambda channel: flows.mean(channel, mode.window_s))
    if math.isnan(now_pct + then_pct):
        return None
    measured_std = (mode.damping_ci_pct[1] - mode.damping_ci_pct[0]) / 2 / STDS_95
    gap_pct, gap_std = then_pct - mode.damping_pct, math.hypot(then_std, measured_std)
    stds = STILL_STDS if before and before.verdict == "not_the_flows" else BLAME_STDS
    # Flows that account for most of the fall are its cause, even if the line has bent.
    is_unexplained = gap_pct > max(stds * gap_std, learned.usual_pct - then_pct)

    # The estimate lags, so what the flows have done since is added. They may lower it, but never talk it up.
    trust = (measured_std / gap_std) ** 2
    present_pct = mode.damping_pct + trust * min(gap_pct, 0) + now_pct - then_pct
    std_pct = measured_std * then_std / gap_std

    now_mw = {lever.channel: flows.present(lever.channel) for lever in learned.levers}
    first_mw, first_pct = (before.first_mw, before.first_pct) if before else (now_mw, present_pct)
    moved_pct = now_pct - expected(learned, lambda channel: first_mw.get(channel, now_mw[channel]))[0]
    outcome = None
    if moved_pct >= (MOVED_PCT / 2 if before and before.outcome else MOVED_PCT):
        is_measured = abs(now_pct - then_pct) <= SETTLED_PCT * (2 if _was_measured(before) else 1)
        outcome = Outcome(
            moves=_made(learned, first_mw, now_mw),
            expected_pct=round(first_pct + moved_pct, 1),
            measured_pct=round(mode.damping_pct, 1) if is_measured else None,
        )
    elif moved_pct <= 0 or not before:  # it is still getting worse
        first_mw, first_pct = now_mw, present_pct

    if is_unexplained:
        return Advice("not_the_flows", then_pct, [], outcome, {}, first_mw, first_pct)
    free, lack_pct = relief.handles(learned.levers, flows, limits), level_pct - present_pct
    targets_mw = _standing(free, before, lack_pct, std_pct) or relief.plan(free, lack_pct, std_pct)
    moves, gain_pct = relief.moves(free, targets_mw), relief.effect(free, targets_mw, std_pct)[0]
    if lack_pct < 0 and (gain_pct < STANDS_PCT or (before and before.verdict == "wait")):
        return Advice("wait", present_pct, [], outcome, targets_mw, first_mw, first_pct)
    verdict: Verdict = "move" if moves and gain_pct >= lack_pct else "too_little_room"
    return Advice(verdict, present_pct + gain_pct, moves, outcome, targets_mw, first_mw, first_pct)


def _was_measured(before: Advice | None) -> bool:
    return bool(before and before.outcome and before.outcome.measured_pct is not None)


def _standing(
    free: Sequence[relief.Handle], before: Advice | None, lack_pct: float, std_pct: float
) -> dict[str, float]:
    """The earlier targets, if they can still be reached and would do about as well as new ones."""
    rooms = {own.lever.channel: own for own in free}
    if not before or not all(
        channel in rooms and rooms[channel].sign * (mw - rooms[channel].now_mw) <= rooms[channel].room_mw + 1
        for channel, mw in before.targets_mw.items()
    ):
        return {}
    # A lever that has gone past its target is not asked back.
    ahead = {c: mw for c, mw in before.targets_mw.items() if rooms[c].sign * (mw - rooms[c].now_mw) > 0}
    old_pct, new_pct = (
        relief.effect(free, targets_mw, std_pct)[0]
        for targets_mw in (ahead, relief.plan(free, lack_pct, std_pct))
    )
    return ahead if abs(old_pct - new_pct) < STANDS_PCT and old_pct >= min(lack_pct, new_pct) - 1e-6 else {}


def _made(learned: LearnedMode, first_mw: Mapping[str, float], now_mw: Mapping[str, float]) -> list[Move]:
    """Those that count for a fair part of the least effect that is told."""
    ends = [
        (own, first_mw.get(own.channel, now_mw[own.channel]), now_mw[own.channel]) for own in learned.levers
    ]
    return [
        Move(
            channel=lever.channel,
            from_mw=round(from_mw),
            to_mw=round(to_mw),
            outside_seen=relief.is_outside(lever, from_mw, to_mw),
        )
        for lever, from_mw, to_mw in ends
        if abs(lever.pct_per_100_mw * (to_mw - from_mw) / 100) >= MOVED_PCT / 2 / len(ends)
    ]
