"""Which voltage each current belongs with. A current with another phase's voltage blames the wrong plant."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from modewatch.naming.buses import bus_by_name, bus_by_order
from modewatch.naming.phases import LINE_TO_LINE, NEGATIVE, PHASES, POSITIVE, UNSTATED, ZERO
from modewatch.naming.phasors import MAX_PHASORS, Finding, PhasorChannel, StationPhasors
from modewatch.naming.positive import Sequences


class Pair(NamedTuple):
    """A current and its voltage, or else why it has none."""

    current: PhasorChannel
    voltage: PhasorChannel | None
    why_not: str = ""
    rivals: tuple[PhasorChannel, ...] = ()
    """The buses that it may belong to, where no name tells."""


@dataclass
class Pairing:
    """Of one station."""

    pairs: list[Pair] = field(default_factory=list)
    """Without the currents that another stands for, or that carry no power."""
    voltages: list[PhasorChannel] = field(default_factory=list)
    """Those that a current of the positive sequence may be paired with, the best first."""
    residues: list[PhasorChannel] = field(default_factory=list)
    """Voltages that are no bus's: zero and negative sequences, and what is as small as they are."""


def pair_currents(
    station: StationPhasors, sequences: Sequences, findings: set[Finding], buses: Mapping[str, str]
) -> Pairing:
    """`buses` has the voltages that the samples have shown for some currents, by name."""
    if station.is_too_large:
        own = {phasor.terminal: phasor for phasor in station.voltages}
        why_not = f"the station has over {MAX_PHASORS} phasors"
        return Pairing([Pair(phasor, own.get(phasor.terminal), why_not) for phasor in station.currents])
    voltages = [*(phasor for phasor in sequences.formed if not phasor.is_current), *station.voltages]
    currents = [*(phasor for phasor in sequences.formed if phasor.is_current), *station.currents]
    residues = [
        v for v in voltages if v.mark.phase in (ZERO, NEGATIVE) or Finding("residue", (v,)) in findings
    ]
    live = [phasor for phasor in voltages if phasor not in residues]
    whole = [
        phasor
        for phasor in live
        if phasor.mark.phase in (POSITIVE, UNSTATED) and phasor not in sequences.phases
    ]
    whole.sort(key=lambda phasor: (phasor.terminal != "", phasor.mark.phase != POSITIVE))
    # The positive sequence has the angle of phase A.
    pairing = Pairing([], whole or [v for v in live if v.mark.phase == PHASES[0]], residues if live else [])
    doubt = _doubt(station, whole, findings)
    counted = {phasor.terminal.upper() for phasor in currents if phasor.mark.phase == POSITIVE}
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
    pairing.pairs = [_at_its_bus(pair, pairing.pairs, sequences, buses) for pair in pairing.pairs]
    return pairing


def as_stated(
    pairing: Pairing, station: StationPhasors, sequences: Sequences, stated: Mapping[str, str]
) -> None:
    """Gives each current the voltage that its source states. A formed sequence follows its phases."""
    voltages = {voltage.names[0]: voltage for voltage in station.voltages}
    formed = {phase: positive for positive, phases in sequences.formed.items() for phase in phases}
    for at, pair in enumerate(pairing.pairs):
        own = sequences.formed.get(pair.current, (pair.current,))
        if (name := next(filter(None, (stated.get(phasor.names[0]) for phasor in own)), None)) is None:
            continue
        voltage = voltages.get(name)
        if voltage and pair.current.mark.phase not in PHASES[1:]:
            voltage = formed.get(voltage, voltage)
        why_not = "" if voltage else f"its source gives it {name}, which is not among its station's channels"
        pairing.pairs[at] = Pair(pair.current, voltage, why_not)


def _at_its_bus(pair: Pair, pairs: list[Pair], sequences: Sequences, buses: Mapping[str, str]) -> Pair:
    if not pair.rivals:
        return pair

    def column(phasor: PhasorChannel) -> int:
        return sequences.formed.get(phasor, (phasor,))[0].magnitude

    current, rivals = pair.current, pair.rivals
    place = bus_by_order(column(current), list(map(column, rivals)), [column(own.current) for own in pairs])
    by_order = None if place is None else rivals[place]
    by_name = bus_by_name(current, rivals, is_one_each=False)
    if voltage := by_name or by_order or bus_by_name(current, rivals, len(pairs) == len(rivals)):
        return Pair(current, voltage)
    shown = buses.get(current.names[0])
    return pair._replace(voltage=next((bus for bus in rivals if bus.names[0] == shown), rivals[0]))


def _doubt(station: StationPhasors, whole: list[PhasorChannel], findings: set[Finding]) -> str:
    if any(Finding("in_phase", three.phases) in findings for three in station.named):
        return "the station's voltages are named as three phases, but are not 120° apart"
    neighbours = pairwise(phasor for phasor in station.voltages if phasor.mark.phase in (POSITIVE, UNSTATED))
    if any(Finding("other_phases", pair) in findings and set(pair) <= set(whole) for pair in neighbours):
        return "the station's voltages are of different phases, and their names do not say which"
    return ""


def _pair(current: PhasorChannel, live: list[PhasorChannel], whole: list[PhasorChannel], doubt: str) -> Pair:
    phase = current.mark.phase
    if own := [
        phasor for phasor in live if phasor.terminal == current.terminal and (phasor.terminal or not doubt)
    ]:
        return Pair(current, own[0])
    if doubt:
        return Pair(current, None, doubt)
    fitting = whole
    if phase in PHASES + LINE_TO_LINE:
        fitting = [phasor for phasor in live if phasor.mark.phase == phase] or (
            whole if phase == PHASES[0] else []
        )
    if fitting:
        return Pair(current, fitting[0], rivals=tuple(fitting) if len(fitting) > 1 else ())
    if phase in PHASES + LINE_TO_LINE:
        return Pair(current, None, f"the station has no voltage of phase {phase}")
    if live:
        return Pair(current, None, "the station has no voltage of the positive sequence or of phase A")
    return Pair(current, None, "the station has no voltage phasor")
