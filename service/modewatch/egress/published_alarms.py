"""Keeps a zone's alarms consistent with what was already said, whatever the engine has forgotten."""

from collections.abc import Iterable

from modewatch.model.messages import Alarm

REMEMBERED = 1000  # cleared alarms whose ids could come back
WITHDRAWN = "The monitor restarted without this alarm, and raises a new one if the cause remains."


def withdrawal(alarm: Alarm) -> Alarm:
    """The transition that ends an alarm which no engine follows any more."""
    return alarm.model_copy(update={"state": "cleared", "sequence": alarm.sequence + 1, "text": WITHDRAWN})


class PublishedAlarms:
    """The last transition of each of a zone's alarms. An engine with old state, or none, is behind it."""

    def __init__(self, said: Iterable[Alarm]) -> None:
        self._last: dict[str, Alarm] = {}
        for alarm in said:
            self._note(alarm)

    @property
    def said(self) -> list[Alarm]:
        return list(self._last.values())

    @property
    def in_force(self) -> list[Alarm]:
        return [alarm for alarm in self._last.values() if alarm.state != "cleared"]

    def enter(self, alarm: Alarm) -> Alarm:
        """The transition as it goes out: its sequence never goes back."""
        last = self._last.get(alarm.id)
        if last is not None and alarm.sequence <= last.sequence:
            alarm = alarm.model_copy(update={"sequence": last.sequence + 1})
        if last is not None and alarm.state != "cleared":
            alarm = alarm.model_copy(update={"state": "raised" if last.state == "cleared" else "changed"})
        self._note(alarm)
        return alarm

    def reconcile(self, followed: Iterable[Alarm]) -> list[Alarm]:
        """The transitions that lead from what was said to the alarms that a restarted engine follows."""
        by_id = {alarm.id: alarm for alarm in followed}
        lost = [withdrawal(alarm) for alarm in self.in_force if alarm.id not in by_id]
        unsaid = [alarm for alarm in by_id.values() if not self._says(alarm)]
        return [self.enter(alarm) for alarm in lost + unsaid]

    def retract(self, found: Alarm) -> Alarm:
        """The transition that ends an alarm which a broker still retains. It may be a repeat."""
        last = self._last.get(found.id)
        if last is None or last.sequence < found.sequence:
            last = found
        ending = last if last.state == "cleared" else withdrawal(last)
        self._note(ending)
        return ending

    def _says(self, alarm: Alarm) -> bool:
        last = self._last.get(alarm.id)
        if last is None or last.state == "cleared":
            return False
        return last.sequence >= alarm.sequence and last.severity == alarm.severity

    def _note(self, alarm: Alarm) -> None:
        self._last.pop(alarm.id, None)
        self._last[alarm.id] = alarm
        if len(self._last) > REMEMBERED:
            oldest = next((id for id, last in self._last.items() if last.state == "cleared"), None)
            self._last.pop(oldest or "", None)
