"""/metrics: a collector that reads the service status at each scrape, so that what is gone leaves it."""

import heapq
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple, get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from modewatch.model.health import FAULTS
from modewatch.model.messages import AlarmKind, Mode, Severity
from modewatch.model.output_health import OUTPUT_FAULTS
from modewatch.model.service_status import ServiceStatus, ZoneView
from modewatch.model.version import __version__

PREFIX = "modewatch_"
SHAPE_CHANNELS = 10  # bounds a mode's series, however many stations there are
WATTS_A_MW = 1e6
ZONE_STATES = ("waiting", "warming_up", "running", "blind")
TYPES = ("phasors", "modes", "status", "alarm", "incident", "action", "notice", "ringdown")
DROPPED = ("phasors", "modes", "status", "action", "notice", "ringdown", "history", "samples", "snapshots")
STORES = ("history", "state", "samples", "charts")
TEXT_CHARACTERS = 1000  # of an incident's text as a label
_FAULTS = ", ".join(FAULTS)


class Family(NamedTuple):
    name: str
    labels: tuple[str, ...]
    help: str

    @property
    def kind(self) -> str:
        return "counter" if self.name.endswith("_total") else "gauge"


METRICS = [
    Family(PREFIX + name, tuple(labels.split()), help)
    for name, labels, help in (
        ("build_info", "version", "Always 1."),
        ("ready", "", "1 once the kernels are loaded and the zones take samples."),
        ("analysis_cpu_seconds_total", "", "Processor time of the analysis processes that are alive."),
        ("analysis_memory_bytes", "", "Their resident memory. Both are zero on other systems than Linux."),
        ("zone_state", "zone state", f"1 for the zone's present state: {', '.join(ZONE_STATES)}."),
        ("zone_stations", "zone", "Stations in the zone."),
        ("zone_stations_lost", "zone", "Stations that give no usable samples."),
        ("zone_stations_unlocked", "zone", "Stations whose clock is not locked."),
        ("zone_channels_lost", "zone", "Missing or stuck channels of the other stations."),
        ("zone_silence_seconds", "zone", "Wall time since samples last came, or since the start."),
        ("zone_lag_seconds", "zone", "How far behind the present the last samples were."),
        ("zone_snapshots_total", "zone", "Snapshots that the engine took."),
        ("zone_busy_seconds_total", "zone", "Time that the event loop spent in the zone's engine."),
        ("zone_failures_total", "zone", "Times that the engine failed and was started again."),
        ("zone_data_faults_total", "zone cause", "Samples dropped or repaired."),
        ("mode_info", "zone mode name", "Always 1. The name is the configured one, if any."),
        ("mode_frequency_hertz", "zone mode", "A mode's frequency. A blind zone shows no modes."),
        ("mode_damping_ratio", "zone mode", "Its damping: 0.05 is 5 %."),
        ("mode_damping_low_ratio", "zone mode", "The low end of the damping's 95 % interval."),
        ("mode_damping_high_ratio", "zone mode", "The high end of that interval."),
        ("mode_amplitude", "zone mode", "Its peak size in its largest channel, in that channel's unit."),
        ("mode_window_seconds", "zone mode", "The length of the data that the estimate rests on."),
        ("mode_estimator_damping_ratio", "zone mode estimator", "The damping that one estimator gives."),
        ("mode_shape_ratio", "zone mode channel", f"Its size in its {SHAPE_CHANNELS} largest channels."),
        ("mode_shape_angle_radians", "zone mode channel", "Its angle in those channels."),
        ("mode_expected_damping_ratio", "zone mode", "The damping that the present flows would give."),
        ("mode_lever_ratio_per_watt", "zone mode channel", "A lever's slope: 1e-10 is a point for 100 MW."),
        ("mode_lever_flow_watts", "zone mode channel", "That lever's power."),
        ("mode_lever_headroom_watts", "zone mode channel", "How far it can move before the warning level."),
        ("forced_frequency_hertz", "zone forced source", "A forced oscillation's frequency."),
        ("forced_amplitude", "zone forced source", "Its peak size, in its channel's unit."),
        ("phasor_amplitude", "zone mode", "The newest phasor's size, in its reference channel's unit."),
        ("phasor_valid", "zone mode", "1 while a controller may use that phasor."),
        ("alarms_active", "zone kind severity", "Alarms in force."),
        ("alarm_info", "zone id kind severity mode source", "1 for each alarm in force."),
        ("alarm_frequency_hertz", "zone id", "The frequency that an alarm in force is about."),
        ("alarms_raised_total", "zone kind", "Alarms raised."),
        ("incidents_open", "zone severity", "Open incidents."),
        (
            "incident_info",
            "zone id kind severity source terminal channel unit test handled text",
            "1 for each open incident. `handled` is `shelved`, `acknowledged`, `announced` or empty.",
        ),
        ("incident_frequency_hertz", "zone id", "The frequency that an open incident is about."),
        ("incident_amplitude", "zone id", "Its peak size, in the channel and unit of its `incident_info`."),
        ("incident_relief_watts", "zone id channel", "The change of a power that it advises."),
        ("incidents_raised_total", "zone", "Incidents raised."),
        ("notices_total", "zone kind", "Notices given."),
        ("ringdowns_total", "zone", "Ringdowns analysed."),
        ("source_up", "source", "1 while the source streams. The label is its URL without secrets."),
        ("source_events_total", "source event", f"A source's snapshots, connections, and faults: {_FAULTS}."),
        ("source_received_bytes_total", "source", "What a source has sent."),
        ("broker_connected", "", "1 while there is a broker and it passes alarms on."),
        ("broker_undelivered", "type", "1 while the broker denies, drops or refuses messages of a type."),
        ("alarms_waiting", "", "Transitions of alarms and incidents that the broker has not passed on."),
        ("messages_published_total", "type", "Messages that the broker took."),
        ("dropped_total", "type", f"What a full queue or an outage cost: {', '.join(DROPPED)}."),
        ("output_peers", "output", "Peers that take data from the IEC 104 or C37.118 output."),
        ("output_events_total", "output event", f"What it has sent, and faults: {', '.join(OUTPUT_FAULTS)}."),
        ("output_failed", "output", "1 once it has failed on a message. The log says how."),
        ("reload_failed", "", "1 while the last reload of the configuration was refused."),
        ("storage_failing", "store", f"1 while a store cannot be written: {', '.join(STORES)}."),
    )
]

Sample = tuple[str, tuple[str, ...], float | None]  # name, labels and value; None is left out


def registry(service: ServiceStatus) -> CollectorRegistry:
    private = CollectorRegistry()
    ProcessCollector(registry=private)
    private.register(_StatusCollector(service))
    return private


class _StatusCollector(Collector):
    def __init__(self, service: ServiceStatus) -> None:
        self._service = service
        self._version = __version__
        self._started_s = time.monotonic()

    def collect(self) -> Iterator[Metric]:
        families = {
            family.name: (CounterMetricFamily if family.kind == "counter" else GaugeMetricFamily)(
                family.name, family.help, labels=family.labels
            )
            for family in METRICS
        }
        for name, labels, value in self._samples():
            if value is not None:
                families[PREFIX + name].add_metric(labels, value)
        return iter(families.values())

    def _samples(self) -> Iterator[Sample]:
        yield "build_info", (self._version,), 1
        yield from _service(self._service)
        yield from _analysis(self._service.analysis_pids)
        for zone, view in self._service.zones.items():
            silent_s = time.monotonic() - self._started_s if view.silent_s is None else view.silent_s
            yield "zone_silence_seconds", (zone,), silent_s
            for part in (_health, _alarms, _incidents, _oscillations):
                yield from ((name, (zone, *labels), value) for name, labels, value in part(view))


def _analysis(pids: set[int]) -> Iterator[Sample]:
    totals: dict[str, float] = defaultdict(float)
    for pid in pids:
        for family in ProcessCollector(pid=partial(str, pid), registry=None).collect():
            totals[family.name] += family.samples[0].value
    yield "analysis_cpu_seconds_total", (), totals["process_cpu_seconds"]
    yield "analysis_memory_bytes", (), totals["process_resident_memory_bytes"]


def _service(service: ServiceStatus) -> Iterator[Sample]:
    yield "ready", (), service.ready
    yield "broker_connected", (), service.alarms_reach_broker
    yield from (("broker_undelivered", (type,), type in service.undelivered) for type in (*TYPES, "presence"))
    yield "reload_failed", (), bool(service.reload_error)
    yield "alarms_waiting", (), service.alarms_waiting
    yield from (("messages_published_total", (type,), service.published[type]) for type in TYPES)
    yield from (("dropped_total", (type,), service.dropped[type]) for type in DROPPED)
    yield from (("storage_failing", (store,), store in service.storage_errors) for store in STORES)
    for output in service.outputs:
        yield "output_peers", (output.name,), output.peers
        yield "output_failed", (output.name,), output.name in service.outputs_failed
        events = {"sent": output.sent} | output.faults
        yield from (("output_events_total", (output.name, event), n) for event, n in events.items())
    for source in service.sources:
        yield "source_up", (source.url,), source.state == "streaming"
        events = {"snapshots": source.snapshots, "connections": source.connections} | source.faults
        yield from (("source_events_total", (source.url, event), n) for event, n in events.items())
        yield "source_received_bytes_total", (source.url,), source.received_bytes


def _health(view: ZoneView) -> Iterator[Sample]:
    status = view.status
    present = status.state if status else "waiting"
    yield from (("zone_state", (state,), state == present) for state in ZONE_STATES)
    yield "zone_stations", (), status.stations if status else 0
    for name in ("stations_lost", "stations_unlocked", "channels_lost"):
        yield f"zone_{name}", (), len(getattr(status, name, ()))
    yield "zone_lag_seconds", (), view.lag_s
    yield "zone_snapshots_total", (), view.snapshots
    yield "zone_busy_seconds_total", (), view.busy_s
    yield "zone_failures_total", (), view.failures
    yield from (("zone_data_faults_total", (cause,), n) for cause, n in view.data_faults.items())


def _alarms(view: ZoneView) -> Iterator[Sample]:
    active = Counter((alarm.kind, alarm.severity) for alarm in view.alarms.values())
    for labels in product(get_args(AlarmKind), get_args(Severity)):
        yield "alarms_active", labels, active[labels]
    yield from (("alarms_raised_total", (kind,), view.raised[kind]) for kind in get_args(AlarmKind))
    open_ = Counter(incident.severity for incident in view.incidents.values())
    yield from (("incidents_open", (severity,), open_[severity]) for severity in get_args(Severity))
    yield "incidents_raised_total", (), view.incidents_raised
    yield from (("notices_total", (kind,), count) for kind, count in view.notices_given.items())
    yield "ringdowns_total", (), view.ringdowns
    for alarm in view.alarms.values():
        yield "alarm_info", (alarm.id, alarm.kind, alarm.severity, alarm.mode or "", alarm.source or ""), 1
        yield "alarm_frequency_hertz", (alarm.id,), alarm.frequency_hz


def _incidents(view: ZoneView) -> Iterator[Sample]:
    for incident in view.incidents.values():
        what = incident.id, incident.kind, incident.severity
        place = incident.source, incident.source_terminal, incident.channel, incident.unit
        handled = "shelved" if incident.shelved_until else incident.acknowledged_by and "acknowledged"
        handled = "announced" if incident.announced_test and incident.shelved_until else handled
        text = (
            f"Raised during an announced test. {incident.text}" if incident.announced_test else incident.text
        )
        text = f"New again: {incident.recalled} {text}" if incident.recalled else text
        labels = *what, *place, "true" * incident.test, handled, text[:TEXT_CHARACTERS]
        yield "incident_info", tuple(label or "" for label in labels), 1
        yield "incident_frequency_hertz", (incident.id,), incident.frequency_hz
        yield "incident_amplitude", (incident.id,), incident.amplitude
        for move in incident.relief:
            yield (
                "incident_relief_watts",
                (incident.id, move.channel),
                (move.to_mw - move.from_mw) * WATTS_A_MW,
            )


def _oscillations(view: ZoneView) -> Iterator[Sample]:
    for phasor in view.phasors.phasors if view.phasors else ():
        yield "phasor_amplitude", (phasor.id,), phasor.amplitude
        yield "phasor_valid", (phasor.id,), phasor.valid
    # A flat line of the last damping seen would look like a healthy grid.
    if view.modes is None or (view.status and view.status.state == "blind"):
        return
    for mode in view.modes.modes:
        yield from ((name, (mode.id, *labels), value) for name, labels, value in _mode(mode))
    for forced in view.modes.forced:
        yield "forced_frequency_hertz", (forced.id, forced.source or ""), forced.frequency_hz
        yield "forced_amplitude", (forced.id, forced.source or ""), forced.amplitude


def _mode(mode: Mode) -> Iterator[Sample]:
    yield "mode_info", (mode.name or "",), 1
    yield "mode_frequency_hertz", (), mode.frequency_hz
    yield "mode_damping_ratio", (), mode.damping_pct / 100
    yield "mode_damping_low_ratio", (), mode.damping_ci_pct[0] / 100
    yield "mode_damping_high_ratio", (), mode.damping_ci_pct[1] / 100
    yield "mode_amplitude", (), mode.amplitude
    yield "mode_window_seconds", (), mode.window_s
    yield "mode_expected_damping_ratio", (), _scaled(mode.expected_pct, 0.01)
    for lever in mode.levers:
        yield "mode_lever_ratio_per_watt", (lever.channel,), lever.pct_per_100_mw / 100 / (100 * WATTS_A_MW)
        yield "mode_lever_flow_watts", (lever.channel,), _scaled(lever.flow_mw, WATTS_A_MW)
        yield "mode_lever_headroom_watts", (lever.channel,), _scaled(lever.headroom_mw, WATTS_A_MW)
    for estimator, estimate in mode.estimates.items():
        yield "mode_estimator_damping_ratio", (estimator,), estimate.damping_pct / 100
    for channel, part in heapq.nlargest(SHAPE_CHANNELS, mode.shape.items(), lambda item: item[1].magnitude):
        yield "mode_shape_ratio", (channel,), part.magnitude
        yield "mode_shape_angle_radians", (channel,), math.radians(part.angle_deg)


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor
