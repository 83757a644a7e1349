"""An incident as a whole, from its beginning to its end. None of this is published on the bus."""

from modewatch.model.height import GONE
from modewatch.model.messages import AlarmKind, Record, Severity


class Recovery(Record):
    """How far a swing has fallen from its height."""

    since: float | None
    """The last change in how it behaves, such as an operator's action, if one was seen."""
    time: float
    """When it had fallen this far."""
    remaining_pct: float
    """Of its height."""
    damping_pct: float | None
    """Since that change. Null for a driven swing."""
    damping_ci_pct: tuple[float, float] | None

    @property
    def is_gone(self) -> bool:
        return self.remaining_pct < 100 * GONE


class IncidentSummary(Record):
    """An incident in one line of a list. Its figures, cause, source and text are from its height."""

    id: str
    zone: str
    since: float
    ended: float | None
    """Null while it is open."""
    severity: Severity
    """The worst that it had."""
    kind: AlarmKind
    frequency_hz: float | None
    amplitude: float | None
    """The largest that it had."""
    unit: str | None
    channel: str | None
    source: str | None
    source_terminal: str | None
    acknowledged_by: str | None = None
    test: bool = False
    announced_test: str | None = None
    text: str
    height_at: float | None = None
    """When that amplitude was seen."""
    text_at: float | None = None
    """When the text was said. The swing may have grown after that."""
    recovery: Recovery | None = None
    """Null unless the swing has gone, or has changed and fallen to less than half its height."""
