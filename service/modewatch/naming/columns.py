"""Decides what the columns of a file or a stream are. Names propose, and the samples decide.

In this order:

1. Each name proposes a quantity, and each column's samples are held against it (`quantities`).
2. Two columns that make a phasor are found, by their names' structure or their samples (`parts`).
3. Phasors are grouped into stations (`stations`), and there told apart as voltages and currents (`kinds`).
4. Each power is held against its voltage and current (`powers`).

Where names and samples agree, no step changes anything. The samples show each thing like this:

- A frequency stays within 0.5 Hz of 50 or 60, and within 0.1 Hz of any frequency that is named as one.
- An angle wraps, or turns at the frequency's deviation from nominal. Either also tells degrees from radians.
- A magnitude is positive. Its angle has a name that differs from its own in one word, or stands beside it.
- Rectangular parts go up and down while the root of their squares' sum is steady. The way that they turn
  tells which is the real part.
- A station's voltages are its steadiest phasors, and a current moves at least twice as much.
- A power matches a voltage and a current, for one phase or for three. That gives its unit, and its sign if
  the current is its own. With no phasors, over a million MW are taken for watts.
- A station is a frequency, with the phasors whose names hold its name. Columns that repeat in a pattern are
  one station for each round, and a table with one frequency is one PMU unless its names give several.
"""

from collections.abc import Sequence

import numpy as np

from modewatch.model.channels import ANGLES
from modewatch.model.errors import InputError
from modewatch.naming.guesses import Guess, Remarks
from modewatch.naming.headers import Label, is_unit, label_of, unit_of, without_unit
from modewatch.naming.kinds import settle_kinds
from modewatch.naming.parts import find_polar, find_rectangular, join_named_parts
from modewatch.naming.point_tags import without_point_number
from modewatch.naming.powers import check_powers
from modewatch.naming.quantities import (
    angle_unit,
    check_quantities,
    find_frequencies,
    forget_phase_letters,
    keep_means,
    leave_out_settings,
)
from modewatch.naming.stations import gather, merge_phases, number_repeats, place_lone_angles, regroup
from modewatch.naming.traits import CONSTANT, FLAG, FLAG_LEVELS, PERIODS, Series


def text_of(cells: Sequence[str]) -> str:
    """A header as one name, without its unit."""
    named = [cell for at, cell in enumerate(filter(None, cells)) if not (at and is_unit(cell))]
    return ":".join(without_unit(without_point_number(cell))[0] for cell in named)


def propose(headers: Sequence[Sequence[str]]) -> tuple[list[Label], list[tuple[int, int]]]:
    """What names say by themselves, and which of them are real and imaginary parts."""
    nothing = Series(np.empty(0), np.empty(0))
    guesses = [Guess(at, own[0], text_of(own), label_of(own), nothing) for at, own in enumerate(headers)]
    for guess in guesses:
        guess.is_stated = guess.is_placed = guess.is_plain
    rectangular = decide(guesses, "deg", Remarks())
    return [guess.label for guess in guesses], rectangular


def decide(
    guesses: Sequence[Guess], angles: str | None, remarks: Remarks, *, keeps_flags: bool = False
) -> list[tuple[int, int]]:
    """Corrects the guesses, and gives the columns of real parts with those of their imaginary parts.

    `angles` is the user's unit for angles that state none. `keeps_flags` keeps flags, with no quantity.
    """
    with np.errstate(all="ignore"):
        keep_means(guesses)
        forget_phase_letters(kept := _kept(guesses))
        join_named_parts(kept)
        number_repeats(kept)
        frequency = find_frequencies(kept, remarks)
        rectangular = find_rectangular(kept, frequency, remarks)
        check_quantities(kept, frequency, remarks)
        _settle_angle_units(kept := _kept(kept), frequency, angles, remarks)
        phasors = find_polar([guess for guess in guesses if not guess.left_out or _may_be_coarse(guess)])
        kept = _kept(guesses)
        is_regrouped = regroup(kept, phasors, remarks)
        settle_kinds(phasors, remarks)
        phasors = [phasor for phasor in phasors if phasor.kind]
        merge_phases(kept, phasors)
        place_lone_angles(kept := _kept(kept), phasors, remarks)
        gather(kept, phasors, is_regrouped)
        leave_out_settings(kept)
        check_powers(_kept(kept), phasors, remarks)
    for guess in guesses:
        if keeps_flags and not guess.quantity and guess.left_out in (CONSTANT, FLAG):
            guess.left_out = ""
        if guess.left_out:
            remarks.add(guess.left_out, guess, f"was left out as {guess.left_out}", "STATION.QUANTITY")
    return [(real.column, imaginary.column) for real, imaginary in rectangular]


def _may_be_coarse(guess: Guess) -> bool:
    """A magnitude with few digits looks like a flag, until its angle is found."""
    return guess.left_out in (CONSTANT, FLAG) and guess.series.level > FLAG_LEVELS


def _kept(guesses: Sequence[Guess]) -> list[Guess]:
    return [guess for guess in guesses if not guess.left_out]


def _settle_angle_units(
    guesses: Sequence[Guess], frequency: Series | None, given: str | None, remarks: Remarks
) -> None:
    """A wrap shows an angle's own unit. The other angles of a file share one."""
    angles = [guess for guess in guesses if guess.quantity in ANGLES and not guess.is_unit_given]
    unstated = [guess for guess in angles if guess.label.unit is None or (given and guess.is_found)]
    usual = given or angle_unit(unstated, frequency) or _by_range(unstated, remarks)
    unknown = set(unstated)
    for guess in angles:
        stated = None if guess in unknown or guess.label.unit is None else guess.label.unit.symbol
        unit = (None if stated else given) or guess.series.wraps_in or stated or usual
        if unit != (stated or given or "deg"):
            text = f"turns in {'radians' if unit == 'rad' else 'degrees'}, and was read so"
            remarks.add(unit, guess, text, f"{guess.quantity}:{stated or 'deg'}")
        guess.label = guess.label._replace(unit=unit_of(unit))


def _by_range(angles: Sequence[Guess], remarks: Remarks) -> str:
    """Degrees leave the range of radians. In plain CSV angles are degrees."""
    series = [guess.series.values for guess in angles if len(guess.series.values)]
    is_small = bool(series) and all(np.abs(values).max() < PERIODS["rad"] + 0.01 for values in series)
    if is_small and not all(guess.name.lower().endswith((".va", ".ia")) for guess in angles):
        if remarks.is_live:  # it cannot wait for an answer
            remarks.add(
                "small angles", angles[0], "was read as degrees. For radians, give it scale = 57.29578"
            )
            return "deg"
        raise InputError(
            f"the angles in {angles[0].name!r} may be degrees or radians. Give --angles deg or rad"
        )
    return "deg"
