"""Which points there are, at which addresses, and what each reads just now."""

import json
import time
import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from modewatch.egress.zone_watch import ZoneWatch
from modewatch.model.errors import InputError
from modewatch.model.settings import Settings
from modewatch.model.settings.protocols import HIGHEST_OBJECT_ADDRESS, POINTS_A_BLOCK

HEARTBEAT_S = 5
HEARTBEAT_COUNTS = 2**15  # so that an EMS may keep it in 16 bits
# Addresses that follow from names lie above these, which are left to those that a user sets.
SIXTEEN_BITS_END = 70_000


class Signal(NamedTuple):
    """What a point tells. Its place in a table below is its offset in its block, and never changes."""

    name: str
    meaning: str
    unit: str | None = None
    """None for a single point, which is on or off."""


ALARM_KINDS = {
    "low_damping": "a mode is poorly damped",
    "forced_oscillation": "something drives an oscillation",
    "high_amplitude": "a sustained swing is large",
    "data_loss": "stations give no data",
    "islanding": "the zone has split into parts with different frequencies",
}
ZONE_SIGNALS = (
    Signal("blind", "the monitor cannot see the zone"),
    Signal("heartbeat", f"rises by 1 every {HEARTBEAT_S} s while the server lives", ""),
    *(
        Signal(f"{kind}.{severity}", f"{severity}: {meaning}")
        for kind, meaning in ALARM_KINDS.items()
        for severity in ("warning", "critical")
    ),
)
MODE_SIGNALS = (
    Signal("frequency", "the mode's frequency", "Hz"),
    Signal("damping", "the mode's damping ratio", "%"),
    Signal("amplitude", "the mode's peak size, in the unit of its largest channel", ""),
)


class Point(NamedTuple):
    """One information object."""

    address: int
    zone: str
    mode: str | None
    signal: Signal


class PointValue(NamedTuple):
    """What a point reads."""

    value: bool | float
    valid: bool


def point_list(settings: Settings) -> list[Point]:
    """An address depends only on the names of its own zone and mode, so no other zone can move it."""
    table = settings.iec104
    _check_names(settings)
    points: list[Point] = []
    for zone, zone_settings in settings.zones.items():
        first = table.zone_addresses.get(zone) or _first_address(zone)
        points += [Point(first + n, zone, None, signal) for n, signal in enumerate(ZONE_SIGNALS)]
        for mode in (named.name for named in zone_settings.modes):
            first = table.mode_addresses.get(zone, {}).get(mode) or _first_address(zone, mode)
            points += [Point(first + n, zone, mode, signal) for n, signal in enumerate(MODE_SIGNALS)]
    for first_point, other in pairwise(sorted(points, key=lambda point: point.address)):
        if first_point.address == other.address:
            raise InputError(
                f"iec104: {_owner(first_point)} and {_owner(other)} both have the address {other.address}. "
                "Give the newer one another in iec104.zone_addresses or iec104.mode_addresses."
            )
    return points


def _first_address(*names: str) -> int:
    """
    >>> _first_address("default")
    15625660
    """
    blocks = (HIGHEST_OBJECT_ADDRESS - SIXTEEN_BITS_END) // POINTS_A_BLOCK
    return SIXTEEN_BITS_END + POINTS_A_BLOCK * (zlib.crc32(json.dumps(names).encode()) % blocks)


def _owner(point: Point) -> str:
    return f"the mode {point.mode!r} of zone {point.zone!r}" if point.mode else f"the zone {point.zone!r}"


def _check_names(settings: Settings) -> None:
    table = settings.iec104
    for zone in (*table.zone_addresses, *table.mode_addresses):
        if zone not in settings.zones:
            raise InputError(f"iec104: there is no zone {zone!r}. Use {', '.join(settings.zones)}.")
        if unknown := table.mode_addresses.get(zone, {}).keys() - {
            m.name for m in settings.zones[zone].modes
        }:
            raise InputError(f"iec104: zone {zone!r} has no named mode {min(unknown)!r}. Check its name.")


def read_points(points: list[Point], watch: ZoneWatch) -> Iterator[tuple[Point, PointValue]]:
    """Of one zone. An unknown measurement reads zero, so that not even without its flag it looks healthy."""
    view, is_blind, modes = watch.view, watch.is_blind, watch.named_modes()
    is_judging = not is_blind and view.status is not None and view.status.state == "running"
    in_force = {f"{alarm.kind}.{alarm.severity}" for alarm in view.alarms.values()}
    for point in points:
        name = point.signal.name
        if point.mode is not None:
            mode = modes.get(point.mode)
            figures = (mode.frequency_hz, mode.damping_pct, mode.amplitude) if mode else (None,) * 3
            figure = figures[MODE_SIGNALS.index(point.signal)]
            yield point, PointValue(figure or 0.0, figure is not None)
        elif name == "blind":
            yield point, PointValue(is_blind, True)
        elif name == "heartbeat":
            yield point, PointValue(time.time() // HEARTBEAT_S % HEARTBEAT_COUNTS, True)
        elif name.startswith("data_loss"):
            yield point, PointValue(name in in_force, name in in_force or not is_blind)
        else:
            yield point, PointValue(name in in_force, not is_blind if name in in_force else is_judging)
