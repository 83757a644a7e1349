"""What the monitor says. The descriptions here become the published JSON Schema."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

AlarmKind = Literal["low_damping", "forced_oscillation", "high_amplitude", "data_loss"]
Severity = Literal["warning", "critical"]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class ShapePart(Record):
    """One channel's part in an oscillation. The largest is 1 at 0°."""

    magnitude: float
    angle_deg: float


class Estimate(Record):
    """What one estimator says of a mode."""

    frequency_hz: float
    damping_pct: float


class Mode(Record):
    """A natural oscillation of the grid."""

    id: str
    """The same for as long as it is the same physical mode."""
    frequency_hz: float
    damping_pct: float
    """Damping ratio in per cent. Under zero the swing grows."""
    damping_ci_pct: tuple[float, float]
    """A 95 % interval of the damping."""
    window_s: float
    """The length of the data that the estimate rests on."""
    amplitude: float | None
    """Peak size in the shape's largest channel, in that channel's unit."""
    estimates: dict[str, Estimate]
    """What each estimator says."""
    shape: dict[str, ShapePart]
    """By channel."""
    name: str | None = None
    """The name that the configuration gives this mode."""


class SourceShare(Record):
    """A station's place in the search for a forced oscillation's source."""

    station: str
    energy: float
    """Dissipating energy flow out of the station, scaled so that the largest in size is 1 or -1."""


class Forced(Record):
    """An oscillation that something outside drives."""

    id: str
    frequency_hz: float
    amplitude: float
    """Peak size in `channel`, in that channel's unit."""
    channel: str
    """Where it stands out most."""
    harmonics: list[float]
    """Frequencies in Hz of the multiples seen with it."""
    source: str | None
    """The station that drives it, or null where the data cannot tell."""
    ranking: list[SourceShare]
    """Stations by the energy that they send out, largest first. Empty without powers or currents."""


class Phasor(Record):
    """At the message's time the mode adds `amplitude · cos(angle)` to the reference channel."""

    id: str
    frequency_hz: float
    reference: str
    """A channel. A mode keeps it for life."""
    amplitude: float
    """In the reference channel's unit."""
    angle_deg: float
    """Grows with time."""
    valid: bool
    """False on a poor fit, missing stations or stale data."""


class ZoneMessage(Record):
    zone: str
    time: float
    """The data's own clock, in seconds."""


class Modes(ZoneMessage):
    """The zone's modes and forced oscillations, at least every 5 s."""

    type: Literal["modes"] = "modes"
    modes: list[Mode]
    forced: list[Forced]


class Phasors(ZoneMessage):
    """Each mode's amplitude and phase, at every snapshot."""

    type: Literal["phasors"] = "phasors"
    sequence: int
    """Rises by one a snapshot, so that a subscriber can tell what it missed."""
    age_s: float | None = None
    """How far behind the present the snapshot was when this was published. Null in a replay."""
    phasors: list[Phasor]


class Alarm(ZoneMessage):
    """One transition of an alarm."""

    type: Literal["alarm"] = "alarm"
    id: str
    sequence: int
    """Counts the transitions of this id from 1, so that a repeat can be told."""
    kind: AlarmKind
    state: Literal["raised", "changed", "cleared"]
    severity: Severity
    since: float
    """When the condition began, on the data's clock."""
    frequency_hz: float | None
    mode: str | None = None
    """The id of the mode or forced oscillation that it is about."""
    source: str | None
    """A station, or null where the data cannot tell."""
    ranking: list[SourceShare] = []
    """For a forced oscillation, the stations that send out the most energy."""
    text: str
    """One sentence that an operator can act on."""


class Ringdown(ZoneMessage):
    """The modes in the swing after a disturbance."""

    type: Literal["ringdown"] = "ringdown"
    event_time: float
    """When the disturbance began."""
    start_time: float
    """Where the fit starts, past the non-linear beginning."""
    method: str
    snr_db: float
    """The quality of the fit: the swing's power over that of what the modes leave unexplained."""
    modes: list[Mode]


class Status(ZoneMessage):
    """Whether the monitor can see, sent on change."""

    type: Literal["status"] = "status"
    state: Literal["warming_up", "running", "blind"]
    rate_hz: float | None
    stations: int
    """How many the zone has."""
    stations_lost: list[str]
    """Those that give no usable samples."""
    channels_lost: list[str]
    """Missing or stuck channels of the other stations."""
    stations_unlocked: list[str]
    """Those whose clock is not locked."""
    instance: str | None = None
    """The process that serves the zone. Null in a replay."""


class Presence(Record):
    """Whether a process is alive. The broker sends `online: false` as its last will."""

    type: Literal["presence"] = "presence"
    instance: str
    online: bool


Message = Modes | Phasors | Alarm | Ringdown | Status
MESSAGE: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="type")])
