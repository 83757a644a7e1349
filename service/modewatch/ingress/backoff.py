"""Pauses between attempts to connect."""

import random


class Backoff:
    """Each pause is about twice the last. Jitter keeps a hundred sources from coming back at once."""

    def __init__(self, first_s: float = 0.25, longest_s: float = 4.0) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self.reset()

    def reset(self) -> None:
        self._ceiling_s = self._first_s

    def next_s(self) -> float:
        pause_s = self._ceiling_s * random.uniform(0.5, 1)
        self._ceiling_s = min(2 * self._ceiling_s, self._longest_s)
        return pause_s
