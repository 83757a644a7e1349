"""Keeps a zone's alarms and incidents consistent with what was said, whatever the engine has forgotten."""

import math
from collections.abc import Iterable
from typing import TypeVar

from modewatch.storage.history import Change

REMEMBERED = 1000  # cleared alarms and incidents whose ids could come back
WITHDRAWN = "The monitor restarted without this {}, and raises a new one if the cause remains."
UNWATCHED = "The zone has left the monitor's configuration, so nothing follows this {} any more."

SomeChange = TypeVar("SomeChange", bound=Change)


def withdrawal(last: SomeChange, time: float, reason: str = WITHDRAWN) -> SomeChange:
    """The transition that ends what no engine follows any more. `time` is the present on the data's clock."""
    ending = {"state": "cleared", "sequence": last.sequence + 1, "text": reason.format(last.type)}
    return last.model_copy(update=ending | {"time": max(time, last.time)})  # type: ignore[return-value]


class PublishedAlarms:
    """The last transition of each alarm and incident. An engine with old state, or none, is behind it."""

    def __init__(self, said: Iterable[Change], unused_sequence: int = 0) -> None:
        """With `unused_sequence`, more may have been sent than `said` shows, but only under lower numbers."""
        self._unused_sequence = unused_sequence
        self.watched_since = math.inf
        """The data's time of this run's first sample. No earlier run has spoken of what began after it."""
        self._last: dict[tuple[str, str], Change] = {}
        for change in said:
            self._note(change)

    @property
    def said(self) -> list[Change]:
        return list(self._last.values())

    @property
    def in_force(self) -> list[Change]:
        return [change for change in self._last.values() if change.state != "cleared"]

    def enter(self, change: SomeChange) -> SomeChange:
        """The transition as it goes out: its sequence never goes back."""
        if (last := self._last.get(_key(change))) is not None:
            mended: dict[str, object] = {"sequence": max(change.sequence, last.sequence + 1)}
            if change.state != "cleared":
                mended["state"] = "raised" if last.state == "cleared" else "changed"
            change = change.model_copy(update=mended)  # type: ignore[assignment]
        self._note(change := self._past_doubt(change))
        return change

    def reconcile(self, followed: Iterable[Change], time: float) -> list[Change]:
        """The transitions that lead from what was said to what a restarted engine follows.

        An incident stays open while an alarm of it is followed, as the engine will take it up again.
        """
        by_key = {_key(change): change for change in followed}
        kept = {*by_key, *(("incident", getattr(own, "incident", None) or own.id) for own in by_key.values())}
        lost = [withdrawal(last, time) for last in self.in_force if _key(last) not in kept]
        unsaid = [change for change in by_key.values() if not self._says(change)]
        changes = [self.enter(change) for change in sorted(lost + unsaid, key=lambda change: change.type)]
        doubted = [last for last in self.in_force if last.sequence < self._unused_sequence]
        return changes + [
            self.enter(last.model_copy(update={"time": max(time, last.time)})) for last in doubted
        ]

    def recover(self, found: Change) -> bool:
        """Notes what a broker retains, if it may be an earlier run's last word that the disk refused."""
        last = self._last.get(_key(found))
        is_newer = last is None or last.sequence < found.sequence
        if is_lost := is_newer and found.state != "cleared" and found.sequence < self._unused_sequence:
            self._note(found)
        return is_lost

    def retract(self, found: Change, time: float) -> Change:
        """The transition that ends what a broker still retains. It may be a repeat."""
        last = self._last.get(_key(found))
        if last is None or last.sequence < found.sequence:
            last = found
        ending = last if last.state == "cleared" else self._past_doubt(withdrawal(last, time))
        self._note(ending)
        return ending

    def _past_doubt(self, change: SomeChange) -> SomeChange:
        if change.sequence < self._unused_sequence and change.since <= self.watched_since:
            return change.model_copy(update={"sequence": self._unused_sequence})  # type: ignore[return-value]
        return change

    def _says(self, change: Change) -> bool:
        """An engine tells only what differs from its own last word, so subscribers must have that word."""
        last = self._last.get(_key(change))
        if last is None or last.state == "cleared":
            return False
        return last.sequence >= change.sequence and (last.severity, last.text) == (
            change.severity,
            change.text,
        )

    def _note(self, change: Change) -> None:
        self._last.pop(_key(change), None)
        self._last[_key(change)] = change
        if len(self._last) > REMEMBERED:
            oldest = next((key for key, last in self._last.items() if last.state == "cleared"), ("", ""))
            self._last.pop(oldest, None)


def _key(change: Change) -> tuple[str, str]:
    return change.type, change.id
