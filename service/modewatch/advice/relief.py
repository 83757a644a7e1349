"""The fewest MW that should bring a weak mode back over its level."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from modewatch.advice.flows import Flows
from modewatch.model.channels import matching
from modewatch.model.messages import Move
from modewatch.model.settings.advice import LearnedLever, MovableFlow

MARGIN_STDS = 1.645  # a move is sized to be enough 19 times in 20
BEND = 0.15  # of a move's effect, as a standard deviation: damping is not quite linear in the flows
ROUNDS = 6  # a larger move is less sure, and needs a larger margin in turn


class Handle(NamedTuple):
    """A lever that can be moved, with how far it can go the right way. Powers are those of its channel."""

    lever: LearnedLever
    now_mw: float
    seen_room_mw: float
    """Within the flows that were seen."""
    room_mw: float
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
    seen_room_mw = sign * (edge_mw - now_mw)
    # A straight line is trusted no further than its own length beyond what was seen.
    room_mw, movable = seen_room_mw + high_mw - low_mw, {}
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
    return Handle(lever, now_mw, min(max(seen_room_mw, 0), room_mw), room_mw, movable)


def effect(free: Sequence[Handle], targets_mw: Mapping[str, float], std_pct: float) -> tuple[float, float]:
    """The damping gained by going to these powers, and the margin that its errors and `std_pct` call for."""
    steps = [(own.lever, targets_mw.get(own.lever.channel, own.now_mw) - own.now_mw) for own in free]
    gain_pct = sum(lever.pct_per_100_mw * mw / 100 for lever, mw in steps)
    errors_pct = [lever.std_per_100_mw * mw / 100 for lever, mw in steps]
    return gain_pct, MARGIN_STDS * math.hypot(std_pct, BEND * gain_pct, *errors_pct)


def plan(free: Sequence[Handle], lack_pct: float, std_pct: float) -> dict[str, float]:
    """Where each lever should go, to make up as far as it can for a `lack_pct` that is known to `std_pct`.

    It goes outside the flows that were seen only once no lever has room left inside them.
    """
    targets_mw: dict[str, float] = {}
    for _ in range(ROUNDS):
        wanted_pct, steps_mw = lack_pct + effect(free, targets_mw, std_pct)[1], [0.0] * len(free)
        for outside in (False, True):
            for at, handle in enumerate(free):
                slope = abs(handle.lever.pct_per_100_mw) / 100
                room_mw = (handle.room_mw if outside else handle.seen_room_mw) - steps_mw[at]
                step_mw = min(max(wanted_pct - 1e-9, 0) / slope, room_mw)
                steps_mw[at] += step_mw
                wanted_pct -= step_mw * slope + 1e-9
        targets_mw = {
            handle.lever.channel: _target_mw(handle, mw)
            for handle, mw in zip(free, steps_mw, strict=True)
            if mw
        }
    return targets_mw


def _target_mw(handle: Handle, step_mw: float) -> float:
    """A round figure, and no further than there is room."""
    low_mw, high_mw = handle.lever.seen_mw
    unit_mw, now_mw = (
        10.0 ** max(math.floor(math.log10(high_mw - low_mw)) - 1, 0),
        handle.sign * handle.now_mw,
    )
    room_mw = handle.seen_room_mw if step_mw <= handle.seen_room_mw else handle.room_mw
    round_mw = math.ceil((now_mw + step_mw) / unit_mw) * unit_mw
    return handle.sign * min(round_mw, max(math.floor(now_mw + room_mw + 1e-6), now_mw))


def moves(free: Sequence[Handle], targets_mw: Mapping[str, float]) -> list[Move]:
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
