"""Chooses among the copies of channels that several streams have, so that a frozen one hides no other."""

import numpy as np

from modewatch.model.block import Flags, Floats, Ints

FROZEN_CHANGES = 3  # of another copy, while this one stands still. A coarse format may well miss one or two
SAME = 1e-9  # interpolating an angle changes its last digits


class Twins:
    """Keeps to one copy of each channel until that freezes. Another fills in where it is missing or unlocked.

    A copy is frozen from the moment that it repeats a value which its twin had too and has left, or else
    after FROZEN_CHANGES. It is not used again until it changes.
    """

    def __init__(self, copies: int, channels: int) -> None:
        self.missed = np.full((copies, channels), FROZEN_CHANGES - 1)
        """How often another copy has changed since this one did. One that never has gets no credit."""
        self._last = np.full((copies, channels), np.nan)
        self._given = np.full(channels, np.nan)
        self._preferred = np.zeros(channels, np.int64)

    def choose(self, values: Floats, unlocked: Flags) -> Ints:
        """From snapshots × copies × channels: the copy to take, or -1 where none is fit."""
        copies, channels = np.ogrid[: values.shape[1], : values.shape[2]]
        chosen = np.empty((len(values), values.shape[2]), np.int64)
        for row, snapshot in enumerate(values):
            is_frozen = self._screen(snapshot)
            is_unfit = is_frozen | np.isnan(snapshot)
            best = (4 * is_unfit + 2 * unlocked[row] + (copies != self._preferred)).argmin(axis=0)
            is_found = ~is_unfit[best, channels[0]]
            self._preferred = np.where(
                is_found & is_frozen[self._preferred, channels[0]], best, self._preferred
            )
            self._given = snapshot[best, channels[0]]
            chosen[row] = np.where(is_found, best, -1)
        return chosen

    def _screen(self, snapshot: Floats) -> Flags:
        with np.errstate(invalid="ignore"):  # infinities
            step, was_given = np.abs(snapshot - self._last), np.abs(self._last - self._given) <= SAME
        moved = step > SAME
        is_left_behind = was_given & (moved & was_given).any(axis=0)
        self.missed += ((step <= SAME) & moved.any(axis=0)) * np.where(is_left_behind, FROZEN_CHANGES, 1)
        self.missed[moved] = 0
        np.copyto(self._last, snapshot, where=~np.isnan(snapshot))
        return self.missed >= FROZEN_CHANGES
