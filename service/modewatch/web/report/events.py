"""A replay's alarms and forced oscillations, as parts of its report."""

from collections.abc import Iterator, Sequence

from modewatch.model.messages import Forced
from modewatch.web.report import plots
from modewatch.web.report.document import Part, Plot, new_figure
from modewatch.web.report.record import Episode, Record
from modewatch.web.report.table import Table
from modewatch.web.report.wording import duration, moment, short

PLOTTED_RANKINGS = 3
RANKED_STATIONS = 8


def alarms(record: Record, span: tuple[float, float]) -> Iterator[Part]:
    episodes = list(record.episodes.values())
    if not episodes:
        yield "No alarm was raised."
        return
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


def _timeline(episodes: Sequence[Episode], span: tuple[float, float]) -> Plot:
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


def stretch(episode: Episode, end: float) -> tuple[float, float, str]:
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
        yield _rankings(ranked)


def _rankings(ranked: Sequence[Forced]) -> Plot:
    figure = new_figure(2.2)
    for place, one in enumerate(ranked, start=1):
        axes = figure.add_subplot(1, max(2, len(ranked)), place)
        largest = sorted(one.ranking, key=lambda share: -abs(share.energy))[:RANKED_STATIONS]
        shares = [share for share in one.ranking if share in largest]
        colours = ["C0" if share.station == one.source else plots.GREY for share in shares]
        axes.barh(range(len(shares)), [share.energy for share in shares], 0.6, color=colours)
        axes.set_yticks(range(len(shares)), [short(share.station, 16) for share in shares])
        axes.set(title=f"{one.id}, {one.frequency_hz:.2f} Hz", xlim=(-1.05, 1.05))
        axes.invert_yaxis()
    return Plot(figure, "Dissipating energy flow out of each station. A source sends it, the rest absorb it.")
