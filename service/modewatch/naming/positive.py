"""Forms the positive sequence of three phases that came without one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from modewatch.model.block import Floats
from modewatch.naming.phases import LINE_TO_LINE, PHASES, POSITIVE, Mark
from modewatch.naming.phasors import (
    Finding,
    PhasorChannel,
    StationPhasors,
    ThreePhases,
    columns_of,
    complex_values,
    sequences,
)

# From the sequence of the voltages between phases to that of the phases, where they turn A-B-C.
TO_PHASE = np.exp(-1j * np.pi / 6) / np.sqrt(3)


@dataclass
class Sequences:
    """One station's phasors, once it is settled which are three phases of one thing."""

    phases: set[PhasorChannel] = field(default_factory=set)
    """Those that a positive sequence stands for, whether it was sent or is formed."""
    formed: dict[PhasorChannel, tuple[PhasorChannel, ...]] = field(default_factory=dict)
    """Each positive sequence to be formed, with its phases."""


def settle_sequences(
    station: StationPhasors, findings: set[Finding], taken: set[str], first_column: int
) -> Sequences:
    """What is formed gets the columns from `first_column` on, and no name that is `taken`."""
    settled, sets = Sequences(), list(station.named)
    settled.phases = {phase for three in sets for phase in three.phases}
    for three in station.possible:
        if Finding("balanced", three.phases) in findings and settled.phases.isdisjoint(three.phases):
            settled.phases.update(three.phases)
            sets.append(three)
    for kind in (station.voltages, station.currents):
        own = [three for three in sets if three.phases[0] in kind]
        others = [phasor for phasor in kind if phasor not in settled.phases]
        for three in _lacking(own, others):
            column = first_column + 2 * len(settled.formed)
            positive = three.phases[0]._replace(magnitude=column, angle=column + 1, mark=Mark(POSITIVE))
            names = (
                three.positive,
                *(f"{three.positive} pos{n}".strip() for n in ("", *range(2, len(kind) + 2))),
            )
            for terminal in names:
                if taken.isdisjoint((positive := positive._replace(terminal=terminal)).names):
                    taken.update(positive.names)
                    settled.formed[positive] = three.phases
                    break
    return settled


def _lacking(sets: list[ThreePhases], others: list[PhasorChannel]) -> list[ThreePhases]:
    """Where there are as many positive sequences as sets, they belong to the sets whatever their names."""
    if any(three.phases[0].mark.phase in PHASES for three in sets):
        sets = [three for three in sets if three.phases[0].mark.phase not in LINE_TO_LINE]
    names = {phasor.terminal.upper() for phasor in others}
    stems = {three.positive.upper() for three in sets}
    sent = sum(phasor.mark.phase == POSITIVE or phasor.terminal.upper() in stems for phasor in others)
    return [three for three in sets if three.positive.upper() not in names] if sent < len(sets) else []


class PositiveSequences:
    """Works out magnitudes and angles, as further columns."""

    def __init__(self, sets: Sequence[Sequence[PhasorChannel]]) -> None:
        self._columns = columns_of(sets, 3)
        self._factors = np.array(
            [TO_PHASE if three[0].mark.phase in LINE_TO_LINE else 1 for three in sets], complex
        )

    def append(self, values: Floats) -> Floats:
        """Some grids turn A-C-B: the larger sequence is the positive one."""
        if not len(self._factors):
            return values
        abc, acb = sequences(complex_values(values, self._columns))
        positive = np.where(np.abs(acb) > np.abs(abc), acb * self._factors.conj(), abc * self._factors)
        wider = np.empty((len(values), values.shape[1] + 2 * len(self._factors)))
        wider[:, : values.shape[1]] = values
        wider[:, values.shape[1] :: 2] = np.abs(positive)
        wider[:, values.shape[1] + 1 :: 2] = np.angle(positive, deg=True)
        return wider
