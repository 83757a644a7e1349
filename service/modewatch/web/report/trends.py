"""Each mode's damping through a replay. Its size does not depend on the recording's length."""

from collections.abc import Collection
from itertools import zip_longest

import numpy as np

from modewatch.model.block import Floats
from modewatch.model.messages import Modes

MOST_UPDATES = 1200

Update = tuple[float, dict[str, tuple[float, float, float]]]
"""A time, and each mode's damping with its interval."""


class DampingTrends:
    def __init__(self) -> None:
        self._updates: list[Update] = []
        self._count, self._stride = 0, 1

    def add(self, message: Modes) -> None:
        update = message.time, {mode.id: (mode.damping_pct, *mode.damping_ci_pct) for mode in message.modes}
        if self._count % self._stride:
            self._updates[-1] = _weakest(self._updates[-1], update)
        else:
            self._updates.append(update)
        self._count += 1
        if len(self._updates) > MOST_UPDATES:
            pairs = zip_longest(self._updates[::2], self._updates[1::2], fillvalue=self._updates[-1])
            self._updates = [_weakest(*pair) for pair in pairs]
            self._stride *= 2

    def of(self, ids: Collection[str]) -> tuple[Floats, Floats]:
        """The times, and at each the damping and its interval of the mode with these ids, or NaN."""
        series = [
            min((figures for id, figures in modes.items() if id in ids), default=(np.nan,) * 3)
            for _, modes in self._updates
        ]
        return np.array([time for time, _ in self._updates]), np.array(series)


def _weakest(first: Update, second: Update) -> Update:
    """Each mode's lower damping, so that thinning never hides a dip."""
    both = first[1].keys() & second[1].keys()
    return first[0], first[1] | second[1] | {key: min(first[1][key], second[1][key]) for key in both}
