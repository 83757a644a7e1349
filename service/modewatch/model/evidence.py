"""Picks, from a zone's stream of `modes`, the few moments that an incident's record needs."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from heapq import nlargest
from math import inf
from typing import Literal, TypeVar

from modewatch.model.height import Size
from modewatch.model.messages import (
    Alarm,
    Cause,
    Incident,
    Message,
    Mode,
    Modes,
    ShapePart,
    SustainedSwing,
    ZoneMessage,
)

FIRST_WAIT_S = 15.0  # it doubles each time, so an incident that holds still for weeks takes a few dozen rows
NEW_HEIGHT = 1.01  # sizes are shown with two digits, so a smaller rise is not worth a row
RESIZED = 2.0  # a swing that has grown or shrunk by this factor is news
MOST_CHANNELS = 300  # of a shape; more cannot be told apart on a map
MOST_STATIONS = 40  # of a ranking
SAME_SWING = 0.1  # of the frequency

ModeOrSwing = TypeVar("ModeOrSwing", Mode, SustainedSwing)


class IncidentEvidence(ZoneMessage):
    """What the monitor knew at one moment of the oscillation that an incident is about. Not published."""

    type: Literal["evidence"] = "evidence"
    incident: str
    swing: SustainedSwing | None
    mode: Mode | None


@dataclass
class _Followed:
    incident: Incident
    due: float = -inf
    wait_s: float = FIRST_WAIT_S
    largest: dict[tuple[Cause, str | None] | None, Size] = field(default_factory=dict)
    """For each cause and source, and under None the swing's own height."""
    taken: SustainedSwing | None = None
    """The swing as it was last taken."""

    def begin_again(self) -> None:
        self.due, self.wait_s = -inf, FIRST_WAIT_S

    def rises_to(self, swing: SustainedSwing) -> bool:
        """Notes the swing, and says whether it is larger than ever, or than ever with this verdict."""
        sizes = {None: Size.at_height(swing), (swing.cause, swing.source): Size.of(swing)}
        higher = {
            key: size
            for key, size in sizes.items()
            if key not in self.largest or size.exceeds(self.largest[key], NEW_HEIGHT)
        }
        self.largest |= higher
        return bool(higher)


@dataclass
class EvidenceCollector:
    """Takes the evidence at each new height and whenever there is news, and after that ever more rarely.

    The service stores what it takes, and a replay folds the same at once. That is why they agree.
    """

    _open: dict[str, _Followed] = field(default_factory=dict)
    _alarms: dict[str, Alarm] = field(default_factory=dict)
    _modes: Modes | None = None

    def add(self, messages: Iterable[Message]) -> list[IncidentEvidence]:
        """Give it all of one zone's messages. After a restart, begin with those that are in force."""
        taken: list[IncidentEvidence] = []
        for message in messages:
            if isinstance(message, Modes):
                self._modes = message
                for followed in self._open.values():
                    taken += self._look(followed)
            elif isinstance(message, Incident):
                followed = self._open.setdefault(message.id, _Followed(message))
                if message.state == "cleared" or _verdict(message) != _verdict(followed.incident):
                    followed.begin_again()
                followed.incident = message
                taken += self._look(followed)
                if message.state == "cleared":
                    del self._open[message.id]
            elif isinstance(message, Alarm):
                self._alarms[message.id] = message
                if message.state == "cleared":
                    del self._alarms[message.id]
        return taken

    def with_evidence(self, messages: Iterable[Message]) -> Iterator[Message | IncidentEvidence]:
        """Each message, followed by the evidence that it led to."""
        for message in messages:
            yield message
            yield from self.add([message])

    def _look(self, followed: _Followed) -> Iterator[IncidentEvidence]:
        incident = followed.incident
        own = {alarm.mode for alarm in self._alarms.values() if alarm.incident == incident.id}
        foreign = {alarm.mode for alarm in self._alarms.values()} - own
        evidence = self._modes and evidence_of(incident, self._modes, own, foreign)
        if not evidence:
            return
        swing = evidence.swing
        if swing and _is_resized(swing, followed.taken):
            followed.begin_again()
        is_higher = swing and followed.rises_to(swing)
        is_due = evidence.time >= followed.due
        if is_due:
            followed.due, followed.wait_s = evidence.time + followed.wait_s, 2 * followed.wait_s
        if is_higher or is_due:
            followed.taken = swing
            yield evidence


def _verdict(incident: Incident) -> tuple[str | None, ...]:
    return incident.kind, incident.severity, incident.source


def _is_resized(swing: SustainedSwing, before: SustainedSwing | None) -> bool:
    return before is None or not 1 / RESIZED < Size.of(swing).share_of(Size.of(before)) < RESIZED


def evidence_of(
    incident: Incident, modes: Modes, own: Collection[str | None] = (), foreign: Collection[str | None] = ()
) -> IncidentEvidence | None:
    """The incident's sustained swing and natural mode, cut down to their main parts.

    `own` are the ids that its alarms name, and `foreign` those that only other incidents' alarms name.
    """
    frequency_hz = incident.frequency_hz or 0.0
    if not frequency_hz:
        return None

    def nearest(listed: Iterable[ModeOrSwing]) -> ModeOrSwing | None:
        def distance(found: ModeOrSwing) -> float:
            return abs(found.frequency_hz / frequency_hz - 1)

        fitting = [
            found
            for found in listed
            if found.id in own or (found.id not in foreign and distance(found) <= SAME_SWING)
        ]
        chosen = min(fitting, key=lambda found: (found.id not in own, distance(found)), default=None)
        return chosen and main_parts(chosen)

    swing, mode = nearest(modes.oscillations), nearest(modes.modes)
    if not (swing or mode):
        return None
    return IncidentEvidence(zone=incident.zone, time=modes.time, incident=incident.id, swing=swing, mode=mode)


def main_parts(oscillation: ModeOrSwing) -> ModeOrSwing:
    """With only the largest parts of its shape and of its ranking."""
    parts: dict[str, object] = {"shape": _both_sides(oscillation.shape)}
    if isinstance(oscillation, SustainedSwing):
        largest = nlargest(MOST_STATIONS, oscillation.ranking, key=lambda share: abs(share.energy))
        parts["ranking"] = sorted(largest, key=lambda share: -share.energy)
    return oscillation.model_copy(update=parts)


def _both_sides(shape: Mapping[str, ShapePart]) -> dict[str, ShapePart]:
    """The largest of each side in turn, since the largest of all can be on one side."""
    by_size = sorted(shape, key=lambda name: -shape[name].magnitude)
    sides = ([name for name in by_size if (abs(shape[name].angle_deg) > 90) == far] for far in (False, True))
    place = {name: rank for side in sides for rank, name in enumerate(side)}
    kept = set(sorted(by_size, key=place.__getitem__)[:MOST_CHANNELS])
    return {name: shape[name] for name in by_size if name in kept}
