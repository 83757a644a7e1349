"""From a configuration's free text to channel names."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from modewatch.c37118.config import Analog, Component, Config, Phasor, Pmu
from modewatch.model.channels import Channel
from modewatch.naming.phases import NEGATIVE, PHASES, POSITIVE, UNSTATED, ZERO, marks_of, plain

_STATED = {
    Component.POSITIVE: POSITIVE,
    Component.NEGATIVE: NEGATIVE,
    **dict(zip((Component.PHASE_A, Component.PHASE_B, Component.PHASE_C), PHASES, strict=True)),
}
_RANKS = {POSITIVE: 0, UNSTATED: 1, NEGATIVE: 3, ZERO: 3}  # and 2 for a phase
POWER_NAMES = {
    "q": re.compile(r"(?<![^\W_])(?:Q|[KM]?VARS?|MX|REACTIVE(?:[ _]?POWER)?)(?![^\W\d_])", re.IGNORECASE),
    "p": re.compile(r"(?<![^\W_])(?:P|[KM]W|WATTS?|(?:ACTIVE|REAL)[ _]?POWER)(?![^\W\d_])", re.IGNORECASE),
}
_TO_MEGA = {r"K(?:W|VARS?)": 1e-3, "WATTS?": 1e-6}


@dataclass(frozen=True)
class StreamColumns:
    """A stream's channels, and the column that each number of a data frame goes to."""

    channels: tuple[str, ...]
    owners: list[int]
    """Each channel's PMU."""
    frequencies: list[int]
    """By PMU. Its ROCOF is the next column."""
    phasors: list[int]
    """By phasor. Its angle is the next column."""
    analogs: list[int]


def name_stations(config: Config, taken: Iterable[str] = ()) -> list[str]:
    """A blank name becomes `PMU<IDCODE>`. One that is repeated, or `taken` already, gains `_<IDCODE>`."""
    used = set(taken)
    wanted = [_tidy(pmu.station) or f"PMU{pmu.id_code}" for pmu in config.pmus]
    names = _Unique(used)
    stations = []
    for name, pmu in zip(wanted, config.pmus, strict=True):
        stations.append(names.claim(f"{name}_{pmu.id_code}" if name in used else name))
    return stations


def name_channels(config: Config, stations: Sequence[str]) -> StreamColumns:
    channels: list[str] = []
    columns = StreamColumns((), [], [], [], [])
    for index, (pmu, station) in enumerate(zip(config.pmus, stations, strict=True)):
        columns.frequencies.append(len(channels))
        channels += [f"{station}.freq", f"{station}.rocof"]
        channels += _name_phasors(pmu, station, len(channels), columns)
        columns.analogs.extend(range(len(channels), len(channels) + len(pmu.analogs)))
        channels += _name_analogs(pmu, station)
        columns.owners.extend([index] * (len(channels) - len(columns.owners)))
    return replace(columns, channels=tuple(channels))


def _name_phasors(pmu: Pmu, station: str, first_column: int, columns: StreamColumns) -> list[str]:
    """Positive sequence first, and voltages before currents: the engine takes a station's first voltage.

    Where each bus is followed by its currents, that order stays, since it tells which belong together.
    """
    kinds = [[at for at, own in enumerate(pmu.phasors) if own.is_current is kind] for kind in (False, True)]
    all_marks = marks_of(*(tuple(_tidy(pmu.phasors[at].name) for at in kind) for kind in kinds))
    ranks, terminals = dict[int, int](), dict[int, str]()
    for kind, marks in zip(kinds, all_marks, strict=True):
        ranks |= {at: _rank(pmu.phasors[at], mark.phase) for at, mark in zip(kind, marks, strict=True)}
        unique = _Unique(set())
        for at in sorted(kind, key=ranks.__getitem__):
            terminals[at] = unique.claim(plain(_tidy(pmu.phasors[at].name)))
    order = list(terminals)
    if re.fullmatch("(v+i+){2,}", "".join("vi"[phasor.is_current] for phasor in pmu.phasors)):
        order.sort(key=lambda at: (ranks[at], at))
    columns_of = {at: first_column + 2 * place for place, at in enumerate(order)}
    columns.phasors.extend(columns_of[at] for at in range(len(pmu.phasors)))
    return [
        Channel(station, terminals[at], "vi"[pmu.phasors[at].is_current] + part).name
        for at in order
        for part in "ma"
    ]


def _rank(phasor: Phasor, named: str) -> int:
    """By what CFG-3 says, or else the name. Zero is also what a device sends that does not fill it in."""
    if phasor.component:
        return _RANKS.get(_STATED[phasor.component], 2)
    return _RANKS.get(named or (UNSTATED if phasor.component is None else ZERO), 2)


def power_scale(analog: Analog) -> float:
    """To MW or Mvar, from the unit that an analog value's name states."""
    units = (
        scale
        for unit, scale in _TO_MEGA.items()
        if re.search(rf"(?i)(?<![^\W_]){unit}(?![^\W\d_])", analog.name)
    )
    return next(units, 1.0)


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
