"""Finds the two columns of each phasor: a magnitude and an angle, or a real and an imaginary part."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, combinations, pairwise, product

import numpy as np

from modewatch.model.channels import ANGLES
from modewatch.naming.guesses import Guess, GuessedPhasor, Remarks
from modewatch.naming.headers import Label, kind_in, label_of, phasor_part, unit_of
from modewatch.naming.quantities import names_a_magnitude
from modewatch.naming.traits import Series
from modewatch.naming.words import JOINTS, Families, families, stem, words

RECTANGULAR_WORDS = re.compile(r"re(?:al\w*)? im(?:ag\w*)?|r i|x y")
# A rectangular part moves by more than this share of its phasor's size, and so many times as much as that.
LEAST_SWEEP, STEADIER = 0.2, 3.0
NEIGHBOURS = 8  # of a family of names are compared with each other


def join_named_parts(guesses: Sequence[Guess]) -> None:
    """A magnitude and an angle that name the same phasor, though each alone does not show it."""
    parts = {guess: part for guess in guesses if not guess.is_stated and (part := phasor_part(guess.text))}
    owners = {part: guess for guess, part in parts.items()}
    for magnitude, part in parts.items():
        angle = owners.get(part._replace(quantity=part.quantity[0] + "a"))
        if angle and angle is not magnitude and not _is_named_pair(magnitude, angle):
            for guess in (magnitude, angle):
                guess.move(*part[:2])
                guess.read_as(parts[guess].quantity)
            # In v_bay1_v1_m the first symbol is no part of a station's name.
            angle.is_found = words(part.station)[:1] == (part.quantity[0],)


def _is_named_pair(magnitude: Guess, angle: Guess) -> bool:
    is_alike = magnitude.label[:2] == angle.label[:2] and magnitude.quantity[:1] == angle.quantity[:1]
    return is_alike and magnitude.quantity in ("vm", "im") and angle.quantity in ANGLES


def find_rectangular(
    guesses: Sequence[Guess], frequency: Series | None, remarks: Remarks
) -> list[tuple[Guess, Guess]]:
    """Real and imaginary parts. From here on they stand for their magnitude and angle."""
    free = [guess for guess in guesses if guess.quantity in ("", "vm", "im") and not guess.is_placed]
    free = [guess for guess in free if not guess.series.wraps_in]
    related = families(enumerate(guess.text for guess in free))
    pairs, taken = [], set[Guess]()
    for real, imaginary in chain(_by_words(free, related), _by_sweep(free, related, taken, frequency)):
        if not taken.isdisjoint((real, imaginary)):
            continue
        taken.update((real, imaginary))
        if _turns_backwards(real, imaginary, frequency):
            real, imaginary = imaginary, real
            remarks.add("swapped", real, "was read as the real part, or its phasor would turn backwards")
        pairs.append((real, imaginary))
    for pair in pairs:
        _make_polar(*pair)
    return pairs


def _by_words(free: Sequence[Guess], related: Families) -> Iterator[tuple[Guess, Guess]]:
    for family in related:
        reals = [at for at, word in family.items() if word[:1] in ("r", "x")][:NEIGHBOURS]
        for first, second in product(reals, family):
            if not RECTANGULAR_WORDS.fullmatch(f"{family[first]} {family[second]}"):
                continue
            real, imaginary = free[first], free[second]
            # VX and VY may be two buses.
            is_alike = real.series.is_positive and abs(imaginary.series.level / real.series.level - 1) < 0.02
            is_a_phasor = phasor_part(_polar_name(real, imaginary)) or real.quantity
            if is_a_phasor and not (len(family[first]) == 1 and is_alike):
                yield real, imaginary


def _by_sweep(
    free: Sequence[Guess], related: Families, taken: set[Guess], frequency: Series | None
) -> Iterator[tuple[Guess, Guess]]:
    """In unknown words: the two words that most often make a steady phasor. Then neighbouring columns."""
    moving = {guess for guess in free if guess not in taken and _sweeps(guess.series, frequency)}
    if not moving:
        return
    by_words: dict[tuple[str, str], list[tuple[Guess, Guess]]] = defaultdict(list)
    for family in related:
        members = sorted((word, at) for at, word in family.items())
        for (word, at), (other_word, other) in combinations(members[:NEIGHBOURS], 2):
            by_words[word, other_word].append((free[at], free[other]))
    scores = {
        key: sum(_steadiness(*pair, frequency) for pair in pairs[:NEIGHBOURS] if not moving.isdisjoint(pair))
        / min(len(pairs), NEIGHBOURS)
        * len(pairs)
        for key, pairs in by_words.items()
    }
    if scores and scores[best := max(scores, key=scores.__getitem__)]:
        pairs = [pair for pair in by_words[best] if taken.isdisjoint(pair)]
        is_backwards = any(_turns_backwards(*pair, frequency) for pair in pairs[:NEIGHBOURS])
        yield from ((second, first) if is_backwards else (first, second) for first, second in pairs)
    for first, second in pairwise(free):
        if (
            taken.isdisjoint((first, second))
            and {first, second} & moving
            and _steadiness(first, second, frequency)
        ):
            yield first, second


def _sweeps(series: Series, frequency: Series | None) -> bool:
    is_moving = series.is_telling and series.spread > LEAST_SWEEP and not series.no_measurement
    return is_moving and not series.turns_in(frequency)


def _steadiness(first: Guess, second: Guess, frequency: Series | None) -> float:
    """How much steadier than the two the root of their squares' sum is. Zero if they make no phasor."""
    size = Series(first.series.all_times, np.hypot(first.series.column, second.series.column))
    sweeps = [(guess.series.band[2] - guess.series.band[0]) / size.level for guess in (first, second)]
    # With no frequency to turn by, only two parts that both go a long way are beyond doubt.
    sweep = max(sweeps) if frequency else min(sweeps) - 1
    if not sweep > max(LEAST_SWEEP, STEADIER * size.spread):
        return 0.0
    turns = (_angle(*pair).turns_in(frequency) == "deg" for pair in ((first, second), (second, first)))
    return float(np.log(sweep / (size.spread + 1e-4))) if frequency is None or any(turns) else 0.0


def _turns_backwards(real: Guess, imaginary: Guess, frequency: Series | None) -> bool:
    return _angle(imaginary, real).turns_in(frequency) == "deg" and not _angle(real, imaginary).turns_in(
        frequency
    )


def _angle(real: Guess, imaginary: Guess) -> Series:
    return Series(real.series.all_times, np.degrees(np.arctan2(imaginary.series.column, real.series.column)))


def _polar_name(real: Guess, imaginary: Guess, part: str = "Magnitude") -> str:
    """The real part's name, with `part` in place of the word that tells it from the imaginary one."""
    shared = stem(real.text, imaginary.text)
    if real.text[:-1] == imaginary.text[:-1]:  # Vr and Vi
        shared = real.text[:-1].rstrip(JOINTS)
    return f"{shared} {part}".strip()


def _make_polar(real: Guess, imaginary: Guess) -> None:
    size = Series(real.series.all_times, np.hypot(real.series.column, imaginary.series.column))
    real.series, imaginary.series = size, _angle(real, imaginary)
    real.text, imaginary.text = _polar_name(real, imaginary), _polar_name(real, imaginary, "Angle")
    unit = real.label.unit
    label = label_of([real.text, *([unit.symbol] if unit else [])])
    if label.quantity not in ("vm", "im") or "Magnitude" in "".join(label[:2]):
        label = phasor_part(real.text) or Label(real.text, "", "", None)
    real.label = label._replace(unit=unit)
    imaginary.label = Label(*label[:2], (label.quantity or "v")[0] + "a", unit_of("deg"), not label.quantity)


def find_polar(guesses: Sequence[Guess]) -> list[GuessedPhasor]:
    """By their places, then by names that differ in one word, and then by the order of the columns."""
    phasors = list(_by_place(guesses))
    taken = {part for phasor in phasors for part in (phasor.magnitude, phasor.angle)}
    free = [
        guess
        for guess in guesses
        if guess not in taken and not guess.is_placed
        if guess.quantity in (*ANGLES, "vm", "im") or (not guess.quantity and not guess.series.band[0] < 0)
    ]
    if not any(guess.quantity in ANGLES for guess in free):
        return phasors
    groups = [[free[at] for at in family] for family in families(enumerate(guess.text for guess in free))]
    for group in groups:
        for magnitude, angle in _in_step([guess for guess in group if guess not in taken]):
            taken.update((magnitude, angle))
            magnitude.left_out = ""
            phasors.append(_loose(magnitude, angle))
    rest = [guess for guess in free if guess not in taken and not (guess.left_out or _is_named_angle(guess))]
    phasors += [_loose(*pair) for pair in _in_step(rest)]
    return sorted(phasors, key=lambda phasor: phasor.magnitude.column)


def _is_named_angle(guess: Guess) -> bool:
    """With more than a number, so that a magnitude beside it may well be another station's."""
    is_numbered = guess.label.is_any_angle and guess.label.station.isdecimal()
    return guess.quantity in ANGLES and not guess.is_found and not is_numbered


def _by_place(guesses: Sequence[Guess]) -> Iterator[GuessedPhasor]:
    places: dict[tuple[str, str], list[Guess]] = defaultdict(list)
    for guess in guesses:
        places[guess.label[:2]].append(guess)
    for own in places.values():
        magnitudes = [guess for guess in own if guess.quantity in ("vm", "im")]
        angles = [guess for guess in own if guess.quantity in ANGLES]
        for angle in sorted(angles, key=lambda guess: guess.label.is_any_angle):
            fitting = [guess for guess in magnitudes if guess.quantity[0] == angle.quantity[0]]
            if angle.label.is_any_angle:  # with one for each magnitude they go in order, else to the voltage
                fitting = magnitudes if len(angles) >= len(magnitudes) else fitting or magnitudes
            if fitting:
                angles.remove(angle)
                magnitudes.remove(magnitude := fitting[0])
                phasor = GuessedPhasor(magnitude, angle, "", is_loose=angle.is_found)
                phasor.settle(magnitude.quantity[0])
                yield phasor


def _in_step(group: Sequence[Guess]) -> list[tuple[Guess, Guess]]:
    """Each angle with a magnitude, where the columns' order leaves one way to pair them."""
    angles = [guess for guess in group if guess.quantity in ANGLES]
    sizes = [guess for guess in group if guess.quantity not in ANGLES]
    at_column = {guess.column: guess for guess in sizes}
    for side in (-len(angles), len(angles)) if len(sizes) == len(angles) > 1 else ():
        if all(angle.column + side in at_column for angle in angles):
            return _fitting([(at_column[angle.column + side], angle) for angle in angles])
    if len(sizes) == len(angles) == 1:
        return _fitting([(sizes[0], angles[0])])
    for side in (-1, 1):
        if all(angle.column + side in at_column for angle in angles):
            return _fitting([(at_column[angle.column + side], angle) for angle in angles])
    return []


def _fitting(pairs: list[tuple[Guess, Guess]]) -> list[tuple[Guess, Guess]]:
    """Beside an angle that is named in known words, a column in unknown ones may be a speed or a torque."""
    return [
        (magnitude, angle)
        for magnitude, angle in pairs
        if angle.is_found or magnitude.quantity or names_a_magnitude(magnitude) or kind_in(magnitude.text)
        if angle.label.is_any_angle or magnitude.quantity[:1] in ("", angle.quantity[0])
    ]


def _loose(magnitude: Guess, angle: Guess) -> GuessedPhasor:
    kind = magnitude.quantity[:1] or ("" if angle.label.is_any_angle else angle.quantity[0])
    return GuessedPhasor(magnitude, angle, kind, is_loose=True)
