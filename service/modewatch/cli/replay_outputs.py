"""Where a replay's messages go: JSON lines, a printed summary, or a report."""

import sys
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Protocol

from modewatch.cli.terminal import print_table, printable
from modewatch.model.channels import Channel
from modewatch.model.messages import Forced, Mode
from modewatch.recordings.reader import Reader
from modewatch.recordings.recording import time_text
from modewatch.recordings.summary import Sightings, Summary

if TYPE_CHECKING:
    from modewatch.recordings.replaying import Replay, Step

_LISTED_MODES = 20


class Output(Protocol):
    def add(self, step: "Step") -> None: ...

    def close(self) -> None: ...


class JsonLines:
    def add(self, step: "Step") -> None:
        sys.stdout.buffer.write("".join(f"{one.model_dump_json()}\n" for one in step.messages).encode())

    def close(self) -> None:
        sys.stdout.flush()


class ReportFile:
    def __init__(self, path: Path, reader: Reader, run: "Replay") -> None:
        from modewatch.web.report.replay import ReplayReport

        self._path, self._reader, self._run = path, reader, run
        self._notes: list[str] = []
        self._report = ReplayReport(reader.name, run.zones, self._notes)

    def add(self, step: "Step") -> None:
        if step.block is None:
            self._report.finish(step.zone, step.messages, self._run.monitors[step.zone].counts)
        else:
            self._report.add(step.zone, step.block, step.messages)

    def close(self) -> None:
        self._notes += self._reader.notes.values()  # complete only now that all is read
        self._report.write(self._path)
        print(f"Wrote {self._path}", file=sys.stderr)


class PrintedSummary:
    def __init__(self, reader: Reader, run: "Replay") -> None:
        self._reader, self._run = reader, run
        self._zones = {zone: Summary() for zone in run.zones}
        self._span_s: list[float] = []

    def add(self, step: "Step") -> None:
        self._zones[step.zone].add(step.messages)
        if step.block is not None:
            self._span_s = [*(self._span_s[:1] or step.block.times[:1]), step.block.times[-1]]

    def close(self) -> None:
        channels = self._reader.channels
        stations = len({Channel.parse(name).station for name in channels})
        span = " to ".join(map(time_text, self._span_s))
        print(printable(f"{self._reader.name}: stations {stations}, channels {len(channels)}, from {span}"))
        for zone, summary in self._zones.items():
            if len(self._zones) > 1:
                print(f"\n== Zone {printable(zone)}")
            _print_modes(summary)
            _print_forced(summary)
            _print_ringdowns(summary)
            _print_alarms(summary)
            counts = self._run.monitors[zone].counts
            faults = [f"{name.replace('_', ' ')} {count:,}" for name, count in counts.items() if count]
            print(f"\nData faults: {', '.join(faults) or 'none'}")
        sys.stdout.flush()


def _frequency_hz(seen: Sightings[Mode] | Sightings[Forced]) -> float:
    return median(frequency_hz for frequency_hz, _ in seen.spread)


def _when(seen: Sightings[Mode] | Sightings[Forced]) -> str:
    return f"{time_text(seen.first_s)} to {time_text(seen.last_s)}"


def _damping(mode: Mode) -> str:
    low, high = mode.damping_ci_pct
    return f"{mode.damping_pct:.1f} % ({low:.1f} to {high:.1f})"


def _largest_at(mode: Mode) -> str:
    return max(mode.shape, key=lambda channel: mode.shape[channel].magnitude, default="")


def _print_modes(summary: Summary) -> None:
    """Forced oscillations are listed too: whoever looks for a frequency looks here."""
    longest = sorted(summary.modes.values(), key=lambda seen: -seen.count)[:_LISTED_MODES]
    rows = [
        (
            _frequency_hz(seen),
            seen.last.name or seen.last.id,
            f"{median(damping_pct for _, damping_pct in seen.spread):.1f} %",
            _damping(seen.last),
            _largest_at(seen.last),
            _when(seen),
        )
        for seen in longest
    ]
    for seen in summary.forced.values():
        rows.append((_frequency_hz(seen), seen.last.id, "forced", "", seen.last.channel, _when(seen)))
    print_table(
        "Modes" + _part(len(longest), len(summary.modes), "longest seen"),
        ("frequency", "id", "median damping", "last (95 % interval)", "largest in", "seen"),
        [(f"{frequency_hz:.3f} Hz", *rest) for frequency_hz, *rest in sorted(rows)],
    )


def _print_forced(summary: Summary) -> None:
    rows = [
        (
            f"{_frequency_hz(seen):.3f} Hz",
            key,
            summary.sources.get(key, "unknown"),
            f"{max(amplitude for _, amplitude in seen.spread):.3g} in {seen.last.channel}",
            ", ".join(f"{frequency_hz:.2f} Hz" for frequency_hz in seen.last.harmonics) or "none",
        )
        for key, seen in summary.forced.items()
    ]
    print_table("Forced oscillations", ("frequency", "id", "source", "peak amplitude", "harmonics"), rows)


def _print_ringdowns(summary: Summary) -> None:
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


def _print_alarms(summary: Summary) -> None:
    rows = [
        (
            time_text(life.raised.time),
            "in force" if life.cleared_s is None else time_text(life.cleared_s),
            life.worst.severity,
            life.worst.kind,
            life.worst.text,
        )
        for life in summary.alarms.values()
    ]
    title = "Alarms" + _part(len(rows), summary.alarm_count, "latest")
    print_table(title, ("raised", "cleared", "severity", "kind", "text"), rows)


def _part(shown: int, count: int, which: str) -> str:
    return f" (the {shown} {which} of {count:,}; --jsonl gives all)" if shown < count else ""
