"""Holds each column's name against its own samples."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from modewatch.model.channels import ANGLES
from modewatch.naming.frequencies import GRID_HZ
from modewatch.naming.guesses import Guess, Remarks
from modewatch.naming.headers import label_of
from modewatch.naming.traits import CONSTANT, COUNTER, FLAG, FLAG_LEVELS, PERIODS, Series
from modewatch.naming.words import MAGNITUDE_WORD, families, without, words

MEANS = {"mean", "avg", "average"}
OTHER_FIGURES = {"min", "max", "minimum", "maximum", "count", "std", "stddev"}
NEXT_LETTERS = {"va": "vb", "ia": "ib", "p": "n"}
ONE_GRID_HZ = 0.1  # the frequencies of one grid are closer than this
STEADY = 0.2  # of its level: a voltage moves by less, nine tenths of the time


def keep_means(guesses: Sequence[Guess]) -> None:
    """Of several figures for each window of one stream, the mean stands for it."""
    named = [guess for guess in guesses if not (MEANS | OTHER_FIGURES).isdisjoint(words(guess.text))]
    for family in families((at, guess.text) for at, guess in enumerate(named)):
        means = [named[at] for at, word in family.items() if word in MEANS]
        others = [named[at] for at, word in family.items() if word in OTHER_FIGURES]
        if len(means) != 1 or not others or MEANS.isdisjoint(own := words((mean := means[0]).text)):
            continue
        for other in others:
            other.left_out = "" if other.is_placed else "another figure of a stream whose mean is read"
        at = max(at for at, word in enumerate(own) if word in MEANS)
        mean.text = without(mean.text, at, at + 1)
        if not mean.is_stated:
            mean.label = label_of([mean.text, *([mean.label.unit.symbol] if mean.label.unit else [])])


def forget_phase_letters(guesses: Sequence[Guess]) -> None:
    """`VA` beside `VB` is a phase and no angle, and `P` beside `N` is a sequence and no power."""
    known = {words(guess.text) for guess in guesses}
    for guess in guesses:
        other = NEXT_LETTERS.get(guess.quantity)
        if other and guess.label.is_weak and not guess.is_stated:
            sibling = tuple(other if word == guess.quantity else word for word in words(guess.text))
            if sibling in known:
                guess.forget()


def find_frequencies(guesses: Sequence[Guess], remarks: Remarks) -> Series | None:
    """Reads as a frequency what stays near nominal. Gives one that angles can be held against."""
    frequency = _grid_frequency(guesses)
    for guess in guesses:
        if guess.quantity or guess.series.no_measurement or not guess.series.nominal_hz:
            continue
        is_far = frequency is not None and abs(guess.series.level - frequency.level) > ONE_GRID_HZ
        if not is_far and not names_a_magnitude(guess):
            guess.read_as("freq")
            guess.is_found = True
            remarks.add("frequencies", guess, "stays by 50 or 60, so it was read as a frequency", "skip")
    return frequency or _grid_frequency(guesses)


def _grid_frequency(guesses: Sequence[Guess]) -> Series | None:
    series = (guess.series for guess in guesses if guess.quantity == "freq" and guess.series.is_telling)
    return next((own for own in series if GRID_HZ[0] < own.band[0] and own.band[2] < GRID_HZ[1]), None)


def names_a_magnitude(guess: Guess) -> bool:
    return any(re.fullmatch(rf".{{0,3}}(?:{MAGNITUDE_WORD})", word) for word in words(guess.text))


def check_quantities(guesses: Sequence[Guess], frequency: Series | None, remarks: Remarks) -> None:
    """Finds the angles that no name tells, and takes back what a name proposes in vain."""
    for guess in guesses:
        series, quantity = guess.series, guess.quantity
        if guess.is_stated:
            _check_stated(guess, remarks)
        elif quantity in ANGLES:
            _check_angle(guess, frequency, remarks)
        elif unit := series.wraps_in or (None if _may_follow(guess) else series.turns_in(frequency)):
            if quantity:
                remarks.add("angles", guess, f"is named as {quantity}, but turns as an angle does", quantity)
            guess.read_as(quantity[0] + "a" if quantity in ("vm", "im") else "va", unit)
            guess.label = guess.label._replace(is_any_angle=quantity not in ("vm", "im"))
            guess.is_found = True
        elif series.no_measurement and not _is_plausible(guess) and not names_a_magnitude(guess):
            guess.left_out = series.no_measurement
        elif frequency and quantity in ("freq", "vm", "im") and not _is_plausible(guess):
            remarks.add("unlike", guess, f"is named as {quantity}, but {_range(series)}", quantity)
            guess.forget()


def leave_out_settings(guesses: Sequence[Guess]) -> None:
    """A whole number that never changes and would be a station by itself: "Nominal frequency"."""
    sizes = Counter(guess.label.station for guess in guesses if guess.quantity)
    for guess in guesses if max(sizes.values(), default=0) > 1 else ():
        is_alone = sizes[guess.label.station] == 1 and not guess.is_stated
        if (
            is_alone
            and guess.quantity
            and guess.series.no_measurement == CONSTANT
            and guess.series.level % 1 == 0
        ):
            guess.left_out = CONSTANT


def _may_follow(guess: Guess) -> bool:
    """A counter may by chance rise at an angle's rate, and so may a power, which goes with an angle."""
    if not guess.quantity:
        return bool(guess.series.no_measurement)
    return guess.quantity in ("p", "q", "rocof") or (guess.quantity == "freq" and _is_plausible(guess))


def _is_plausible(guess: Guess) -> bool:
    """Whether the samples allow the quantity that its name proposes."""
    series = guess.series
    if not guess.quantity or not series.is_telling:
        return bool(guess.quantity)
    # A word beside the quantity's may make it something else: "Frequency valid", or "Power count".
    is_state = (
        series.no_measurement == FLAG and guess.quantity != "rocof" and 0 <= series.values.min() < FLAG_LEVELS
    )
    is_count = (
        series.no_measurement == COUNTER and bool(guess.label.terminal) and not np.any(series.values % 1)
    )
    if guess.label.unit is None and (is_state or is_count):
        return False
    if guess.quantity == "freq":  # or a deviation, or mHz. A lone letter proposes too little for those
        return not guess.label.is_weak or GRID_HZ[0] < series.level < GRID_HZ[1] or abs(series.level) < 2
    return guess.quantity not in ("vm", "im") or series.is_positive


def _check_stated(guess: Guess, remarks: Remarks) -> None:
    if guess.quantity in ("freq", "vm", "im") and guess.series.is_telling and guess.series.band[0] < 0:
        is_an_angle = guess.series.wraps_in is not None
        if is_an_angle or guess.quantity != "freq":
            looks = "turns as an angle does" if is_an_angle else _range(guess.series)
            remarks.add("stated", guess, f"was read as {guess.quantity}, though it {looks}", "skip")


def _check_angle(guess: Guess, frequency: Series | None, remarks: Remarks) -> None:
    """`VA` and `IA` may as well be the magnitudes of phase A."""
    series = guess.series
    is_too_large = series.is_telling and series.level > PERIODS["deg"] and series.spread < STEADY
    if guess.label.is_weak and is_too_large and frequency and not series.turns_in(frequency):
        remarks.add("phase", guess, "is steady and does not turn, so it is no angle", guess.quantity)
        guess.forget()


def _range(series: Series) -> str:
    return f"runs from {series.band[0]:.4g} to {series.band[2]:.4g}"


def angle_unit(angles: Sequence[Guess], frequency: Series | None) -> str | None:
    """What their wraps show, or else how fast the first few turn."""
    wrapping = (guess.series.wraps_in for guess in angles)
    turning = (guess.series.turns_in(frequency) for guess in angles[:3])
    return next(filter(None, wrapping), None) or next(filter(None, turning), None)
