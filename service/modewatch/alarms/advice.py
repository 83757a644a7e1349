"""What to do, in words that fit the plant."""

from collections.abc import Sequence

from modewatch.advice.diagnosis import Advice
from modewatch.alarms.wording import listed, title
from modewatch.model.messages import Mode, Move, Notice, Outcome, SustainedSwing
from modewatch.model.settings.zone import StationKind, ZoneSettings
from modewatch.modes.weakness import levels_pct
from modewatch.oscillations.folding import MACHINES_UP_TO_HZ

CHECKS: dict[StationKind, str] = {
    "machine": "have the plant there check its controls",
    "inverter": "have the plant there check its inverters' and its plant controller's settings",
    "hvdc": "have the converter station there check its controls",
    "load": "ask the customer there to stop or smooth what cycles in its load",
}


def for_a_force(swing: SustainedSwing, settings: ZoneSettings) -> str:
    if swing.source_outside:
        return "ask the operator on that side to look for it"
    if not swing.source:
        return "look for a plant or load that has changed its operation"
    kind = settings.station_kinds.get(swing.source, "machine")
    has_governor = kind == "machine" and swing.frequency_hz <= MACHINES_UP_TO_HZ
    return CHECKS[kind] + (
        f", its {swing.likely_control} first" if swing.likely_control and has_governor else ""
    )


def in_general(frequency_hz: float, two_sides: bool, source: str | None, settings: ZoneSettings) -> str:
    """For a weak mode without levers. It has `two_sides` if some stations swing against others."""
    if _is_of_converters(frequency_hz, source, settings):
        return "have the converters' controls there checked, and lower their output or strengthen their grid"
    others = "them" if two_sides else "them and the rest of the system"
    return (
        "no lever is known for it, so try the general remedy: unload the machines at these stations, "
        f"or reduce the transfer between {others}"
    )


def by_its_levers(advice: Advice, mode: Mode, source: str | None, settings: ZoneSettings) -> str:
    """`source` is the station that feeds the swing."""
    expected = f"about {advice.expected_pct:z.1f} %"
    done = f"{what_came_of(advice.outcome)}; " if advice.outcome else ""
    outside = any(move.outside_seen for move in advice.moves)
    doubt = ", though that reaches outside the flows that were seen" * outside
    if advice.verdict == "move":
        return f"{done}{_asked(advice.moves)}, which should give {expected}{doubt}"
    if advice.verdict == "wait":
        return (
            f"{done}the present flows should give {expected}, so hold them until the estimate has caught up"
        )
    if advice.verdict == "too_little_room":
        if not advice.moves:
            return (
                f"{done}the flows explain it, but none of its levers can be moved further; seek other relief"
            )
        return (
            f"{done}the flows explain it, but their limits allow only {expected}: "
            f"{_asked(advice.moves)}, and seek other relief"
        )
    controls = (
        "converters' controls" if _is_of_converters(mode.frequency_hz, source, settings) else "stabilisers"
    )
    cause = "cause" if advice.expected_pct >= levels_pct(mode, settings)[1] else "whole cause"
    where = f"at {source} first" if source else "where it swings most first"
    return (
        f"{done}the flows are not the {cause}, as they would give {expected}; "
        f"have the {controls} checked, {where}, and look for a line that is out"
    )


def gist(advice: Advice, is_advised: bool) -> str:
    """What an operator must hear of anew when it changes. A mode that recovers is not advised on."""
    outcome = advice.outcome and ("moved" if advice.outcome.measured_pct is None else "measured")
    return f"{advice.verdict} {outcome} {advice.targets_mw}" if is_advised else f"recovering {outcome}"


def what_came_of(outcome: Outcome) -> str:
    """
    >>> move = Move(channel="G3.p", from_mw=700, to_mw=500)
    >>> what_came_of(Outcome(moves=[move], expected_pct=6.1, measured_pct=5.8))
    'G3.p has gone from 700 to 500 MW, for which 6.1 % was expected and 5.8 % is measured'
    """
    moves = [
        f"{move.channel} {'has gone ' * (at == 0)}{_span(move)}" for at, move in enumerate(outcome.moves)
    ]
    if outcome.measured_pct is None:
        return f"{listed(moves)}, for which {outcome.expected_pct:z.1f} % is expected"
    return (
        f"{listed(moves)}, for which {outcome.expected_pct:z.1f} % was expected and "
        f"{outcome.measured_pct:z.1f} % is measured"
    )


def little_headroom(mode: Mode, level_pct: float, zone: str) -> Notice:
    rooms = [
        f"{lever.channel} can {'rise' if lever.pct_per_100_mw < 0 else 'fall'} by {lever.headroom_mw:.0f} MW"
        for lever in mode.levers
        if lever.headroom_mw
    ]
    left = f"before it is there, {', or '.join(rooms[:3])}" if rooms else "no headroom is left"
    text = (
        f"{title(mode)} should have {mode.expected_pct:z.1f} % damping at the present flows, "
        f"and its warning level is {level_pct:g} %; {left}."
    )
    return Notice(
        zone=zone, time=0, kind="little_headroom", frequency_hz=mode.frequency_hz, mode=mode.id, text=text
    )


def _is_of_converters(frequency_hz: float, source: str | None, settings: ZoneSettings) -> bool:
    return frequency_hz > MACHINES_UP_TO_HZ or settings.station_kinds.get(source or "") in (
        "inverter",
        "hvdc",
    )


def _asked(moves: Sequence[Move]) -> str:
    """
    >>> _asked([Move(channel="G3.p", from_mw=700, to_mw=500), Move(channel="G1.p", from_mw=700, to_mw=570)])
    'lower G3.p from 700 to 500 MW and G1.p from 700 to 570 MW'
    """
    verbs = ["lower " if move.to_mw < move.from_mw else "raise " for move in moves]
    said = [verb * (verb != before) for verb, before in zip(verbs, ["", *verbs], strict=False)]
    return listed([f"{verb}{move.channel} {_span(move)}" for verb, move in zip(said, moves, strict=True)], 4)


def _span(move: Move) -> str:
    return f"from {move.from_mw:z.0f} to {move.to_mw:z.0f} MW"
