"""The present state of the service, in memory. The page, the API and /metrics all read it."""

import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from modewatch.model.health import SourceHealth
from modewatch.model.messages import (
    Action,
    Alarm,
    Incident,
    Message,
    Modes,
    Notice,
    Phasors,
    Ringdown,
    Status,
)
from modewatch.model.output_health import OutputHealth
from modewatch.model.spectrum import SpectrumColumn

RECENT_UPDATES = 360  # half an hour of updates, 5 s apart
RECENT_NOTICES = 50


class TrendPoint(NamedTuple):
    """A mode at one update, without its shape, which would take a hundred times the memory."""

    id: str
    frequency_hz: float
    damping_pct: float
    damping_ci_pct: tuple[float, float]


@dataclass
class ZoneView:
    """A zone's latest message of each type, and its recent past."""

    status: Status | None = None
    modes: Modes | None = None
    phasors: Phasors | None = None
    ringdown: Ringdown | None = None
    alarms: dict[str, Alarm] = field(default_factory=dict)
    """Those in force, by id."""
    incidents: dict[str, Incident] = field(default_factory=dict)
    """The open ones, by id."""
    notices: deque[Notice] = field(default_factory=lambda: deque(maxlen=RECENT_NOTICES))
    """The recent ones, oldest first."""
    trend: deque[tuple[float, list[TrendPoint]]] = field(default_factory=lambda: deque(maxlen=RECENT_UPDATES))
    """The data's time and the modes of each recent update, oldest first."""
    spectra: deque[SpectrumColumn] = field(default_factory=lambda: deque(maxlen=RECENT_UPDATES))
    fed_at: float | None = None
    """`time.monotonic()` when samples last came."""
    last_seen: float | None = None
    """The data's time of the newest sample, also one that the run before had."""
    lag_s: float = 0.0
    """How far behind the present those samples were."""
    received: int = 0
    snapshots: int = 0
    """Of those received, the ones that have been analysed."""
    busy_s: float = 0.0
    """The time that the event loop has spent on this zone."""
    failures: int = 0
    """How often the engine failed and was started again."""
    data_faults: dict[str, int] = field(default_factory=dict)
    raised: Counter[str] = field(default_factory=Counter)
    """Alarms since the start, by kind."""
    ringdowns: int = 0
    incidents_raised: int = 0
    actions: int = 0
    """How many were taken since the start. When it rises, a page reads its story again."""
    notices_given: Counter[str] = field(default_factory=Counter)
    """Since the start, by kind."""

    @property
    def silent_s(self) -> float | None:
        """The wall time since samples last came, or None if none ever did."""
        return None if self.fed_at is None else time.monotonic() - self.fed_at

    def standing(self, type: str) -> Mapping[str, Alarm | Incident]:
        """The alarms in force or the open incidents, by a message's type."""
        return self.alarms if type == "alarm" else self.incidents

    def post(self, message: Message) -> None:
        match message:
            case Phasors():
                self.phasors = message
            case Status():
                self.status = message
            case Modes():
                self._post_modes(message)
            case Ringdown():
                self.ringdown = message
                self.ringdowns += 1
            case Alarm(state="cleared"):
                self.alarms.pop(message.id, None)
            case Alarm():
                self.raised[message.kind] += message.state == "raised" and message.id not in self.alarms
                self.alarms[message.id] = message
            case Incident(state="cleared"):
                self.incidents.pop(message.id, None)
            case Incident():
                self.incidents_raised += message.state == "raised" and message.id not in self.incidents
                self.incidents[message.id] = message
            case Action():
                self.actions += 1
            case Notice():
                self.notices.append(message)
                self.notices_given[message.kind] += 1

    def _post_modes(self, message: Modes) -> None:
        self.modes = message
        if self.trend and message.time < self.trend[-1][0]:  # the data's clock was set back
            self.trend.clear()
            self.spectra.clear()
        points = [TrendPoint(m.id, m.frequency_hz, m.damping_pct, m.damping_ci_pct) for m in message.modes]
        self.trend.append((message.time, points))


class ServiceStatus:
    """Written and read on the event loop only."""

    def __init__(self, zones: Iterable[str], instance: str = "") -> None:
        self.instance = instance
        self.zones = {name: ZoneView() for name in zones}
        self.sources: list[SourceHealth] = []
        self.ready = False
        """True once the kernels are loaded and the zones take samples."""
        self.analysis_pids: set[int] = set()
        self.broker_connected = False
        self.broker_problem = ""
        """Why messages do not reach the broker's subscribers, and the remedy. Empty when all do."""
        self.undelivered: set[str] = set()
        """The types of message that the broker acknowledges and does not pass on, or refuses."""
        self.alarms_waiting = 0
        """Transitions of alarms and incidents that the broker has not yet passed on."""
        self.outputs: list[OutputHealth] = []
        self.outputs_failed: set[str] = set()
        """The names of those that have failed on a message since the start."""
        self.reload_error = ""
        """Why the last reload of the configuration was refused. Empty if it was not."""
        self.published: Counter[str] = Counter()
        """Messages that the broker took, by type."""
        self.dropped: Counter[str] = Counter()
        """What a full queue gave up: messages by type, `history` rows, `samples` files or `snapshots`."""
        self.storage_errors: dict[str, str] = {}
        """Why `history`, `state` or `samples` cannot be written just now. Empty when all is well."""

    @property
    def alarms_reach_broker(self) -> bool:
        """A broker that drops our presence or a zone's status is taken to drop alarms too."""
        return self.broker_connected and self.undelivered.isdisjoint(("alarm", "status", "presence"))

    def post(self, message: Message) -> None:
        self.zones[message.zone].post(message)
