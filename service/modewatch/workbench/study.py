"""What the monitor makes of a recording, as tables and plots."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

from modewatch.model.errors import InputError
from modewatch.model.incident_fold import Course
from modewatch.model.incident_record import IncidentSummary
from modewatch.model.messages import Alarm, Mode, Modes, Ringdown
from modewatch.recordings.mode_courses import ModeCourse
from modewatch.recordings.replaying import Replay
from modewatch.recordings.summary import ReplaySummary
from modewatch.web.report.wording import NO_VERDICT, analysed, doubt, period
from modewatch.workbench.recording import ShownRecording, as_recording
from modewatch.workbench.showing import Columns, Listing, columns_of, frame_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SIZE = ("frequency_hz", "amplitude", "unit", "channel", "source", "source_terminal")


class Incidents(Listing[IncidentSummary]):
    """Each with its figures, cause, source and text from its height."""

    def __init__(self, incidents: Sequence[IncidentSummary], recording: ShownRecording) -> None:
        super().__init__(incidents)
        self._recording = recording

    def plot(self) -> "Figure":
        """The channel in which each was largest, with the time that it lasted shaded."""
        from modewatch.workbench import figures

        return figures.incidents(self, self._recording)

    def _heading(self) -> str:
        return f"Incidents: {len(self) or 'none'}"

    def _columns(self) -> Columns:
        return columns_of(self, "id", "zone", "since", "ended", "kind", "severity", *SIZE, "text")

    def _brief(self) -> Columns:
        return columns_of(self, "since", "ended", "kind", "severity", *SIZE)


class Alarms(Listing[Alarm]):
    """Each alarm once, as it stood at the swing's height. The table has its worst severity."""

    def __init__(self, courses: Sequence[Course[Alarm]], span_s: tuple[float, float]) -> None:
        super().__init__([course.told for course in courses])
        self._courses, self._span_s = courses, span_s

    def plot(self) -> "Figure":
        from modewatch.workbench import figures

        return figures.alarms(self._courses, self._span_s)

    def _heading(self) -> str:
        return f"Alarms: {len(self) or 'none'}"

    def _columns(self) -> Columns:
        return {**columns_of(self, "id", "zone", "incident"), **self._brief(), **columns_of(self, "text")}

    def _brief(self) -> Columns:
        times = columns_of(self._courses, raised=lambda course: course.first.time)
        return times | columns_of(self._courses, "ended", "severity") | columns_of(self, "kind", *SIZE)


class Followed(NamedTuple):
    """One physical mode of a zone, with each estimate and its time."""

    zone: str
    course: ModeCourse
    estimates: list[tuple[float, Mode]]
    remark: str


class TrackedModes(Listing[Mode]):
    """Each mode as it was last published."""

    def __init__(self, followed: Sequence[Followed]) -> None:
        self._followed = sorted(followed, key=lambda own: (own.zone, own.course.frequency_hz))
        super().__init__([own.course.last for own in self._followed])

    def over_time(self) -> "pd.DataFrame":
        """Every estimate of every mode, as a pandas DataFrame."""
        rows = [(time, own, mode) for own in self._followed for time, mode in own.estimates]
        when = columns_of(
            rows, time=lambda row: row[0], zone=lambda row: row[1].zone, id=lambda row: row[1].course.id
        )
        return frame_of(when | _figures([mode for _, _, mode in rows]))

    def plot(self) -> "Figure":
        """Each mode's damping against time, with its 95 % interval."""
        from modewatch.workbench import figures

        return figures.tracked(self._followed)

    def _heading(self) -> str:
        return f"Modes, as last published: {len(self) or 'none'}"

    def _columns(self) -> Columns:
        return {
            **columns_of(self._followed, "zone", id=lambda own: own.course.id),
            **columns_of(self, "name"),
            **_figures(self),
            **columns_of(
                self._followed,
                median_pct=lambda own: own.course.damping_pct,
                lowest_pct=lambda own: own.course.lowest_pct,
                first_seen=lambda own: own.course.first_s,
                last_seen=lambda own: own.course.last_s,
                remark=lambda own: own.remark,
            ),
        }

    def _brief(self) -> Columns:
        hidden = ("zone", "name", "window_s", "amplitude")
        return {name: column for name, column in self._columns().items() if name not in hidden}


class Ringdowns(Listing[Ringdown]):
    """The table has a row for each mode of each."""

    def plot(self) -> "Figure":
        from modewatch.workbench import figures

        return figures.ringdowns(self)

    def _heading(self) -> str:
        return f"Ringdowns: {len(self) or 'none'}"

    def _columns(self) -> Columns:
        modes = [mode for ringdown in self for mode in ringdown.modes]
        owners = [ringdown for ringdown in self for _ in ringdown.modes]
        return columns_of(owners, "zone", "event_time", "snr_db") | columns_of(modes, "id") | _figures(modes)


@dataclass(frozen=True, repr=False)
class Study:
    """What `modewatch.replay` returns."""

    title: str
    incidents: Incidents
    alarms: Alarms
    modes: TrackedModes
    ringdowns: Ringdowns
    notes: tuple[str, ...]
    """How much could be analysed, and the monitor's notices."""

    def __repr__(self) -> str:
        return "\n\n".join([self.title, *map(repr, self._parts()), "\n".join(self.notes)])

    def _repr_html_(self) -> str:
        from html import escape

        parts = "".join(part._repr_html_() for part in self._parts())
        return f"<p>{escape(self.title)}</p>{parts}{''.join(f'<p>{escape(n)}</p>' for n in self.notes)}"

    def _parts(self) -> tuple[Listing[Any], ...]:
        return self.incidents, self.alarms, self.modes, self.ringdowns


def replay(recording: Any, settings: Any = None) -> Study:
    """Runs the monitor over a recording, and gives its incidents, alarms, modes and ringdowns.

    `recording` is what `read` returns, or what it takes. `settings` is the path of a configuration or a
    `ZoneSettings`: by default the configuration that the recording was read with.
    """
    given, chosen = as_recording(recording, settings)
    blocks = given.for_monitor(chosen)
    first = next(blocks)
    run = Replay(given.name, first.channels, chosen.zones)
    summaries = {name: ReplaySummary(zone.window_s, kept=sys.maxsize) for name, zone in run.zones.items()}
    estimates: dict[tuple[str, str], list[tuple[float, Mode]]] = defaultdict(list)
    for zone, _, messages in run.steps(chain([first], blocks)):
        summaries[zone].add(messages)
        for message in messages:
            for mode in message.modes if isinstance(message, Modes) else ():
                estimates[zone, mode.id].append((message.time, mode.model_copy(update={"shape": {}})))
    if all(causes := [run.why_blind(zone) for zone in run.zones]):
        raise InputError(
            f"{given.name}: nothing in it could be analysed, so this is no all-clear: {causes[0]}"
        )
    followed = [
        Followed(
            zone,
            course,
            sorted((own for id in course.ids for own in estimates[zone, id]), key=lambda own: own[0]),
            doubt(force.is_forced) if (force := summary.doubt(course)) else "",
        )
        for zone, summary in summaries.items()
        for course in summary.modes
    ]
    folds, span_s = [summary.fold for summary in summaries.values()], (given.times[0], given.times[-1])
    incidents = [course.summary for fold in folds for course in fold.incidents.values()]
    alarms = [course for fold in folds for course in fold.alarms.values()]
    ringdowns = [ringdown for summary in summaries.values() for ringdown in summary.ringdowns]
    return Study(
        f"{given.name}: {period(*span_s)}",
        Incidents(sorted(incidents, key=lambda incident: incident.since), given),
        Alarms(sorted(alarms, key=lambda course: course.first.time), span_s),
        TrackedModes(followed),
        Ringdowns(sorted(ringdowns, key=lambda ringdown: ringdown.time)),
        tuple(
            f"Zone {zone}: " * (len(summaries) > 1) + note
            for zone, summary in summaries.items()
            for note in _notes(summary)
        ),
    )


def _notes(summary: ReplaySummary) -> list[str]:
    status = summary.status
    notes = [
        analysed(status.analysed_pct, status.unused_pct) if status and status.analysed_pct else NO_VERDICT
    ]
    if not summary.has_run:
        notes.append("It was too short for an estimate of damping.")
    return notes + [notice.text for notice in summary.notices]


def _figures(modes: Sequence[Mode]) -> dict[str, list[Any]]:
    return columns_of(
        modes,
        "frequency_hz",
        "damping_pct",
        damping_low_pct=lambda mode: mode.damping_ci_pct[0],
        damping_high_pct=lambda mode: mode.damping_ci_pct[1],
    ) | columns_of(modes, "window_s", "amplitude")
