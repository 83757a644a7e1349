"""The summary that `modewatch replay` prints: incidents first, and last how much of the data they rest on."""

import sys
import textwrap
from collections.abc import Iterator
from statistics import median
from typing import TYPE_CHECKING

from modewatch.cli.terminal import print_table, printable
from modewatch.model.channels import Channel
from modewatch.model.messages import Forced, Mode, SustainedSwing
from modewatch.recordings.reader import RecordingReader
from modewatch.recordings.recording import time_text
from modewatch.recordings.summary import IncidentLife, OscillationHistory, ReplaySummary
from modewatch.web.report.wording import KINDS, analysed, size

if TYPE_CHECKING:
    from modewatch.recordings.replaying import Replay, Step

_LISTED_MODES = 20
_TEXT_COLUMNS = 100
_ALL_BUT_WHOLE_PCT = 99.0


class PrintedSummary:
    """Of every zone, printed when it is closed."""

    def __init__(self, reader: RecordingReader, run: "Replay") -> None:
        self._reader, self._run = reader, run
        self._zones = {zone: ReplaySummary() for zone in run.zones}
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
    if not summary.incidents:
        share = summary.status.analysed_pct if summary.status else None
        is_part = share is not None and share < _ALL_BUT_WHOLE_PCT
        print(
            "\nIncidents: none"
            + (f", in the {share:.0f} % of the samples that could be analysed" if is_part else "")
        )
    else:
        print("\nIncidents" + _part(len(summary.incidents), summary.incident_count, "latest"))
    for number, life in enumerate(summary.incidents.values(), 1):
        first, *rest = map(printable, _account(life))
        print(f"  {number}. {first}", *(f"     {line}" for line in rest), sep="\n")
    if not summary.has_run:
        print("  There was never enough data to estimate damping, so a weakly damped mode would not show.")


def _account(life: IncidentLife) -> Iterator[str]:
    """What swung, how much, from when and from where, and then the monitor's own words."""
    told, largest, last = life.fullest, life.largest, life.last
    frequency = f" at {told.frequency_hz:.2f} Hz" if told.frequency_hz else ""
    worst = "critical at its worst" if life.is_critical else told.severity
    yield f"{KINDS[told.kind]}{frequency}, {told.severity if told.severity == 'critical' else worst}"
    if largest.amplitude:
        yield f"Size:   up to {size(largest.amplitude, largest.unit)} in {largest.channel}"
    end = f"cleared at {time_text(last.time)}" if last.state == "cleared" else "still open at the end"
    yield f"Time:   began at {time_text(last.since)}, raised at {time_text(life.raised.time)}, {end}"
    if told.kind != "data_loss":
        terminal = f", by terminal {told.source_terminal}" if told.source_terminal else ""
        yield f"Source: {told.source}{terminal}" if told.source else "Source: the data cannot tell"
    if (first := life.first_cause) and first.kind != told.kind:
        yield f"Cause:  first taken for {KINDS[first.kind].lower()}, at {time_text(first.time)}"
    yield from textwrap.wrap(told.text, _TEXT_COLUMNS, break_long_words=False, break_on_hyphens=False)


def _print_notices(summary: ReplaySummary) -> None:
    rows = [(time_text(notice.time), notice.text) for notice in summary.notices]
    print_table("Notices" + _part(len(rows), summary.notice_count, "latest"), ("time", "text"), rows)


def _frequency_hz(
    seen: OscillationHistory[Mode] | OscillationHistory[Forced], largest: SustainedSwing | None = None
) -> float:
    """A swing may drift as it fades, so its frequency is given as it was when largest."""
    return largest.frequency_hz if largest else median(frequency_hz for frequency_hz, _ in seen.spread)


def _when(seen: OscillationHistory[Mode] | OscillationHistory[Forced]) -> str:
    return f"{time_text(seen.first_s)} to {time_text(seen.last_s)}"


def _damping(mode: Mode) -> str:
    low, high = mode.damping_ci_pct
    return f"{mode.damping_pct:z.1f} % ({low:z.1f} to {high:z.1f})"


def _largest_at(mode: Mode) -> str:
    return max(mode.shape, key=lambda channel: mode.shape[channel].magnitude, default="")


def _print_modes(summary: ReplaySummary) -> None:
    """Forced oscillations are listed too: whoever looks for a frequency looks here."""
    longest = sorted(summary.modes.values(), key=lambda seen: -seen.count)[:_LISTED_MODES]
    rows = [
        (
            _frequency_hz(seen),
            seen.last.name or seen.last.id,
            f"{median(damping_pct for _, damping_pct in seen.spread):z.1f} %",
            _damping(seen.last),
            _largest_at(seen.last),
            _when(seen),
        )
        for seen in longest
    ]
    for seen in summary.forced.values():
        swing = summary.largest.get(seen.last.id)
        channel = (swing or seen.last).channel
        rows.append((_frequency_hz(seen, swing), seen.last.id, "forced", "", channel, _when(seen)))
    print_table(
        "Modes" + _part(len(longest), len(summary.modes), "longest seen"),
        ("frequency", "id", "median damping", "last (95 % interval)", "largest in", "seen"),
        [(f"{frequency_hz:.3f} Hz", *rest) for frequency_hz, *rest in sorted(rows)],
    )


def _peak(seen: OscillationHistory[Forced], swing: SustainedSwing | None) -> str:
    if swing:
        return f"{size(swing.amplitude, swing.unit)} in {swing.channel}"
    return f"{max(amplitude for _, amplitude in seen.spread):.3g} in {seen.last.channel}"


def _print_forced(summary: ReplaySummary) -> None:
    rows = [
        (
            f"{_frequency_hz(seen, summary.largest.get(key)):.3f} Hz",
            key,
            summary.sources.get(key, "unknown"),
            _peak(seen, summary.largest.get(key)),
            ", ".join(f"{frequency_hz:.2f} Hz" for frequency_hz in seen.last.harmonics) or "none",
        )
        for key, seen in summary.forced.items()
    ]
    print_table("Forced oscillations", ("frequency", "id", "source", "peak amplitude", "harmonics"), rows)


def _print_unexplained(summary: ReplaySummary) -> None:
    """Or the tables above would seem to give the verdict that the monitor has withheld."""
    for number, life in enumerate(summary.incidents.values(), 1):
        if life.fullest.kind == "high_amplitude":
            print(
                f"  The cause of incident {number} is not confirmed. If it is a force, the damping shown at "
                f"{life.fullest.frequency_hz:.2f} Hz is not the grid's."
            )


def _print_ringdowns(summary: ReplaySummary) -> None:
    rows = [
        (
            time_text(one.event_time),
            f"{mode.frequency_hz:.3f} Hz",
            _damping(mode),
            _largest_at(mode),
            f"{one.snr_db:.0f} dB",
        )
        for one in summary.ringdowns
        for mode in one.modes
    ]
    title = "Ringdowns" + _part(len(summary.ringdowns), summary.ringdown_count, "latest")
    print_table(title, ("event", "frequency", "damping (95 % interval)", "largest in", "fit"), rows)


def _print_alarms(summary: ReplaySummary) -> None:
    rows = [
        (
            time_text(life.raised.time),
            "in force" if life.cleared_s is None else time_text(life.cleared_s),
            life.worst.severity,
            life.worst.kind,
            life.worst.source or "",
        )
        for life in summary.alarms.values()
    ]
    title = "Alarms" + _part(len(rows), summary.alarm_count, "latest")
    print_table(title, ("raised", "cleared", "severity", "kind", "source"), rows)


def _part(shown: int, count: int, which: str) -> str:
    return f" (the {shown} {which} of {count:,}; --jsonl gives all)" if shown < count else ""
