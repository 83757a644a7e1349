"""Keeps what the monitor knew of an incident's swing, for as long as the incident itself is kept."""

from collections.abc import Iterable, Iterator, Mapping
from heapq import nlargest
from typing import TypeVar

from modewatch.model.incident_record import IncidentEvidence
from modewatch.model.messages import Incident, Mode, Modes, SustainedSwing

FIRST_WAIT_S = 15.0  # it doubles each time, so an incident that lasts for weeks takes a few dozen rows
MOST_CHANNELS = 300  # of a shape; more cannot be told apart on a map
MOST_STATIONS = 40  # of a ranking
SAME_SWING = 0.1  # of the frequency

Oscillation = TypeVar("Oscillation", Mode, SustainedSwing)


class EvidenceCollector:
    """Takes the evidence at each change of an incident, and then ever more rarely."""

    def __init__(self) -> None:
        self._due: dict[str, tuple[float, float]] = {}
        """By incident, the time of the next look and the wait after it."""

    def changed(self, incident: Incident) -> None:
        self._due.pop(incident.id, None)

    def collect(self, open: Mapping[str, Incident], modes: Modes) -> Iterator[IncidentEvidence]:
        self._due = {id: self._due.get(id, (modes.time, FIRST_WAIT_S)) for id in open}
        for id, (due, wait_s) in self._due.items():
            if modes.time >= due and (evidence := evidence_of(open[id], modes)):
                self._due[id] = modes.time + wait_s, 2 * wait_s
                yield evidence


def evidence_of(incident: Incident, modes: Modes) -> IncidentEvidence | None:
    """The sustained swing and the natural mode at the incident's frequency, cut down to their main parts."""
    if not incident.frequency_hz:
        return None
    swing = _nearest(modes.oscillations, incident.frequency_hz)
    mode = _nearest(modes.modes, incident.frequency_hz)
    if not (swing or mode):
        return None
    return IncidentEvidence(
        zone=incident.zone,
        time=modes.time,
        incident=incident.id,
        swing=swing and main_parts(swing),
        mode=mode and main_parts(mode),
    )


def main_parts(oscillation: Oscillation) -> Oscillation:
    """With only the largest parts of its shape and of its ranking."""
    shape = nlargest(MOST_CHANNELS, oscillation.shape.items(), key=lambda item: item[1].magnitude)
    parts: dict[str, object] = {"shape": dict(shape)}
    if isinstance(oscillation, SustainedSwing):
        largest = nlargest(MOST_STATIONS, oscillation.ranking, key=lambda share: abs(share.energy))
        parts["ranking"] = sorted(largest, key=lambda share: -share.energy)
    return oscillation.model_copy(update=parts)


def _nearest(found: Iterable[Oscillation], frequency_hz: float) -> Oscillation | None:
    near = (one for one in found if abs(one.frequency_hz - frequency_hz) <= SAME_SWING * frequency_hz)
    return min(near, key=lambda one: abs(one.frequency_hz - frequency_hz), default=None)
