"""How a live source is doing."""

from dataclasses import dataclass, field
from typing import Literal

State = Literal["connecting", "streaming", "down"]

FAULTS = {
    "corrupt": "stretches of junk, and frames or messages that are damaged or malformed",
    "unconfigured": "data frames that no configuration describes",
    "foreign": "frames of an IDCODE or a sender that was not asked for",
    "refused": "configurations and messages beyond a limit",
    "overflow": "datagrams and messages that came while the queue was full",
}


def no_faults() -> dict[str, int]:
    return dict.fromkeys(FAULTS, 0)


@dataclass
class SourceHealth:
    """The source updates it in place."""

    url: str
    """Without secrets."""
    state: State = "connecting"
    """`connecting` until the first data or the first failure."""
    detail: str = ""
    """What is wrong, and the remedy."""
    notes: list[str] = field(default_factory=list)
    """Where its channels' names and samples disagree, and what takes no part. Each gives the remedy."""
    stations: int = 0
    rate_hz: float | None = None
    """As the source states it."""
    snapshots: int = 0
    connections: int = 0
    received_bytes: int = 0
    faults: dict[str, int] = field(default_factory=no_faults)
    """What was skipped, by the causes in FAULTS."""
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By station, its latitude and longitude in degrees, where the source gives them."""
