"""A stream's phasors by station, and what their samples show that their names do not."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Complexes, Flags, Floats, Ints
from modewatch.model.channels import Channel
from modewatch.naming.phases import POSITIVE, UNSTATED, Mark, marks_of, named_sets, possible_sets

# Three phases are balanced while the other two sequences stay under this share of the positive one.
# Three lines' currents are never so near to being equal and 120° apart.
UNBALANCE = 0.15
# A voltage under this share of its station's largest is a zero sequence or a dead bus. A generator's
# 13.8 kV beside 500 kV is still above it.
RESIDUE = 0.02
# The buses of a station are within a transformer's 30° of each other, and two phases are 120° apart.
OTHER_PHASE_DEG = 75.0
MAX_PHASORS = 256  # of one station. More than any has, and comparing them all would take too long
TURN = np.exp(2j * np.pi / 3)


class PhasorChannel(NamedTuple):
    """A magnitude and its angle."""

    station: str
    terminal: str
    is_current: bool
    magnitude: int
    """Its column."""
    angle: int
    mark: Mark

    @property
    def names(self) -> tuple[str, str]:
        magnitude, angle = ("im", "ia") if self.is_current else ("vm", "va")
        return Channel(*self[:2], magnitude).name, Channel(*self[:2], angle).name


class ThreePhases(NamedTuple):
    """Phasors that are, or may be, the phases A, B and C of one voltage or current."""

    phases: tuple[PhasorChannel, ...]
    positive: str
    """The terminal that their positive sequence would have."""


@dataclass
class StationPhasors:
    """What the names of one station's phasors say."""

    voltages: list[PhasorChannel] = field(default_factory=list)
    currents: list[PhasorChannel] = field(default_factory=list)
    named: list[ThreePhases] = field(default_factory=list)
    possible: list[ThreePhases] = field(default_factory=list)

    @property
    def is_too_large(self) -> bool:
        return len(self.voltages) + len(self.currents) > MAX_PHASORS


def find_phasors(names: Sequence[str]) -> dict[str, StationPhasors]:
    columns = {Channel.parse(name): at for at, name in enumerate(names)}
    found: dict[str, tuple[list[PhasorChannel], list[PhasorChannel]]] = defaultdict(lambda: ([], []))
    for (station, terminal, quantity), at in columns.items():
        angle = columns.get(Channel(station, terminal, quantity[:1] + "a"))
        if quantity in ("vm", "im") and angle is not None:
            phasor = PhasorChannel(station, terminal, quantity == "im", at, angle, Mark(UNSTATED))
            found[station][phasor.is_current].append(phasor)
    return {station: _station(*kinds) for station, kinds in found.items()}


def _station(voltages: list[PhasorChannel], currents: list[PhasorChannel]) -> StationPhasors:
    if (unread := StationPhasors(voltages, currents)).is_too_large:
        return unread
    station = StationPhasors()
    all_marks = marks_of(*(tuple(phasor.terminal for phasor in kind) for kind in (voltages, currents)))
    for given, marks, marked in zip(
        (voltages, currents), all_marks, (station.voltages, station.currents), strict=True
    ):
        marked += [phasor._replace(mark=mark) for phasor, mark in zip(given, marks, strict=True)]
        if len(marked) < 3:
            continue
        sets = named_sets(marks)
        station.named += [
            ThreePhases(tuple(marked[at] for at in three), marks[three[0]].positive) for three in sets
        ]
        joined = {at for three in sets for at in three}
        rest = [phasor for at, phasor in enumerate(marked) if at not in joined]
        for places, stem in possible_sets([phasor.terminal for phasor in rest]):
            station.possible.append(ThreePhases(tuple(rest[at] for at in places), stem))
    return station


def complex_values(values: Floats, columns: Ints) -> Complexes:
    """`columns` has a magnitude's and its angle's column along its last axis."""
    return np.asarray(
        values[:, columns[..., 0]] * np.exp(1j * np.radians(values[:, columns[..., 1]])), complex
    )


def sequences(phases: Complexes) -> tuple[Complexes, Complexes]:
    """Of phases along the last axis, the sequences that turn A-B-C and A-C-B."""
    return phases @ np.array([1, TURN, 1 / TURN]) / 3, phases @ np.array([1, 1 / TURN, TURN]) / 3


def are_balanced(phases: Complexes) -> Flags:
    """Whether the phasors along the last axis are about equal and 120° apart."""
    abc, acb, zero = *map(np.abs, sequences(phases)), np.abs(phases.mean(axis=-1))
    return np.asarray(np.maximum(np.minimum(abc, acb), zero) < UNBALANCE * np.maximum(abc, acb))


def columns_of(groups: Sequence[Sequence[PhasorChannel]], size: int) -> Ints:
    columns = [[(phasor.magnitude, phasor.angle) for phasor in group] for group in groups]
    return np.array(columns, np.int64).reshape(-1, size, 2)


class Finding(NamedTuple):
    """Something that the samples can show of some phasors."""

    kind: str
    """`balanced`, `in_phase`, `residue` or `other_phases`."""
    phasors: tuple[PhasorChannel, ...]


class SampleEvidence:
    """Looks at snapshots now and then. After its first look, a finding changes only if two in a row agree."""

    def __init__(self, stations: Sequence[StationPhasors]) -> None:
        possible = [three.phases for station in stations for three in station.possible]
        named = [three.phases for s in stations for three in s.named if not three.phases[0].is_current]
        buses = [
            [phasor for phasor in s.voltages if phasor.mark.phase in (POSITIVE, UNSTATED)] for s in stations
        ]
        buses = [own for own in buses if len(own) > 1]
        voltages = [(phasor,) for own in buses for phasor in own]
        neighbours = [pair for own in buses for pair in pairwise(own)]
        kinds: dict[str, Sequence[tuple[PhasorChannel, ...]]]
        kinds = {"balanced": possible, "in_phase": named, "residue": voltages, "other_phases": neighbours}
        self._questions = [Finding(kind, group) for kind, groups in kinds.items() for group in groups]
        self._columns = list(map(columns_of, kinds.values(), (3, 3, 1, 2)))
        self._counts = np.array([len(own) for own in buses], np.int64)
        # A current may be unbalanced while it is small, so three phases once seen stay three phases.
        self._lasting = np.arange(len(self._questions)) < len(possible)
        self._answers, self._last = np.zeros((2, len(self._questions)))

    def __bool__(self) -> bool:
        return bool(self._questions)

    @property
    def findings(self) -> set[Finding]:
        return {self._questions[at] for at in np.flatnonzero(self._answers > 0)}

    def look(self, values: Floats) -> bool:
        """Whether the findings have changed. Several snapshots count as one look, by their majority."""
        with np.errstate(all="ignore"):
            votes = np.sign(self._votes(values).sum(axis=0))
        settled = (votes != 0) & ((self._answers == 0) | (votes == self._last))
        before = self._answers > 0
        self._answers = np.where(settled & ~(self._lasting & before), votes, self._answers)
        self._last = np.where(votes != 0, votes, self._last)
        return bool(np.any(before != (self._answers > 0)))

    def _votes(self, values: Floats) -> Floats:
        """Snapshots × questions: 1 for yes, -1 for no, and 0 where a phasor is missing or zero."""
        possible, named, voltages, pairs = groups = [
            complex_values(values, columns) for columns in self._columns
        ]
        in_phase = np.abs(named.mean(axis=-1)) > (1 - UNBALANCE) * np.abs(named).mean(axis=-1)
        sizes = largest = np.abs(voltages[..., 0])
        if len(self._counts):
            starts = np.cumsum(self._counts) - self._counts
            largest = np.repeat(np.fmax.reduceat(sizes, starts, axis=1), self._counts, axis=1)
        ratio = pairs[..., 0] / pairs[..., 1]
        alike = np.abs(np.log(np.abs(ratio))) < UNBALANCE
        other_phases = alike & (np.abs(np.angle(ratio, deg=True)) > OTHER_PHASE_DEG)
        answers = np.hstack([are_balanced(possible), in_phase, sizes < RESIDUE * largest, other_phases])
        known = np.hstack([(np.abs(group) > 0).all(axis=-1) for group in groups])
        return np.where(answers, 1.0, -1.0) * known
