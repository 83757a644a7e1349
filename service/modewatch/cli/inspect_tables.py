"""What `modewatch inspect` prints."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from modewatch.cli.terminal import print_table, printable
from modewatch.model.channels import Channel, mode_channels
from modewatch.recordings.inspection import Inspection, TerminalPower, why_no_source
from modewatch.recordings.quality import StreamQuality
from modewatch.recordings.reader import Column
from modewatch.recordings.recording import time_text

# What the monitor takes, and how long it needs for its first modes.
_RATES_HZ = (2, 240)
_FIRST_MODES_S = 120


class Inspected(NamedTuple):
    """A recording or a live source, after it has been read."""

    name: str
    streams: Sequence[Inspection]
    notes: Sequence[str]
    faults: Sequence[str]
    """Those of the notes that say why samples were lost."""
    columns: Sequence[Column] = ()
    behind_s: float | None = None
    """For a live source, how far its last stamp was behind this host's clock."""


class _Measured(NamedTuple):
    """One channel's figures. The first two are shares of its samples."""

    missing: float
    unlocked: float
    stuck_s: float
    span: str


def print_inspected(found: Inspected, powers: Sequence[TerminalPower]) -> None:
    streams = [stream.quality for stream in found.streams]
    channels = {
        name: _Measured(
            1 - stream.present[at] / stream.snapshots,
            stream.unlocked[at] / stream.snapshots,
            stuck_s,
            f"{stream.low[at]:.6g} to {stream.high[at]:.6g}" if stream.present[at] else "",
        )
        for stream in streams
        for at, (name, stuck_s) in enumerate(zip(stream.channels, stream.stuck_s, strict=True))
    }
    stations = defaultdict(list)
    idle = {name for stream in found.streams for name in stream.named.idle}
    for name in channels:
        if name not in idle:
            stations[Channel.parse(name).station].append(name)
    print(printable(f"{found.name}: stations {len(stations)}, channels {len(channels)}"))
    _print_channels(channels, found.columns)
    reasons = _why_no_source(stations, channels, powers)
    _print_stations(stations, channels, reasons)
    header = ("from", "to", "a second", "snapshots", "gaps", "doubled", "steps back")
    print_table("Time", header, map(_time_row, streams))
    print("\nFor the monitor")
    for line in _verdicts(found, streams, reasons):
        print(f"  {printable(line)}")


def _print_channels(channels: dict[str, _Measured], columns: Sequence[Column]) -> None:
    def cells(name: str | None) -> tuple[str, ...]:
        if name is None or name not in channels:
            return "" if name is None else "skipped", "", "", ""
        measured = channels[name]
        return (
            name,
            measured.span,
            _share(measured.missing),
            f"{measured.stuck_s:.0f} s" if measured.stuck_s else "",
        )

    header = ("channel", "range", "missing", "stuck for")
    if columns:
        rows = [(column.name, column.how, *cells(column.channel)) for column in columns]
        print_table("Columns", ("in the file", "read", *header), rows)
    else:
        print_table("Channels", header, map(cells, channels))


def _why_no_source(
    stations: dict[str, list[str]], channels: dict[str, _Measured], powers: Sequence[TerminalPower]
) -> dict[str, str]:
    terminals = defaultdict(list)
    for power in powers:
        terminals[Channel.parse(power.name).station].append(power)
    return {
        station: why_no_source(
            [name for name in own if channels[name].missing < 1],
            terminals[station],
            max(channels[name].unlocked for name in own),
        )
        for station, own in stations.items()
    }


def _print_stations(
    stations: dict[str, list[str]], channels: dict[str, _Measured], reasons: dict[str, str]
) -> None:
    names = list(channels)
    for_modes = {names[at] for at in mode_channels(names)}
    rows = [
        (
            station,
            str(len(own)),
            ", ".join(name for name in own if name in for_modes),
            _share(sum(channels[name].missing for name in own) / len(own)),
            _share(max(channels[name].unlocked for name in own)),
            f"no: {reasons[station]}" if reasons[station] else "yes",
        )
        for station, own in stations.items()
    ]
    header = ("station", "channels", "modes from", "missing", "clock unlocked", "can be named as a source")
    print_table("Stations", header, rows)


def _share(share: float) -> str:
    return f"{100 * share:.3g} %" if share else ""


def _time_row(stream: StreamQuality) -> tuple[str, ...]:
    longest = f", the longest {stream.longest_gap_s:.3g} s after {time_text(stream.longest_gap_at_s)}"
    return (
        time_text(stream.first_s),
        time_text(stream.last_s),
        f"{stream.rate_hz:.4g}" if stream.rate_hz else "unknown",
        f"{stream.snapshots:,}",
        f"{stream.gaps:,}{longest if stream.gaps else ''}",
        f"{stream.doubled:,}",
        f"{stream.backward:,}",
    )


def _verdicts(found: Inspected, streams: Sequence[StreamQuality], reasons: dict[str, str]) -> Iterator[str]:
    rate_hz = max(stream.rate_hz or 0 for stream in streams)
    causes = "".join(f" {fault}." for fault in found.faults)
    if not any(stream.present.any() for stream in streams):
        yield f"Unusable: every sample is missing.{causes}"
        return
    if not _RATES_HZ[0] <= round(rate_hz, 1) <= _RATES_HZ[1]:
        yield f"Unusable: the rate must be from {_RATES_HZ[0]} to {_RATES_HZ[1]} a second."
        return
    losses = Counter[str]()
    for stream in streams:
        losses.update(stream.losses)
    total = sum(stream.expected for stream in streams)
    lost = ", ".join(f"{_share(count / total)} {cause}" for cause, count in losses.most_common() if count)
    usable = math.floor(1000 * max(1 - losses.total() / total, 0)) / 10
    yield f"{usable:g} % of the samples can be used.{f' The rest: {lost}.' if lost else ''}{causes}"
    yield f"Oscillations up to {rate_hz / 2:.3g} Hz can be seen."
    able = sum(not reason for reason in reasons.values())
    yield f"{able} of {len(reasons)} stations can be named as an oscillation's source."
    if found.behind_s is not None:
        side = "behind" if found.behind_s >= 0 else "ahead of"
        yield f"The stamps are {abs(found.behind_s):,.3f} s {side} this host's clock."
    elif streams[0].snapshots / rate_hz < _FIRST_MODES_S:
        yield "It is short for ambient modes. Ringdowns are found, and `modewatch estimate` takes any length."
