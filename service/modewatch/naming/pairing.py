"""Which voltage each current belongs with. A current with another phase's voltage blames the wrong plant."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from modewatch.naming.phases import LINE_TO_LINE, NEGATIVE, PHASES, POSITIVE, UNSTATED, ZERO, without_kind
from modewatch.naming.phasors import MAX_PHASORS, Finding, PhasorChannel, StationPhasors
from modewatch.naming.positive import Sequences


class Pair(NamedTuple):
    """A current and its voltage, or else why it has none."""

    current: PhasorChannel
    voltage: PhasorChannel | None
    why_not: str = ""


@dataclass
class Pairing:
    """Of one station."""

    pairs: list[Pair] = field(default_factory=list)
    """Without the currents that another stands for, or that carry no power."""
    voltages: list[PhasorChannel] = field(default_factory=list)
    """Those that a current of the positive sequence may be paired with, the best first."""
    residues: list[PhasorChannel] = field(default_factory=list)
    """Voltages that are no bus's: zero and negative sequences, and what is as small as they are."""


def pair_currents(station: StationPhasors, sequences: Sequences, findings: set[Finding]) -> Pairing:
    if station.is_too_large:
        own = {one.terminal: one for one in station.voltages}
        why_not = f"the station has over {MAX_PHASORS} phasors"
        return Pairing([Pair(one, own.get(one.terminal), why_not) for one in station.currents])
    voltages = [*(one for one in sequences.formed if not one.is_current), *station.voltages]
    currents = [*(one for one in sequences.formed if one.is_current), *station.currents]
    residues = [
        v for v in voltages if v.mark.phase in (ZERO, NEGATIVE) or Finding("residue", (v,)) in findings
    ]
    live = [one for one in voltages if one not in residues]
    whole = [one for one in live if one.mark.phase in (POSITIVE, UNSTATED) and one not in sequences.phases]
    whole.sort(key=lambda one: (one.terminal != "", one.mark.phase != POSITIVE))
    # The positive sequence has the angle of phase A.
    pairing = Pairing([], whole or [v for v in live if v.mark.phase == PHASES[0]], residues if live else [])
    doubt = _doubt(station, whole, findings)
    counted = {one.terminal.upper() for one in currents if one.mark.phase == POSITIVE}
    for current in currents:
        phase, positive = current.mark.phase, current.mark.positive.upper()
        if (
            current in sequences.phases
            or phase in (ZERO, NEGATIVE)
            or (phase in PHASES and positive in counted)
        ):
            continue
        pair = _pair(current, live, pairing.voltages, doubt)
        pairing.pairs.append(pair)
        if phase in PHASES and pair.voltage:
            counted.add(positive)
    return pairing


def _doubt(station: StationPhasors, whole: list[PhasorChannel], findings: set[Finding]) -> str:
    if any(Finding("in_phase", one.phases) in findings for one in station.named):
        return "the station's voltages are named as three phases, but are not 120° apart"
    neighbours = pairwise(one for one in station.voltages if one.mark.phase in (POSITIVE, UNSTATED))
    if any(Finding("other_phases", pair) in findings and set(pair) <= set(whole) for pair in neighbours):
        return "the station's voltages are of different phases, and their names do not say which"
    return ""


def _pair(current: PhasorChannel, live: list[PhasorChannel], whole: list[PhasorChannel], doubt: str) -> Pair:
    phase = current.mark.phase
    if own := [one for one in live if one.terminal == current.terminal and (one.terminal or not doubt)]:
        return Pair(current, own[0])
    if doubt:
        return Pair(current, None, doubt)
    fitting = whole
    if phase in PHASES + LINE_TO_LINE:
        fitting = [one for one in live if one.mark.phase == phase] or (whole if phase == PHASES[0] else [])
    if fitting:
        stem = without_kind(current.terminal)
        return Pair(
            current, next((v for v in fitting if stem and without_kind(v.terminal) == stem), fitting[0])
        )
    if phase in PHASES + LINE_TO_LINE:
        return Pair(current, None, f"the station has no voltage of phase {phase}")
    if live:
        return Pair(current, None, "the station has no voltage of the positive sequence or of phase A")
    return Pair(current, None, "the station has no voltage phasor")
