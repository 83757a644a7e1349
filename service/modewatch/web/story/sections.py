"""The sections of an incident's story. The page and the saved report show the same ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from modewatch.model.incident_record import IncidentSummary
from modewatch.model.messages import Mode, SustainedSwing
from modewatch.model.settings.zone import ZoneSettings
from modewatch.storage.incident_history import IncidentRecord
from modewatch.web.report import events, plots
from modewatch.web.report.document import Chapter, Part, Plot
from modewatch.web.story.advice import advice
from modewatch.web.story.samples import Waveforms
from modewatch.web.story.shape import Places, by_station, shape_plot, sides
from modewatch.web.story.signals import signals
from modewatch.web.story.verdict import origin, verdict

ENTRY_CAPTION = (
    "The dissipating energy flow, as a share of the largest station's. The station of entry takes it in by "
    "one terminal, and is ranked by what it passes on by the others."
)


def sections(
    record: IncidentRecord,
    waveforms: Waveforms,
    trend: Sequence[tuple[float, Mode]],
    places: Places,
    settings: ZoneSettings,
) -> Iterator[Chapter]:
    """`trend` is the incident's natural mode over time, if it has one."""
    if record.summary.test:
        yield Chapter("A test", ["This incident only proves the routing. There is nothing to plot."])
        return
    evidence = record.course.evidence
    yield Chapter("Waveform and spectrogram", list(signals(record, evidence, waveforms, settings)))
    if len(trend) > 1:
        yield Chapter("Damping", [_damping(record, trend)])
    if advised := list(advice(record, trend)):
        yield Chapter("Advice", advised)
    if evidence is None:
        if record.summary.frequency_hz:
            yield Chapter("Evidence", ["The monitor has kept no shape or evidence of this incident so far."])
        return
    swing, oscillation = _with_told_source(evidence.swing, record.summary), evidence.swing or evidence.mode
    if oscillation and (stations := by_station(oscillation.shape)):
        yield Chapter(
            "Shape", [sides(stations), shape_plot(stations, places, swing.source if swing else None)]
        )
    yield Chapter("Energy flow", list(_energy(swing)))
    yield Chapter("Evidence for the verdict", list(verdict(evidence)))


def _with_told_source(swing: SustainedSwing | None, summary: IncidentSummary) -> SustainedSwing | None:
    """A station that stood out only for a moment, and that the incident does not name, is no source."""
    if swing is None or swing.source == summary.source:
        return swing
    return swing.model_copy(update=dict.fromkeys(("source", "source_terminal", "source_outside")))


def _damping(record: IncidentRecord, trend: Sequence[tuple[float, Mode]]) -> Plot:
    summary, last = record.summary, trend[-1][1]
    times = np.array([time for time, _ in trend])
    series = np.array([(mode.damping_pct, *mode.damping_ci_pct) for _, mode in trend])
    shaded = [
        (
            record.course.first.time,
            summary.ended or max(times[-1], record.course.first.time),
            summary.severity,
        )
    ]
    line = plots.Trend(
        f"{last.name or last.id}, {last.frequency_hz:.2f} Hz", times, series[:, 0], series[:, 1:]
    )
    caption = "The mode's damping with its 95 % interval. The incident is shaded."
    expected_pct = np.array([mode.expected_pct for _, mode in trend], float)
    return plots.damping([line._replace(alarms=shaded, expected_pct=expected_pct)], caption)


def _energy(swing: SustainedSwing | None) -> Iterator[Part]:
    if swing is None:
        yield "The flow of energy is worked out only for a swing that lasts, and there was none."
        return
    if not swing.ranking:
        yield "Finding the source takes P and Q, or voltage and current phasors. The zone had none to use."
        return
    yield origin(swing)
    panels = {"By station": events.ranking_bars(swing.ranking, swing.source)}
    largest = sorted(swing.terminals, key=lambda share: -abs(share.energy))[: events.RANKED_STATIONS]
    if any(share.terminal for share in largest):
        source = swing.source, swing.source_terminal
        panels["By terminal"] = [
            (f"{share.station} {share.terminal}", share.energy, (share.station, share.terminal) == source)
            for share in sorted(largest, key=lambda share: -share.energy)
        ]
    if swing.source_outside:
        yield plots.energy(panels, ENTRY_CAPTION, mark="entry")
    else:
        yield plots.energy(panels, events.ENERGY_CAPTION)
