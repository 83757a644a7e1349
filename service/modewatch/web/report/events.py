"""A replay's incidents, alarms and forced oscillations, as parts of its report."""

from collections.abc import Iterator, Sequence

from modewatch.model.incident_record import IncidentSummary
from modewatch.model.messages import Forced, SourceShare
from modewatch.web.report import plots
from modewatch.web.report.document import Part, Plot
from modewatch.web.report.record import AlarmSpan, ReplayRecord
from modewatch.web.report.table import Table
from modewatch.web.report.wording import NO_VERDICT, duration, moment, title

PLOTTED_RANKINGS = 3
RANKED_STATIONS = 8
ENERGY_CAPTION = (
    "The dissipating energy flow, as a share of the largest. A source sends it out, and the rest take it in."
)


def incidents(record: ReplayRecord) -> Iterator[Part]:
    summaries = [IncidentSummary.of(changes) for changes in record.incidents.values()]
    if not summaries:
        yield (
            NO_VERDICT
            if record.status is None or record.status.analysed_pct == 0
            else "There was no incident."
        )
        return
    if record.counts["incident"] > len(summaries):
        yield f"These are the first {len(summaries)} of {record.counts['incident']} incidents."
    rows = [
        (
            moment(one.since),
            "to the end" if one.ended is None else duration(one.ended - one.since),
            one.severity,
            f"{title(one)}. {one.text}",
        )
        for one in summaries
    ]
    yield Table(["Began", "Lasted", "At worst", "Incident"], rows)


def alarms(record: ReplayRecord, span: tuple[float, float]) -> Iterator[Part]:
    episodes = list(record.episodes.values())
    if record.counts["alarm"] > len(episodes):
        yield f"These are the first {len(episodes)} of {record.counts['alarm']} alarms."
    yield _timeline(episodes, span)
    rows = [
        (
            moment(episode.raised),
            "to the end" if episode.cleared is None else duration(episode.cleared - episode.raised),
            episode.gravest.kind,
            episode.gravest.severity,
            episode.gravest.source,
            episode.gravest.text,
        )
        for episode in episodes
    ]
    yield Table(["Raised", "Lasted", "Kind", "At worst", "Source", "Text"], rows)


def _timeline(episodes: Sequence[AlarmSpan], span: tuple[float, float]) -> Plot:
    kinds = sorted({episode.gravest.kind for episode in episodes})
    figure, (axes,) = plots.stacked(1, 0.2 + 0.3 * len(kinds), span[0])
    for episode in episodes:
        start, end, severity = stretch(episode, span[1])
        row, colour = kinds.index(episode.gravest.kind), plots.SEVERITY_COLOURS[severity]
        half = 0.32 if severity == "critical" else 0.14
        axes.fill_between(plots.on_axis([start, end]), row - half, row + half, color=colour)
    axes.set(xlim=plots.on_axis(span), ylim=(len(kinds) - 0.5, -0.5))
    axes.set_yticks(range(len(kinds)), kinds)
    return Plot(
        figure, "Alarms in force. Thick red bars became critical, and thin amber ones stayed warnings."
    )


def stretch(episode: AlarmSpan, end: float) -> tuple[float, float, str]:
    return episode.raised, end if episode.cleared is None else episode.cleared, episode.gravest.severity


def forced(found: Sequence[Forced]) -> Iterator[Part]:
    rows = [
        (
            one.id,
            f"{one.frequency_hz:.3f}",
            one.source or "not known",
            f"{one.amplitude:.3g} in {one.channel}",
            ", ".join(f"{harmonic_hz:.2f}" for harmonic_hz in one.harmonics) or None,
        )
        for one in found
    ]
    yield Table(["Id", "Frequency (Hz)", "Source", "Amplitude", "Harmonics (Hz)"], rows)
    if ranked := [one for one in found if one.ranking][:PLOTTED_RANKINGS]:
        panels = {
            f"{one.id}, {one.frequency_hz:.2f} Hz": ranking_bars(one.ranking, one.source) for one in ranked
        }
        yield plots.energy(panels, ENERGY_CAPTION)


def ranking_bars(ranking: Sequence[SourceShare], source: str | None) -> list[tuple[str, float, bool]]:
    largest = sorted(ranking, key=lambda share: -abs(share.energy))[:RANKED_STATIONS]
    return [(one.station, one.energy, one.station == source) for one in ranking if one in largest]
