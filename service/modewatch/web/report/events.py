"""A replay's incidents, alarms and forced oscillations, as parts of its report."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from modewatch.model.incident_fold import Course
from modewatch.model.messages import Alarm, SourceShare
from modewatch.recordings.summary import Force, ReplaySummary
from modewatch.web.report import plots
from modewatch.web.report.document import Part, Plot
from modewatch.web.report.table import Table
from modewatch.web.report.wording import NO_VERDICT, account, duration, moment, size_in, title

PLOTTED_RANKINGS = 3
RANKED_STATIONS = 8
TIMELINE_CAPTION = "Alarms in force. Thick red bars became critical, and thin amber ones stayed warnings."
ENERGY_CAPTION = (
    "The dissipating energy flow, as a share of the largest. A source sends it out, and the rest take it in."
)


def incidents(replayed: ReplaySummary) -> Iterator[Part]:
    summaries = [course.summary for course in replayed.fold.incidents.values()]
    if not summaries:
        is_blind = replayed.status is None or replayed.status.analysed_pct == 0
        yield NO_VERDICT if is_blind else "There was no incident."
        return
    if replayed.fold.incident_count > len(summaries):
        yield f"These are the latest {len(summaries)} of {replayed.fold.incident_count} incidents."
    rows = [
        (
            moment(summary.since),
            "to the end" if summary.ended is None else duration(summary.ended - summary.since),
            summary.severity,
            " ".join([f"{title(summary)}.", *account(summary)]),
        )
        for summary in summaries
    ]
    yield Table(["Began", "Lasted", "At worst", "Incident"], rows)


def alarms(replayed: ReplaySummary, span: tuple[float, float]) -> Iterator[Part]:
    courses = list(replayed.fold.alarms.values())
    if replayed.fold.alarm_count > len(courses):
        yield f"These are the latest {len(courses)} of {replayed.fold.alarm_count} alarms."
    yield Plot(timeline(courses, span), TIMELINE_CAPTION)
    rows = [
        (
            moment(course.first.time),
            "to the end" if course.ended is None else duration(course.ended - course.first.time),
            course.told.kind,
            course.severity,
            course.told.source,
            f"At {moment(course.told.time)}: {course.told.text}",
        )
        for course in courses
    ]
    yield Table(["Raised", "Lasted", "Kind", "At worst", "Source", "Text"], rows)


def timeline(courses: Sequence[Course[Alarm]], span: tuple[float, float]) -> Figure:
    kinds = sorted({course.told.kind for course in courses})
    figure, (axes,) = plots.stacked(1, 0.2 + 0.3 * len(kinds), span[0])
    for course in courses:
        start, end, severity = stretch(course, span[1])
        row, colour = kinds.index(course.told.kind), plots.SEVERITY_COLOURS[severity]
        half = 0.32 if severity == "critical" else 0.14
        axes.fill_between(plots.on_axis([start, end]), row - half, row + half, color=colour)
    axes.set(xlim=plots.on_axis(span), ylim=(len(kinds) - 0.5, -0.5))
    axes.set_yticks(range(len(kinds)), kinds)
    return figure


def stretch(course: Course[Alarm], end: float) -> tuple[float, float, str]:
    return course.first.time, end if course.ended is None else course.ended, course.severity


def forced(forces: Sequence[Force]) -> Iterator[Part]:
    rows = [
        (
            force.id,
            f"{force.size.frequency_hz:.3f}",
            force.source or "not known",
            size_in(force.size.amplitude, force.size.unit, force.size.channel),
            ", ".join(f"{harmonic_hz:.2f}" for harmonic_hz in force.course.harmonics_hz) or None,
        )
        for force in forces
    ]
    yield Table(["Id", "Frequency (Hz)", "Source", "Peak amplitude", "Harmonics (Hz)"], rows)
    if ranked := [force for force in forces if force.ranking][:PLOTTED_RANKINGS]:
        panels = {
            f"{force.id}, {force.size.frequency_hz:.2f} Hz": ranking_bars(force.ranking, force.source)
            for force in ranked
        }
        yield plots.energy(panels, ENERGY_CAPTION)


def ranking_bars(ranking: Sequence[SourceShare], source: str | None) -> list[tuple[str, float, bool]]:
    largest = sorted(ranking, key=lambda share: -abs(share.energy))[:RANKED_STATIONS]
    return [(share.station, share.energy, share.station == source) for share in ranking if share in largest]
