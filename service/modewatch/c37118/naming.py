"""From a configuration's free text to channel names, and which phasors are three phases of one thing."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from modewatch.c37118.config import Component, Config, Phasor, Pmu
from modewatch.model.channels import Channel

PHASES = (Component.PHASE_A, Component.PHASE_B, Component.PHASE_C)
PHASE_MARKS = dict(zip(("A", "B", "C", "L1", "L2", "L3"), PHASES * 2, strict=True))
# VA, BUS1_VB, IAWPM, Phase C and UL1. Not BUS A or IL1, which may well be a bus and a line.
PHASE_NAME = re.compile(r"(?<![A-Z])(?:(?:[VUI]|PHASE|PHS?)[ _-]?([ABC])|[VU][ _-]?(L[123]))", re.IGNORECASE)
POSITIVE_NAME = re.compile(r"(?<![A-Z])(?:[VUI][ _-]?(?:1(?!\d)|\+|POS|P\b)|POS)", re.IGNORECASE)
# A name that says no more than the quantity does.
BARE_NAME = re.compile(r"(?:[VUI]|VOLTAGE|CURRENT)?[ _-]?(?:1|\+|POS)?", re.IGNORECASE)
POWER_NAMES = {
    "q": re.compile(r"(?<![^\W_])(?:Q|[KM]?VARS?|REACTIVE(?:[ _]?POWER)?)(?![^\W\d_])", re.IGNORECASE),
    "p": re.compile(r"(?<![^\W_])(?:P|[KM]W|WATTS?|(?:ACTIVE|REAL)[ _]?POWER)(?![^\W\d_])", re.IGNORECASE),
}


@dataclass(frozen=True)
class Naming:
    """A stream's channels, and the column that each number of a data frame goes to."""

    channels: tuple[str, ...]
    owners: list[int]
    """Each channel's PMU."""
    frequencies: list[int]
    """By PMU. Its ROCOF is the next column."""
    phasors: list[int]
    """By phasor. Its angle is the next column."""
    analogs: list[int]
    computed: list[tuple[int, ...]]
    """For each positive sequence that is to be computed: its column, then those of phases A, B and C."""


def name_stations(config: Config, taken: Iterable[str] = ()) -> list[str]:
    """A blank name becomes `PMU<IDCODE>`. One that is repeated, or `taken` already, gains `_<IDCODE>`."""
    used = set(taken)
    wanted = [_tidy(pmu.station) or f"PMU{pmu.id_code}" for pmu in config.pmus]
    names = _Unique(used)
    stations = []
    for name, pmu in zip(wanted, config.pmus, strict=True):
        stations.append(names.claim(f"{name}_{pmu.id_code}" if name in used else name))
    return stations


def name_channels(config: Config, stations: Sequence[str]) -> Naming:
    channels: list[str] = []
    naming = Naming((), [], [], [], [], [])
    for index, (pmu, station) in enumerate(zip(config.pmus, stations, strict=True)):
        naming.frequencies.append(len(channels))
        channels += [f"{station}.freq", f"{station}.rocof"]
        channels += _name_phasors(pmu, station, len(channels), naming)
        naming.analogs.extend(range(len(channels), len(channels) + len(pmu.analogs)))
        channels += _name_analogs(pmu, station)
        naming.owners.extend([index] * (len(channels) - len(naming.owners)))
    return replace(naming, channels=tuple(channels))


def _name_phasors(pmu: Pmu, station: str, first_column: int, naming: Naming) -> list[str]:
    """Voltages before currents, and positive sequence first: the engine takes a station's first voltage."""
    computed = _missing_positive_sequences(pmu.phasors)
    phasors = [*pmu.phasors, *(phasor for phasor, _ in computed)]
    order = sorted(range(len(phasors)), key=lambda index: (phasors[index].is_current, _rank(phasors[index])))
    column = {index: first_column + 2 * place for place, index in enumerate(order)}
    naming.phasors.extend(column[index] for index in range(len(pmu.phasors)))
    for index, (_, phases) in enumerate(computed, len(pmu.phasors)):
        naming.computed.append(tuple(column[part] for part in (index, *phases)))
    terminals = {False: _Unique(set()), True: _Unique(set())}
    names = []
    for phasor in (phasors[index] for index in order):
        wanted = _tidy(phasor.name)
        terminal = terminals[phasor.is_current].claim("" if BARE_NAME.fullmatch(wanted) else wanted)
        quantities = ("im", "ia") if phasor.is_current else ("vm", "va")
        names += [Channel(station, terminal, quantity).name for quantity in quantities]
    return names


def _component(phasor: Phasor) -> Component | None:
    """What CFG-3 says, or else the name. Zero is also what a device sends that does not fill it in."""
    if phasor.component:
        return phasor.component
    if mark := PHASE_NAME.search(phasor.name):
        return PHASE_MARKS[(mark[1] or mark[2]).upper()]
    return Component.POSITIVE if POSITIVE_NAME.search(phasor.name) else phasor.component


def _rank(phasor: Phasor) -> int:
    component = _component(phasor)
    return (
        0 if component is Component.POSITIVE else 1 if component is None else 2 if component in PHASES else 3
    )


def _missing_positive_sequences(phasors: Sequence[Phasor]) -> list[tuple[Phasor, tuple[int, ...]]]:
    """For each set of three phases that came without one: a stand-in, and the phases' positions."""
    sets: dict[tuple[bool, str, int], dict[Component, int]] = {}
    seen: Counter[tuple[bool, str, Component]] = Counter()
    for index, phasor in enumerate(phasors):
        if (phase := _component(phasor)) in PHASES:
            kind = (phasor.is_current, _positive_name(phasor.name))
            sets.setdefault((*kind, seen[*kind, phase]), {})[phase] = index
            seen[*kind, phase] += 1
    whole = {key: phases for key, phases in sets.items() if len(phases) == len(PHASES)}
    given = [(p.is_current, p.name.upper()) for p in phasors if _component(p) is Component.POSITIVE]
    # Where there are as many positive sequences as sets, they belong to the sets whatever their names.
    lacking = Counter(key[0] for key in whole) - Counter(is_current for is_current, _ in given)
    names = set(given)
    return [
        (Phasor(name, is_current, component=Component.POSITIVE), tuple(phases[phase] for phase in PHASES))
        for (is_current, name, _), phases in whole.items()
        if lacking[is_current] and (is_current, name.upper()) not in names
    ]


def _positive_name(phase_name: str) -> str:
    """
    >>> _positive_name("BUS2_VB"), _positive_name("IAWPM")
    ('BUS2_V1', 'I1WPM')
    """
    mark = PHASE_NAME.search(phase_name)
    if mark is None:
        return ""
    start, end = mark.span(1 if mark[1] else 2)
    return f"{phase_name[:start]}1{phase_name[end:]}"


def _name_analogs(pmu: Pmu, station: str) -> list[str]:
    terminals = {"p": _Unique(set()), "q": _Unique(set())}
    terminals[""] = _Unique({"freq", "rocof", "vm", "va", "im", "ia"})  # these would pass for quantities
    names = []
    for number, analog in enumerate(pmu.analogs, 1):
        quantity = next((key for key, pattern in POWER_NAMES.items() if pattern.search(analog.name)), "")
        if quantity:
            terminal = _tidy(POWER_NAMES[quantity].sub("", analog.name)).strip(" _-:()[]")
        else:
            terminal = _tidy(analog.name) or f"analog{number}"
        names.append(Channel(station, terminals[quantity].claim(terminal), quantity).name)
    return names


def _tidy(name: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in name)
    return " ".join(printable.split()).replace(".", "_")


class _Unique:
    """Hands out names, numbering those that are asked for again."""

    def __init__(self, used: set[str]) -> None:
        self._used = used
        self._repeats: Counter[str] = Counter()

    def claim(self, wanted: str) -> str:
        name = wanted
        while name in self._used:
            self._repeats[wanted] += 1
            name = f"{wanted}_{self._repeats[wanted] + 1}" if wanted else str(self._repeats[wanted] + 1)
        self._used.add(name)
        return name
