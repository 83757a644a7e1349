"""The report of `modewatch survey`."""

import calendar
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from modewatch.model.messages import KIND_TITLES
from modewatch.survey.back_test import BackTest
from modewatch.survey.lever_report import lever_parts
from modewatch.survey.normals import LEAST_S, Normal, by_period, recurrences
from modewatch.survey.results import Results
from modewatch.survey.sizes import UNITS
from modewatch.web.report.document import Chapter, Plot, new_figure, write_document
from modewatch.web.report.table import Table
from modewatch.web.report.wording import (
    NO_VERDICT,
    account,
    duration,
    interval,
    is_unix,
    moment,
    short,
    size,
    title,
)

MOST_ROWS = 100
PLOTTED_MODES = 8

Parts = Iterator[str | Table | Plot]


def write_report(path: Path, results: Results, tried: BackTest | None = None) -> None:
    sections = [
        *([Chapter("Back-test", list(_back_test(tried)))] if tried else []),
        Chapter("Incidents", list(_incidents(results))),
        Chapter("Normal modes", list(_normals(results))),
        Chapter("By hour and month", list(_calendar(results))),
        Chapter("Levers", list(lever_parts(results.lessons))),
        Chapter("Suggested thresholds", [*_thresholds(results), *_sizes(results)]),
        Chapter("Forced oscillations", list(_forced(results))),
        Chapter("Recordings", list(_recordings(results))),
    ]
    subtitle = (
        f"{duration(results.surveyed_s)} of data. Files surveyed: {results.file_count:,}. "
        f"Recordings: {len(results.findings):,}. Unreadable: {len(results.failures):,}. "
        f"Incidents: {len(results.incidents):,}."
    )
    write_document(path, "Survey of recordings", subtitle, sections)


def _table(header: Sequence[str], rows: Sequence[Sequence[object]], rest: str = "") -> Parts:
    yield Table(header, rows[:MOST_ROWS])
    if len(rows) > MOST_ROWS:
        yield f"These are {MOST_ROWS} of {len(rows):,}. {rest}"


def _in_zone(results: Results, zone: str, name: str) -> str:
    return f"{zone}: {name}" if len(results.zones) > 1 else name


def _normals(results: Results) -> Parts:
    if not results.normals:
        yield "No mode was tracked. That takes a recording of two minutes or more."
        return
    yield "Medians, and the range that holds 90 % of the estimates, their own scatter included."
    rows = [
        (
            _in_zone(results, normal.zone, normal.mode),
            f"{normal.frequency_hz[2]:.3f}",
            interval(normal.frequency_hz[::4], 3),
            f"{normal.damping_pct[2]:z.1f}",
            interval(normal.damping_pct[::4]),
            duration(normal.seen_s),
            normal.channel,
            normal.remark,
        )
        for normal in results.normals
    ]
    yield from _table(
        ["Mode", "Frequency (Hz)", "Range", "Damping (%)", "Range", "Seen for", "Largest in", "Remark"], rows
    )


def _calendar(results: Results) -> Parts:
    hours = by_period(results.modes, "hour")
    dated = set(hours.select("zone", "mode").iter_rows())
    most_seen = sorted(
        (normal for normal in results.normals if normal[:2] in dated), key=lambda normal: -normal.seen_s
    )
    shown = [normal for normal in results.normals if normal in most_seen[:PLOTTED_MODES]]
    if not shown:
        yield "No recording with a tracked mode has dates."
        return
    labels = {hour: f"{hour:02}" if hour % 3 == 0 else "" for hour in range(24)}
    yield _periods(results, shown, hours, labels, "hour of the day")
    labels = {month: calendar.month_abbr[month] for month in range(1, 13)}
    yield _periods(results, shown, by_period(results.modes, "month"), labels, "month")


def _periods(
    results: Results, shown: Sequence[Normal], table: pl.DataFrame, labels: dict[int, str], period: str
) -> Plot:
    figure = new_figure(0.5 + 1.35 * len(shown))
    for row, normal in zip(figure.subplots(len(shown), 2, sharex=True, squeeze=False), shown, strict=True):
        own = table.filter(zone=normal.zone, mode=normal.mode)
        name_shown = short(_in_zone(results, normal.zone, normal.mode), 40)
        for axes, name, what in zip(
            row, ("frequency_hz", "damping_pct"), ("frequency (Hz)", "damping (%)"), strict=True
        ):
            axes.vlines(
                own["period"], own[f"{name}_low"], own[f"{name}_high"], color="C0", alpha=0.35, linewidth=4
            )
            axes.plot(own["period"], own[f"{name}_median"], "o", color="C0", markersize=3.5)
            axes.set_xticks(list(labels), list(labels.values()))
            axes.set(title=f"{name_shown}: {what}", xlim=(min(labels) - 0.5, max(labels) + 0.5))
        row[1].set_ylim(min(row[1].get_ylim()[0], 0), 1.1 * row[1].get_ylim()[1])
    return Plot(figure, f"By {period}, in UTC. Dots are medians, and bars hold half of the estimates.")


def _thresholds(results: Results) -> Parts:
    rows = []
    for normal in results.normals:
        zone = results.zones[normal.zone]
        if levels_pct := normal.levels_pct(zone):
            remark = "Warns earlier than the zone's level." if levels_pct[1] > zone.warning_pct else ""
            if levels_pct[1] < zone.warning_pct:
                remark = (
                    f"Under the zone's {zone.warning_pct:g} %: take it only if that weakness is accepted."
                )
            name = _in_zone(results, normal.zone, normal.mode)
            rows.append(
                (name, f"{normal.damping_pct[2]:z.1f}", f"{levels_pct[1]:g}", f"{levels_pct[0]:g}", remark)
            )
    if not rows:
        yield f"No mode was seen for {duration(LEAST_S)}, which is the least that a level should rest on."
        return
    yield (
        "These levels mark a departure from the usual, not what is safe. All are in thresholds.toml, and "
        "modewatch.toml has those that warn earlier."
    )
    yield from _table(["Mode", "Usual damping (%)", "Warning (%)", "Critical (%)", "Remark"], rows)


def sizes_table(results: Results) -> Table:
    rows = [
        (
            _in_zone(results, name, own.setting),
            *(
                size(figure, UNITS[own.setting]) if figure else "none"
                for figure in (own.usual, own.rare, own.standing)
            ),
            *(
                f"{levels.least:g}, {levels.warning:g}, {levels.critical:g}"
                for levels in (getattr(zone, own.setting), own.levels)
            ),
        )
        for name, zone in results.zones.items()
        for own in results.sizes[name]
    ]
    return Table(["Setting", "Usual", "1 % of the time", "Standing line", "Levels now", "Suggested"], rows)


def _sizes(results: Results) -> Parts:
    if (table := sizes_table(results)).rows:
        yield (
            "The size of the largest swing, and the levels least, warning and critical. A level is raised "
            "where the usual swing, or a line that is there most of the time, would reach it. Find out what "
            "such a line is before you accept it."
        )
        yield table


def _back_test(tried: BackTest) -> Parts:
    yield f"{tried.verdict} The rest of this report is by {tried.names[0]}."
    yield tried.totals()
    if (events := tried.events()).rows:
        yield from _table(events.header, events.rows, "back-test.json has all.")


def _forced(results: Results) -> Parts:
    rows = []
    for force in recurrences(results.episodes):
        dates = sorted(episode.start_s for episode in force.episodes if is_unix(episode.start_s))
        rows.append(
            (
                _in_zone(results, force.zone, f"{force.frequency_hz:.2f} Hz"),
                len(force.episodes),
                len({episode.file for episode in force.episodes}),
                duration(sum(episode.end_s - episode.start_s for episode in force.episodes)),
                *(map(moment, (dates[0], dates[-1])) if dates else (None, None)),
                ", ".join(
                    f"{source or 'unknown'} ({count})" for source, count in force.sources.most_common()
                ),
            )
        )
    if rows:
        yield from _table(
            ["Frequency", "Times", "Recordings", "In all", "First", "Last", "Sources (times)"], rows
        )
    else:
        yield "None was found."


def _incidents(results: Results) -> Parts:
    usage = results.usage
    yield results.coverage
    if not results.incidents:
        yield NO_VERDICT if usage and usage.analysed_pct == 0 else "There was no incident."
        return
    counts = Counter((incident.kind, incident.severity) for _, incident in results.incidents)
    kinds = sorted({kind for kind, _ in counts})
    yield Table(
        ["Kind", "Warning", "Critical"],
        [(KIND_TITLES[k], counts[k, "warning"], counts[k, "critical"]) for k in kinds],
    )
    yield "The critical ones come first, and then the longest."
    rows = [
        (
            short(Path(file).name, 36),
            moment(incident.since),
            duration(lasted_s),
            incident.severity,
            _in_zone(results, incident.zone, " ".join([f"{title(incident)}.", *account(incident)])),
        )
        for file, incident, lasted_s in results.gravest_incidents()
    ]
    yield from _table(["File", "Began", "Lasted", "At worst", "Incident"], rows, "incidents.jsonl has all.")


def _recordings(results: Results) -> Parts:
    if results.failures:
        yield from _table(
            ["Unreadable", "Cause"], list(results.failures.items()), "unreadable.jsonl has all."
        )
    incidents = Counter(file for file, _ in results.incidents)
    rows = [
        (
            name,
            len(results.jobs[name].files),
            moment(found.start_s),
            duration(found.end_s - found.start_s),
            incidents[name],
            found.usage and f"{found.usage.analysed_pct:.1f}",
            "; ".join(found.notes),
        )
        for name, found in sorted(results.findings.items(), key=lambda item: (not item[1].notes, item[0]))
    ]
    yield from _table(
        ["First file", "Files", "From", "Length", "Incidents", "Analysed (%)", "Notes on reading"], rows
    )
