"""What the monitor says. The descriptions here become the published JSON Schema."""

from typing import Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

# Of an incident's alarms, the first in this order speaks for it: a cause says more than a size.
AlarmKind = Literal["islanding", "forced_oscillation", "low_damping", "high_amplitude", "data_loss"]
KIND_TITLES: dict[str, str] = {kind: kind.replace("_", " ").capitalize() for kind in get_args(AlarmKind)}
Severity = Literal["warning", "critical"]
Transition = Literal["raised", "changed", "cleared"]
Cause = Literal["undecided", "forced", "natural"]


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


class Lever(Record):
    """A power that a mode's damping has surely gone with."""

    channel: str
    pct_per_100_mw: float
    """Points of damping for 100 MW more, while the other levers stay as they are."""
    ci_pct_per_100_mw: tuple[float, float]
    """A 95 % interval of that."""
    alike: list[str]
    """Powers that have moved so much like `channel` that any of the group may be the true lever."""
    seen_mw: tuple[float, float]
    """The range that it was learned in."""
    flow_mw: float | None
    """The power now, or null while it is not measured."""
    headroom_mw: float | None
    """How far it alone can move the wrong way before `expected_pct` is at the warning level."""


class Move(Record):
    """A change of one power."""

    channel: str
    from_mw: float
    to_mw: float
    outside_seen: bool = False
    """Whether either end lies outside the range that the lever was learned in."""


class Outcome(Record):
    """How a weak mode's levers have moved since its alarm, and what came of it."""

    moves: list[Move]
    expected_pct: float
    """The damping that they should give."""
    measured_pct: float | None
    """Null while the estimate still rests on data from before the moves."""


class Procedure(Record):
    """The utility's own instruction. It is plain text."""

    text: str
    link: str | None = None
    """An http or https address."""


class SwingSize(Record):
    """How large a swing is in one quantity."""

    amplitude: float
    unit: str
    channel: str
    """Where it is largest."""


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
    levers: list[Lever] = []
    """What its damping is surely known to depend on, the weightiest first."""
    expected_pct: float | None = None
    """The damping that the present flows would give. Null without levers, or while one is not measured."""
    size: SwingSize | None = None
    """`amplitude` in mHz, MW, Mvar or per cent, where that channel's unit is known."""


class SourceShare(Record):
    """A station's place in the search for an oscillation's source."""

    station: str
    energy: float
    """Dissipating energy flow out of the station, scaled so that the largest in size is 1 or -1. Where the
    energy enters from outside the zone, that station counts with what it passes on."""


class TerminalShare(Record):
    """A terminal's place in the search for an oscillation's source."""

    station: str
    terminal: str
    """Empty where the channels name none."""
    energy: float
    """Dissipating energy flow out of the station by this terminal, scaled like that of the stations."""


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


class SustainedSwing(Record):
    """An oscillation that lasts, whatever its cause, with the evidence about it."""

    id: str
    frequency_hz: float
    since: float
    """When it began, on the data's clock."""
    amplitude: float
    """Peak size in `channel`, in `unit`."""
    unit: str
    channel: str
    """Where it is largest beside the level that matters."""
    cause: Cause
    """`forced` by something outside the grid's own dynamics, or a `natural` mode with little damping."""
    evidence: dict[str, float]
    """Scores in nats whose sum is above zero for forced and below for natural. They are not odds."""
    source: str | None
    """The station that drives it or where its energy enters the zone, or null if the data cannot tell."""
    source_terminal: str | None
    source_outside: bool | None
    """Whether the cause lies beyond `source_terminal`, not at the station. Null without a source."""
    likely_control: Literal["governor", "exciter"] | None
    """Which of a plant's controls is the likelier to drive it, where the data says so."""
    ranking: list[SourceShare]
    terminals: list[TerminalShare]
    """Those that carry the most energy, in or out."""
    shape: dict[str, ShapePart]
    """By channel, of the channels that modes come from."""
    height: float | None = None
    """The largest that `amplitude` has been, in the same channel and unit."""
    changed_at: float | None = None
    """When it last changed how it behaves, on the data's clock."""
    damping_pct: float | None = None
    """Since that change. Null for a swing that is driven or cannot be read."""
    damping_ci_pct: tuple[float, float] | None = None
    """A 95 % interval of the damping."""
    sizes: list[SwingSize] = []
    """In each of mHz, MW, Mvar and per cent of voltage that the zone measures."""
    possible_hz: list[float] = []
    """Over 2.5 Hz: the true frequencies that the PMUs' rates would fold onto `frequency_hz`."""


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
    """The set of channels that it is about."""
    time: float
    """The data's own clock, in seconds."""


class Modes(ZoneMessage):
    """The zone's modes and forced oscillations, at least every 5 s."""

    type: Literal["modes"] = "modes"
    modes: list[Mode]
    forced: list[Forced]
    oscillations: list[SustainedSwing] = []
    """Every sustained swing, forced or not, also those too small for an alarm."""
    shortened_to: int | None = None
    """Set where a limit of size has cut each shape and ranking down to so many of its largest entries."""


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
    state: Transition
    severity: Severity
    since: float
    """When the condition began, on the data's clock."""
    frequency_hz: float | None
    mode: str | None = None
    """The id of the mode or forced oscillation that it is about."""
    source: str | None
    """A station, or null where the data cannot tell."""
    ranking: list[SourceShare] = []
    """The stations that send out the most energy."""
    source_terminal: str | None = None
    """The terminal of `source` that carries the energy."""
    amplitude: float | None = None
    """Peak size of the swing in `channel`, in `unit`."""
    unit: str | None = None
    channel: str | None = None
    sizes: list[SwingSize] = []
    """In each of mHz, MW, Mvar and per cent of voltage that the zone measures."""
    incident: str | None = None
    """Shared by the alarms of one physical event."""
    relief: list[Move] = []
    """Moves that together should bring a weak mode over its warning level. Empty where none is known to."""
    outcome: Outcome | None = None
    """Null until a weak mode's levers have moved."""
    text: str
    """One sentence that an operator can act on."""


class Incident(ZoneMessage):
    """The alarms of one physical event, with one text that is kept current."""

    type: Literal["incident"] = "incident"
    id: str
    sequence: int
    """Rises with each change of this id, so that a repeat can be told."""
    state: Transition
    """It is `cleared` with its last alarm."""
    severity: Severity
    since: float
    """When the event began, on the data's clock."""
    alarms: list[str]
    """The ids of all its alarms, also those that have cleared."""
    kind: AlarmKind
    """Of the alarm that says the most. The figures below are that alarm's, as they are now."""
    frequency_hz: float | None
    amplitude: float | None = None
    unit: str | None = None
    channel: str | None = None
    sizes: list[SwingSize] = []
    source: str | None = None
    source_terminal: str | None = None
    relief: list[Move] = []
    outcome: Outcome | None = None
    procedures: list[Procedure] = []
    """Those that the configuration has for its modes, its stations and its kinds of alarm."""
    stations_lost: list[str] | None = None
    """Of a data loss, the stations that it is about: all of them while the zone is blind."""
    acknowledged_by: str | None = None
    """The operator who has seen it."""
    shelved_until: float | None = None
    """UNIX time."""
    shelved_by: str | None = None
    shelved_reason: str | None = None
    recalled: str | None = None
    """Why the monitor has made it new again, until it is acknowledged or shelved anew."""
    note: str | None = None
    """The latest that an operator has added."""
    note_by: str | None = None
    test: bool = False
    """An operator raised it to prove the routing. Nothing has happened in the grid."""
    announced_test: str | None = None
    """What an operator announced for the band and time in which it was raised. While that test goes on, a
    warning is shelved. A critical incident calls as always."""
    text: str
    """What, how large, where, since when, how sure, and what to do."""


class Action(ZoneMessage):
    """What an operator did about an incident."""

    type: Literal["action"] = "action"
    id: str
    """No other action has it, so that a repeat can be told."""
    incident: str
    """Or, with `announce`, the id of the test."""
    kind: Literal["acknowledge", "shelve", "unshelve", "note", "test", "recall", "announce"]
    """`test` raises a test incident. With `recall` the monitor undoes an acknowledgement and a shelving.
    `announce` tells of a test on the grid, or moves its end."""
    by: str | None
    """The operator, or null for the monitor itself."""
    at: float
    """UNIX time, by the host's clock."""
    severity: Severity
    """Of the incident, as the operator saw it. So are the next three."""
    amplitude: float | None = None
    unit: str | None = None
    stations_lost: list[str] | None = None
    until: float | None = None
    """When a shelving or a test ends, in UNIX time."""
    begins: float | None = None
    """When an announced test begins, in UNIX time."""
    band_hz: tuple[float, float] | None = None
    """The frequencies that an announced test excites."""
    text: str = ""
    """The note, or the reason."""


class Notice(ZoneMessage):
    """Something worth knowing that asks for no action."""

    type: Literal["notice"] = "notice"
    kind: str
    """`damping_fell`: a mode's damping has fallen from its normal. `little_headroom`: the flows have brought
    its expected damping near the warning level. `clock_glitch`: the data has a glitch at the start of each
    second. `estimator_failed`: one of the zone's `own_estimators` has failed. `monitor_restarted`: some time
    was not seen. `falling_behind`: the analysis is late. `history_lost`: the disk has refused messages. More
    kinds may come."""
    frequency_hz: float | None
    mode: str | None = None
    """The id of the mode that it is about."""
    text: str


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
    shortened_to: int | None = None
    """Set where a limit of size has cut each shape and ranking down to so many of its largest entries."""


class Status(ZoneMessage):
    """Whether the monitor can see, sent on change."""

    type: Literal["status"] = "status"
    state: Literal["warming_up", "running", "blind"]
    rate_hz: float | None
    """Snapshots a second, as their stamps show."""
    stations: int
    """How many the zone has."""
    stations_lost: list[str]
    """Those that give no usable samples."""
    channels_lost: list[str]
    """Missing or stuck channels of the other stations."""
    stations_unlocked: list[str]
    """Those whose clock is not locked."""
    analysed_pct: float | None = None
    """The share of the samples that could be used, since the monitor began."""
    unused_pct: dict[str, float] = {}
    """The rest, by cause."""
    output_peers: dict[str, int] = {}
    """For each of `iec104` and `c37118_output` that is on, how many peers take data from this `instance`."""
    instance: str | None = None
    """The process that serves the zone. Null in a replay."""


class Presence(Record):
    """Whether a process is alive. The broker sends `online: false` as its last will."""

    type: Literal["presence"] = "presence"
    instance: str
    online: bool


Message = Modes | Phasors | Alarm | Incident | Action | Notice | Ringdown | Status
MESSAGE: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="type")])
