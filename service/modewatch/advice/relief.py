"""The fewest MW that should bring a weak mode back over its level."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from modewatch.advice.flows import Flows
from modewatch.advice.forecast import Forecast, Powers
from modewatch.model.channels import matching
from modewatch.model.messages import Move
from modewatch.model.settings.advice import LearnedLever, MovableFlow

MARGIN_STDS = 1.645  # a move is sized to be enough 19 times in 20
STEP_PCT = 0.1  # moves are tried in steps of this effect
MOST_PCT = 30.0  # and up to this


class Handle(NamedTuple):
    """A lever that can be moved, with how far it can go the right way. Powers are those of its channel."""

    lever: LearnedLever
    now_mw: float
    rooms_mw: tuple[float, float, float]
    """To its usual power, to the end of what was seen, and in all."""
    movable: dict[str, tuple[float, float]]
    """For each flow of its group that an operator can move: its power, and its MW for one of the lever's."""

    @property
    def sign(self) -> float:
        return math.copysign(1, self.lever.pct_per_100_mw)


def handles(levers: Sequence[LearnedLever], flows: Flows, limits: Sequence[MovableFlow]) -> list[Handle]:
    """The surest effect for a MW comes first."""
    found = [handle for lever in levers if (handle := _handle(lever, flows, limits))]
    return sorted(found, key=lambda own: own.lever.std_per_100_mw - abs(own.lever.pct_per_100_mw))


def _handle(lever: LearnedLever, flows: Flows, limits: Sequence[MovableFlow]) -> Handle | None:
    (low_mw, high_mw), now_mw = lever.seen_mw, flows.present(lever.channel)
    sign = math.copysign(1, lever.pct_per_100_mw)
    edge_mw = high_mw if sign > 0 else low_mw
    # A straight line is trusted no further than its own length beyond what was seen.
    room_mw, movable = sign * (edge_mw - now_mw) + high_mw - low_mw, {}
    for channel, share in {lever.channel: 1.0, **lever.alike}.items():
        limit = next((own for own in limits if matching([channel], own.channels)), None)
        if (limit or not limits) and not math.isnan(own_mw := flows.present(channel)):
            movable[channel] = own_mw, share
            end_mw = (limit.max_mw if sign * share > 0 else limit.min_mw) if limit else None
            if end_mw is None and channel == lever.channel and sign * edge_mw <= 0:
                end_mw = 0.0  # a flow that has never reversed, such as a machine's, may be unable to
            if end_mw is not None:
                room_mw = min(room_mw, sign * (end_mw - own_mw) / share)
    if not (movable and room_mw > 0):
        return None
    usual_mw, seen_mw = (min(max(sign * (mw - now_mw), 0), room_mw) for mw in (lever.usual_mw, edge_mw))
    return Handle(lever, now_mw, (min(usual_mw, seen_mw), seen_mw, room_mw), movable)


def plan(free: Sequence[Handle], forecast: Forecast, now_mw: Powers, level_pct: float) -> dict[str, float]:
    """Where each lever should go: the smallest move that is surely enough, or else the largest there is."""
    targets_mw: dict[str, float] = {}
    room_pct = sum(own.rooms_mw[-1] * abs(own.lever.pct_per_100_mw) / 100 for own in free)
    for step in range(math.ceil(min(room_pct, MOST_PCT) / STEP_PCT) + 1):
        targets_mw = _shared_out(free, step * STEP_PCT)
        after_pct, std = forecast.at({**now_mw, **targets_mw})
        if after_pct - MARGIN_STDS * std >= level_pct:
            break
    return targets_mw


def _shared_out(free: Sequence[Handle], gain_pct: float) -> dict[str, float]:
    """Every lever goes back to its usual power before any goes further, and so on through its rooms.

    One lever at its end with the others far from theirs is a dispatch that nobody has seen.
    """
    targets_mw = {}
    for stage in range(3):
        for handle in free:
            start_mw, end_mw = (0, *handle.rooms_mw)[stage : stage + 2]
            if gain_pct > 0 and end_mw > start_mw:
                slope = abs(handle.lever.pct_per_100_mw) / 100
                targets_mw[handle.lever.channel] = _target_mw(
                    handle, min(start_mw + gain_pct / slope, end_mw)
                )
                gain_pct -= slope * (end_mw - start_mw)
    return targets_mw


def still_ahead(free: Sequence[Handle], targets_mw: Powers) -> dict[str, float]:
    """Those of some earlier targets that have not been passed, and can still be reached."""
    return {
        own.lever.channel: targets_mw[own.lever.channel]
        for own in free
        if 0 < own.sign * (targets_mw.get(own.lever.channel, own.now_mw) - own.now_mw) <= own.rooms_mw[-1] + 1
    }


def _target_mw(handle: Handle, step_mw: float) -> float:
    """A round figure, and no further than there is room."""
    low_mw, high_mw = handle.lever.seen_mw
    unit_mw, now_mw = (
        10.0 ** max(math.floor(math.log10(high_mw - low_mw)) - 1, 0),
        handle.sign * handle.now_mw,
    )
    room_mw = handle.rooms_mw[1 if step_mw <= handle.rooms_mw[1] else 2]
    round_mw = math.ceil((now_mw + step_mw) / unit_mw) * unit_mw
    return handle.sign * min(round_mw, max(math.floor(now_mw + room_mw + 1e-6), now_mw))


def moves(free: Sequence[Handle], targets_mw: Powers) -> list[Move]:
    """A group moves as it always has, so that the move works whichever of its flows is the true lever."""
    found: dict[str, Move] = {}
    for handle in free:
        step_mw = targets_mw.get(handle.lever.channel, handle.now_mw) - handle.now_mw
        if handle.sign * step_mw >= 1:
            outside = is_outside(handle.lever, handle.now_mw, handle.now_mw + step_mw)
            for channel, (now_mw, share) in handle.movable.items():
                earlier_mw = found[channel].to_mw if channel in found else now_mw
                to_mw = round(earlier_mw + share * step_mw)
                found[channel] = Move(
                    channel=channel, from_mw=round(now_mw), to_mw=to_mw, outside_seen=outside
                )
    return [move for move in found.values() if move.to_mw != move.from_mw]


def is_outside(lever: LearnedLever, *powers_mw: float) -> bool:
    return not all(lever.seen_mw[0] - 1 <= mw <= lever.seen_mw[1] + 1 for mw in powers_mw)
