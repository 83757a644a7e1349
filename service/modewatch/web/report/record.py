"""What a report keeps of one zone's replay. Its size does not depend on the recording's length."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest

from modewatch.model.incident_record import fuller, fullness
from modewatch.model.messages import Alarm, Forced, Incident, Message, Mode, Modes, Notice, Ringdown, Status

MOST_UPDATES = 1200
MOST_MODES = 50
MOST_ALARMS = 300
MOST_INCIDENTS = 100
MOST_CHANGES = 50  # of one incident
MOST_NOTICES = 100
MOST_RINGDOWNS = 40
MOST_FORCED = 40

Update = tuple[float, dict[str, tuple[float, float, float]]]
"""A time, and each mode's damping with its interval."""


@dataclass
class AlarmSpan:
    """One alarm, from being raised to being cleared."""

    raised: float
    gravest: Alarm
    """The latest transition of the highest severity."""
    cleared: float | None = None


class ReplayRecord:
    def __init__(self) -> None:
        self.updates: list[Update] = []
        self.sightings: Counter[str] = Counter()
        self.latest: dict[str, Mode] = {}
        self.surest: dict[str, Mode] = {}
        """Each mode when its interval was narrowest."""
        self.forced: dict[str, Forced] = {}
        """Each at its strongest, but rather with a source than without."""
        self.episodes: dict[str, AlarmSpan] = {}
        self.incidents: dict[str, list[Incident]] = {}
        self.notices: list[Notice] = []
        self.status: Status | None = None
        self.ringdowns: list[Ringdown] = []
        self.counts: Counter[str] = Counter()
        """Of messages by type, where only the raising of an alarm or an incident counts."""
        self._stride = 1

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Modes):
                self._add_modes(message)
                self._add_forced(message.forced)
            elif isinstance(message, Alarm):
                self._add_alarm(message)
            elif isinstance(message, Incident):
                self._add_incident(message)
            elif isinstance(message, Status):
                self.status = message
            elif isinstance(message, Notice) and len(self.notices) < MOST_NOTICES:
                self.notices.append(message)
            elif isinstance(message, Ringdown) and len(self.ringdowns) < MOST_RINGDOWNS:
                self.ringdowns.append(message)
            self.counts[message.type] += (
                not isinstance(message, Alarm | Incident) or message.state == "raised"
            )

    def _add_incident(self, incident: Incident) -> None:
        if incident.id in self.incidents or len(self.incidents) < MOST_INCIDENTS:
            changes = self.incidents.setdefault(incident.id, [])
            if len(changes) == MOST_CHANGES:
                told = reduce(fuller, changes)
                changes.remove(min((one for one in changes[1:] if one is not told), key=fullness))
            changes.append(incident)

    def _add_alarm(self, alarm: Alarm) -> None:
        episode = self.episodes.get(alarm.id)
        if episode is None:
            if len(self.episodes) < MOST_ALARMS:
                self.episodes[alarm.id] = AlarmSpan(alarm.time, alarm)
        elif alarm.state == "cleared":
            episode.cleared = alarm.time
        elif alarm.severity == "critical" or episode.gravest.severity == "warning":
            episode.gravest = alarm

    def _add_forced(self, seen: Iterable[Forced]) -> None:
        for forced in seen:
            if forced.id in self.forced or len(self.forced) < MOST_FORCED:
                both = forced, self.forced.get(forced.id, forced)
                self.forced[forced.id] = max(both, key=lambda one: (one.source is not None, one.amplitude))

    def _add_modes(self, message: Modes) -> None:
        update = message.time, {m.id: (m.damping_pct, *m.damping_ci_pct) for m in message.modes}
        if self.counts["modes"] % self._stride:
            self.updates[-1] = _weakest(self.updates[-1], update)
        else:
            self.updates.append(update)
        if len(self.updates) > MOST_UPDATES:
            pairs = zip_longest(self.updates[::2], self.updates[1::2], fillvalue=self.updates[-1])
            self.updates = [_weakest(*pair) for pair in pairs]
            self._stride *= 2

        self.latest |= {mode.id: mode for mode in message.modes}
        for mode in message.modes:
            both = mode, self.surest.get(mode.id, mode)
            self.surest[mode.id] = min(both, key=lambda one: one.damping_ci_pct[1] - one.damping_ci_pct[0])
        self.sightings.update(update[1].keys())
        if len(self.latest) > 2 * MOST_MODES:
            self._forget_rare_modes(keep=update[1])

    def _forget_rare_modes(self, keep: Iterable[str]) -> None:
        alarmed = (episode.gravest.mode for episode in list(self.episodes.values())[: MOST_MODES // 2])
        kept = {*dict(self.sightings.most_common(MOST_MODES)), *keep, *alarmed}
        for mode_id in self.latest.keys() - kept:
            del self.latest[mode_id], self.surest[mode_id], self.sightings[mode_id]
            for _, modes in self.updates:
                modes.pop(mode_id, None)


def _weakest(first: Update, second: Update) -> Update:
    """Each mode's lower damping, so that thinning never hides a dip."""
    both = first[1].keys() & second[1].keys()
    return first[0], first[1] | second[1] | {key: min(first[1][key], second[1][key]) for key in both}
