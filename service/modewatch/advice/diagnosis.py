"""Do the flows explain a weak mode, what should be moved, and what has come of the moves so far?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from modewatch.advice import relief
from modewatch.advice.flows import Flows
from modewatch.advice.forecast import Forecast, Powers, expected_pct
from modewatch.model.messages import Mode, Move, Outcome
from modewatch.model.settings.advice import LearnedMode, MovableFlow
from modewatch.modes.tracker import STDS_95

# The damping must be so many standard deviations under what the flows give, to blame something else and to
# go on doing so.
BLAME_STDS, STILL_STDS = 3.0, 2.0
NOTICED_PCT = 0.5  # a smaller effect is lost in an estimate's error
STANDS_PCT = 0.75  # advice stands until it is off by this much, as an operator cannot chase an estimate

Verdict = Literal["move", "too_little_room", "wait", "not_the_flows"]


@dataclass(frozen=True)
class Advice:
    """For one weak mode, at one update. The next update's goes on from it."""

    verdict: Verdict
    expected_pct: float
    """What the flows would give: after the moves if there are any, and else now."""
    moves: list[Move]
    targets_mw: dict[str, float]
    """By lever."""
    outcome: Outcome | None
    first_mw: dict[str, float]
    first: Forecast
    """The levers' powers before any was moved, and what was known then."""

    @property
    def relief(self) -> list[Move]:
        return self.moves if self.verdict == "move" else []


def present_mw(learned: LearnedMode, flows: Flows) -> dict[str, float]:
    """A sure lever that is not measured is NaN, and any other is left out."""
    powers = [(lever, flows.present(lever.channel)) for lever in learned.levers]
    return {lever.channel: mw for lever, mw in powers if lever.sure or not math.isnan(mw)}


def advise(
    mode: Mode,
    level_pct: float,
    learned: LearnedMode,
    flows: Flows,
    limits: Sequence[MovableFlow],
    before: Advice | None,
) -> Advice | None:
    """None while a lever is not measured."""
    now_mw = present_mw(learned, flows)
    then_mw = {channel: flows.mean(channel, mode.window_s) for channel in now_mw}
    if math.isnan(sum(now_mw.values()) + sum(then_mw.values())):
        return None
    measured_std = (mode.damping_ci_pct[1] - mode.damping_ci_pct[0]) / 2 / STDS_95
    forecast = Forecast(learned, then_mw, mode.damping_pct, measured_std)
    before = before if before and before.first_mw.keys() == now_mw.keys() else None
    past = _so_far(forecast, now_mw, level_pct, before)
    # An estimate is swayed most by its weakest minutes, which swing most. Flows that have just got worse
    # may thus explain it already.
    worst_mw = min(then_mw, now_mw, key=lambda flows_mw: expected_pct(learned, flows_mw))
    if _is_unexplained(replace(forecast, then_mw=worst_mw), before):
        return Advice("not_the_flows", expected_pct(learned, worst_mw), [], {}, *past)

    free, present_pct = relief.handles(learned.sure_levers, flows, limits), forecast.at(now_mw)[0]
    targets_mw = relief.plan(free, forecast, now_mw, level_pct)
    after_pct = forecast.at(now_mw | targets_mw)[0]
    if before and (earlier_mw := relief.still_ahead(free, before.targets_mw)):
        earlier_pct = forecast.at(now_mw | earlier_mw)[0]
        if abs(earlier_pct - after_pct) < STANDS_PCT and earlier_pct >= min(
            level_pct + NOTICED_PCT, after_pct
        ):
            targets_mw, after_pct = earlier_mw, earlier_pct
    was_waiting = before and before.verdict == "wait"
    if present_pct > level_pct and (was_waiting or after_pct - present_pct < STANDS_PCT):
        return Advice("wait", present_pct, [], {}, *past)
    moves = relief.moves(free, targets_mw)
    verdict: Verdict = "move" if moves and after_pct >= level_pct else "too_little_room"
    return Advice(verdict, after_pct, moves, targets_mw, *past)


def _is_unexplained(forecast: Forecast, before: Advice | None) -> bool:
    """Flows that account for most of the fall are its cause, however much is left over."""
    (surprise_pct, std), learned = forecast.surprise, forecast.learned
    stds = STILL_STDS if before and before.verdict == "not_the_flows" else BLAME_STDS
    return -surprise_pct > max(stds * std, learned.usual_pct - expected_pct(learned, forecast.then_mw))


def _so_far(
    forecast: Forecast, now_mw: dict[str, float], level_pct: float, before: Advice | None
) -> tuple[Outcome | None, dict[str, float], Forecast]:
    """The last three fields of an advice. What has once been told is told down to half its threshold."""
    learned, now_pct = forecast.learned, expected_pct(forecast.learned, now_mw)
    if before is None:
        return None, now_mw, forecast
    moved_pct, told = now_pct - expected_pct(learned, before.first_mw), before.outcome
    margin_pct = STDS_95 * forecast.measured_std
    if moved_pct < NOTICED_PCT / (2 if told else 1):
        # An estimate that has begun to recover would make the move seem to promise more than it did.
        first = forecast if forecast.measured_pct + margin_pct < level_pct else before.first
        return None, now_mw if moved_pct <= 0 else before.first_mw, first
    missed_pct = abs(now_pct - expected_pct(learned, forecast.then_mw))  # by an estimate that lags
    is_measured = missed_pct < NOTICED_PCT / (1 if told and told.measured_pct is not None else 2)
    is_measured |= forecast.measured_pct - margin_pct > level_pct  # no lag makes a weak mode look sound
    outcome = Outcome(
        moves=_made(learned, before.first_mw, now_mw),
        expected_pct=round(before.first.at(now_mw)[0], 1),
        measured_pct=round(forecast.measured_pct, 1) if is_measured else None,
    )
    return outcome, before.first_mw, before.first


def _made(learned: LearnedMode, first_mw: Powers, now_mw: Powers) -> list[Move]:
    """Those that count for a fair part of the least effect that is told."""
    ends = [
        (lever, first_mw[lever.channel], now_mw[lever.channel])
        for lever in learned.levers
        if lever.channel in now_mw
    ]
    return [
        Move(
            channel=lever.channel,
            from_mw=round(from_mw),
            to_mw=round(to_mw),
            outside_seen=relief.is_outside(lever, from_mw, to_mw),
        )
        for lever, from_mw, to_mw in ends
        if abs(lever.pct_per_100_mw * (to_mw - from_mw) / 100) >= NOTICED_PCT / 2 / len(ends)
    ]
