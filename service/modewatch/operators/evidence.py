"""The collector under its former interface, until its callers have moved to `model.evidence`."""

from collections.abc import Mapping

from modewatch.model import evidence
from modewatch.model.evidence import IncidentEvidence, main_parts
from modewatch.model.messages import Incident, Modes

__all__ = ["EvidenceCollector", "main_parts"]


class EvidenceCollector(evidence.EvidenceCollector):
    def changed(self, incident: Incident) -> None:
        self._changes = [*getattr(self, "_changes", []), incident]

    def collect(self, open: Mapping[str, Incident], modes: Modes) -> list[IncidentEvidence]:
        changes, self._changes = getattr(self, "_changes", []), []
        return self.add([modes, *changes])
