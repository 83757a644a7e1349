"""Marks that come as series of their own, as the tags of a long table or the names in JSON do."""

from collections.abc import Sequence

import numpy as np

from modewatch.model.block import Floats
from modewatch.model.channels import ANGLES
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.guesses import Guess
from modewatch.naming.marks import Mark, as_used, is_about, mark_in, marked_rows
from modewatch.recordings.reader import FAULT

A_MARK = "a mark on rows"


def find_marks(guesses: Sequence[Guess]) -> dict[int, Mark]:
    """By column. Under a name that may be a mark's, numbers with fractions are measured all the same."""
    marks = {}
    for guess in guesses:
        if not guess.is_stated and (mark := mark_in(guess.text)) and not np.any(guess.series.values % 1):
            marks[guess.column], guess.left_out = as_used(mark, guess.series.column), A_MARK
    return marks


class TagMarks:
    """Takes out of the channels what their marks call bad."""

    def __init__(
        self,
        marks: dict[int, Mark],
        kept: Sequence[Guess],
        corrections: CorrectionList,
        notes: dict[str, str],
    ) -> None:
        obeying = [
            (at, guess)
            for at, guess in enumerate(kept if marks else ())
            if not corrections.accepts_flagged(guess.channel.partition(".")[0])
        ]
        self._marks = [
            (column, mark, np.array([is_about(mark, guess.text) for _, guess in obeying], bool))
            for column, mark in marks.items()
        ]
        self._places = np.array([at for at, _ in obeying], np.int64)
        self._angles = np.array([guess.quantity in ANGLES for _, guess in obeying], bool)
        self._notes = notes

    def blank(self, given: Floats, values: Floats) -> None:
        """`given` has all columns, and `values` the channels."""
        for column, mark, owned in self._marks:
            bad, unlocked, _ = marked_rows(given[:, column], mark)
            if owned.any() and (bad | unlocked).any():
                values[np.ix_(bad, self._places[owned])] = np.nan
                values[np.ix_(unlocked, self._places[owned & self._angles])] = np.nan
                self._notes[FAULT + "marked"] = "samples that a status tag flags as invalid were left out"
