"""The summary that `modewatch replay` prints: incidents first, and last how much of the data they rest on."""

import sys
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

from modewatch.cli.terminal import print_table, printable
from modewatch.model.channels import Channel
from modewatch.model.incident_fold import IncidentCourse
from modewatch.model.messages import KIND_TITLES, Mode
from modewatch.recordings.forces import SwingCourse
from modewatch.recordings.mode_courses import ModeCourse
from modewatch.recordings.reader import RecordingReader
from modewatch.recordings.recording import time_text
from modewatch.recordings.summary import ReplaySummary
from modewatch.web.report.wording import account, analysed, doubt, size_in

if TYPE_CHECKING:
    from modewatch.recordings.replaying import Replay, Step

_LISTED_MODES = 20
_TEXT_COLUMNS = 100
_ALL_BUT_WHOLE_PCT = 99.0


class PrintedSummary:
    """Of every zone, printed when it is closed."""

    def __init__(self, reader: RecordingReader, run: "Replay") -> None:
        self._reader, self._run = reader, run
        self._zones = {name: ReplaySummary(zone.window_s) for name, zone in run.zones.items()}
        self._span_s: list[float] = []

    def add(self, step: "Step") -> None:
        self._zones[step.zone].add(step.messages)
        if step.block is not None:
            self._span_s = [*(self._span_s[:1] or step.block.times[:1]), step.block.times[-1]]

    def why_nothing_is_usable(self) -> str:
        """Empty if any zone has analysed anything."""
        reasons = [self._why_blind(zone) for zone in self._zones]
        causes = self._reader.faults or ["`modewatch inspect` shows how it is read"]
        return ". ".join([reasons[0], *causes]) if all(reasons) else ""

    def close(self) -> None:
        channels = self._reader.channels
        stations = len({Channel.parse(name).station for name in channels})
        span = " to ".join(map(time_text, self._span_s))
        print(printable(f"{self._reader.name}: stations {stations}, channels {len(channels)}, from {span}"))
        for zone, summary in self._zones.items():
            if len(self._zones) > 1:
                print(f"\n== Zone {printable(zone)}")
            if why := self._why_blind(zone):
                print(f"\nNothing could be analysed, so this is no all-clear: {why}.")
            else:
                _print_incidents(summary)
                _print_notices(summary)
                _print_modes(summary)
                _print_forced(summary)
                _print_unexplained(summary)
                _print_ringdowns(summary)
                _print_alarms(summary)
            self._print_basis(zone)
        sys.stdout.flush()

    def _why_blind(self, zone: str) -> str:
        status = self._zones[zone].status
        is_unused = status is not None and status.analysed_pct == 0
        causes = " or ".join(cause.replace("_", " ") for cause in status.unused_pct) if status else ""
        return self._run.why_blind(zone) or (f"every sample is {causes or 'unusable'}" if is_unused else "")

    def _print_basis(self, zone: str) -> None:
        status, counts = self._zones[zone].status, self._run.monitors[zone].counts
        print()
        if status and status.analysed_pct is not None:
            print(analysed(status.analysed_pct, status.unused_pct))
        samples = ", ".join(f"{name.replace('_', ' ')} {count:,}" for name, count in counts.items() if count)
        print(printable(f"Data faults: {'; '.join(filter(None, [samples, *self._reader.faults])) or 'none'}"))


def _print_incidents(summary: ReplaySummary) -> None:
    incidents = summary.fold.incidents
    if not incidents:
        share = summary.status.analysed_pct if summary.status else None
        is_part = share is not None and share < _ALL_BUT_WHOLE_PCT
        print(
            "\nIncidents: none"
            + (f", in the {share:.0f} % of the samples that could be analysed" if is_part else "")
        )
    else:
        print("\nIncidents" + _part(len(incidents), summary.fold.incident_count, "latest"))
    for number, course in enumerate(incidents.values(), 1):
        first, *rest = map(printable, _account(course))
        print(f"  {number}. {first}", *(f"     {line}" for line in rest), sep="\n")
    if not summary.has_run:
        print("  There was never enough data to estimate damping, so a weakly damped mode would not show.")


def _account(course: IncidentCourse) -> Iterator[str]:
    """What swung, how much, from when and from where, and then the monitor's own words."""
    told = course.summary
    frequency = f" at {told.frequency_hz:.2f} Hz" if told.frequency_hz else ""
    worst = told.severity if course.told.severity == told.severity else "critical at its worst"
    yield f"{KIND_TITLES[told.kind]}{frequency}, {worst}"
    if told.amplitude:
        yield f"Size:   up to {size_in(told.amplitude, told.unit, told.channel)}"
    end = "still open at the end" if told.ended is None else f"cleared at {time_text(told.ended)}"
    yield f"Time:   began at {time_text(told.since)}, raised at {time_text(course.first.time)}, {end}"
    if told.frequency_hz:
        terminal = f", by terminal {told.source_terminal}" if told.source_terminal else ""
        yield f"Source: {told.source}{terminal}" if told.source else "Source: the data cannot tell"
    if (first := course.first_cause) and first.kind != told.kind:
        yield f"Cause:  first taken for {KIND_TITLES[first.kind].lower()}, at {time_text(first.time)}"
    for paragraph in account(told, time_text):
        yield from textwrap.wrap(paragraph, _TEXT_COLUMNS, break_long_words=False, break_on_hyphens=False)


def _print_notices(summary: ReplaySummary) -> None:
    rows = [(time_text(notice.time), notice.text) for notice in summary.notices]
    print_table("Notices" + _part(len(rows), summary.notice_count, "latest"), ("time", "text"), rows)


def _when(seen: ModeCourse | SwingCourse) -> str:
    return f"{time_text(seen.first_s)} to {time_text(seen.last_s)}"


def _damping(mode: Mode) -> str:
    low, high = mode.damping_ci_pct
    return f"{mode.damping_pct:z.1f} % ({low:z.1f} to {high:z.1f})"


def _largest_at(mode: Mode) -> str:
    return max(mode.shape, key=lambda channel: mode.shape[channel].magnitude, default="")


def _print_modes(summary: ReplaySummary) -> None:
    """Forced oscillations are listed too: whoever looks for a frequency looks here."""
    longest = sorted(summary.modes, key=lambda mode: -mode.count)[:_LISTED_MODES]
    suspects = {mode: suspect for mode in longest if (suspect := summary.doubt(mode))}
    rows = [
        (
            mode.frequency_hz,
            mode.name + "*" * (mode in suspects),
            f"{mode.damping_pct:z.1f} %",
            _damping(mode.last),
            _largest_at(mode.last),
            _when(mode),
        )
        for mode in longest
    ]
    rows += [
        (force.size.frequency_hz or 0, force.id, "forced", "", force.size.channel or "", _when(force.course))
        for force in summary.forces()
    ]
    print_table(
        "Modes" + _part(len(longest), len(summary.modes), "longest seen"),
        ("frequency", "id", "median damping", "last (95 % interval)", "largest in", "seen"),
        [(f"{frequency_hz:.3f} Hz", *rest) for frequency_hz, *rest in sorted(rows)],
    )
    for mode, suspect in suspects.items():
        print(printable(f"  * {mode.name}: {doubt(suspect.is_forced)}."))


def _print_forced(summary: ReplaySummary) -> None:
    rows = [
        (
            f"{force.size.frequency_hz:.3f} Hz",
            force.id,
            force.source or "unknown",
            size_in(force.size.amplitude, force.size.unit, force.size.channel),
            ", ".join(f"{frequency_hz:.2f} Hz" for frequency_hz in force.course.harmonics_hz) or "none",
        )
        for force in summary.forces()
    ]
    print_table("Forced oscillations", ("frequency", "id", "source", "peak amplitude", "harmonics"), rows)


def _print_unexplained(summary: ReplaySummary) -> None:
    """Or an empty table of forces would seem to give the verdict that the monitor has withheld."""
    for number, course in enumerate(summary.fold.incidents.values(), 1):
        swing = course.evidence.swing if course.evidence else None
        if course.told.kind == "high_amplitude" and not (swing and swing.cause == "natural"):
            print(f"  The cause of incident {number} is not confirmed. It may be a force.")


def _print_ringdowns(summary: ReplaySummary) -> None:
    rows = [
        (
            time_text(ringdown.event_time),
            f"{mode.frequency_hz:.3f} Hz",
            _damping(mode),
            _largest_at(mode),
            f"{ringdown.snr_db:.0f} dB",
        )
        for ringdown in summary.ringdowns
        for mode in ringdown.modes
    ]
    title = "Ringdowns" + _part(len(summary.ringdowns), summary.ringdown_count, "latest")
    print_table(title, ("event", "frequency", "damping (95 % interval)", "largest in", "fit"), rows)


def _print_alarms(summary: ReplaySummary) -> None:
    rows = [
        (
            time_text(course.first.time),
            "in force" if course.ended is None else time_text(course.ended),
            course.severity,
            course.told.kind,
            course.told.source or "",
        )
        for course in summary.fold.alarms.values()
    ]
    title = "Alarms" + _part(len(rows), summary.fold.alarm_count, "latest")
    print_table(title, ("raised", "cleared", "severity", "kind", "source"), rows)


def _part(shown: int, count: int, which: str) -> str:
    return f" (the {shown} {which} of {count:,}; --jsonl gives all)" if shown < count else ""
