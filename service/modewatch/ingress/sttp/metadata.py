"""From a publisher's tables of devices, phasors and measurements to channel names."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from modewatch.model.channels import QUANTITIES, Channel
from modewatch.model.limits import MAX_NAME_CHARACTERS
from modewatch.naming.phases import NEGATIVE, PHASES, POSITIVE, UNSTATED, ZERO, terminal_of

SIGNAL_TYPES = {"FREQ": "freq", "DFDT": "rocof", "VPHM": "vm", "VPHA": "va", "IPHM": "im", "IPHA": "ia"}
NOT_SAMPLES = ("FLAG", "DIGI", "STAT", "QUAL", "ALRM")
_PHASOR_NUMBER = re.compile(r"-P[MA](\d+)$")

Row = Mapping[str, Any]


class DeviceChannels(NamedTuple):
    """The subscribed signals of one device, which is one station."""

    station: str
    channels: list[str]
    coordinates: tuple[float, float] | None


class SignalPlace(NamedTuple):
    """Where a signal's samples go, and how they are scaled."""

    device: int
    column: int
    multiplier: float
    adder: float


def lay_out(
    tables: Mapping[str, list[Row]], subscribed: Collection[object]
) -> tuple[list[DeviceChannels], dict[object, SignalPlace]]:
    """Names come from all of a device's signals, so that a filter changes none. Places are by SignalID."""
    details = {row.get("Acronym"): row for row in tables.get("DeviceDetail", [])}
    phasors = {
        (row.get("DeviceAcronym"), row.get("SourceIndex")): row for row in tables.get("PhasorDetail", [])
    }
    by_station: dict[str, list[Row]] = defaultdict(list)
    for row in tables.get("MeasurementDetail", []):
        if row.get("SignalAcronym") not in NOT_SAMPLES:
            reference = str(row.get("SignalReference") or "").rpartition("-")[0]
            by_station[_tidy(row.get("DeviceAcronym") or reference or row.get("PointTag")) or "STTP"].append(
                row
            )
    devices: list[DeviceChannels] = []
    places = {}
    for station, rows in by_station.items():
        named = [
            (name, row) for name, row in _named(station, rows, phasors) if row.get("SignalID") in subscribed
        ]
        for column, (_, row) in enumerate(named):
            scale = float(row.get("Multiplier") or 1), float(row.get("Adder") or 0)
            places[row["SignalID"]] = SignalPlace(len(devices), column, *scale)
        if named:
            coordinates = _coordinates(details.get(rows[0].get("DeviceAcronym"), {}))
            devices.append(DeviceChannels(station, [name for name, _ in named], coordinates))
    return devices, places


def _named(station: str, rows: list[Row], phasors: Mapping[Any, Row]) -> Iterable[tuple[str, Row]]:
    """Frequency first and then the phasors in the device's order, as in its C37.118 frames."""
    ranks = {kind: rank // 2 for rank, kind in enumerate(SIGNAL_TYPES)}
    terminals: dict[object, str] = {}
    uses: Counter[object] = Counter()
    names: Counter[str] = Counter()
    for row in sorted(rows, key=lambda row: (ranks.get(row.get("SignalAcronym", ""), 3), _number(row))):
        quantity, terminal = SIGNAL_TYPES.get(row.get("SignalAcronym", ""), ""), ""
        if not quantity:
            terminal = _tidy(row.get("PointTag") or row.get("SignalID"))
            terminal += "_" * (terminal in QUANTITIES)
        elif quantity not in ("freq", "rocof"):
            is_current = quantity[0] == "i"
            if (key := (is_current, _number(row))) not in terminals:
                wanted = _terminal(phasors.get((row.get("DeviceAcronym"), key[1]), {}), is_current)
                uses[is_current, wanted] += 1
                terminals[key] = _numbered(wanted, uses[is_current, wanted])
            terminal = terminals[key]
        names[name := Channel(station, terminal, quantity).name] += 1
        yield Channel(station, _numbered(terminal, names[name]), quantity).name, row


def _number(row: Row) -> int:
    """Which of its device's phasors a magnitude or an angle belongs to."""
    match = _PHASOR_NUMBER.search(str(row.get("SignalReference") or ""))
    return int(row.get("PhasorSourceIndex") or (match[1] if match else 0))


def _terminal(phasor: Row, is_current: bool) -> str:
    phase = str(phasor.get("Phase") or "").strip().upper()
    known = phase if phase in (*PHASES, POSITIVE, NEGATIVE, ZERO) else UNSTATED
    return terminal_of(_tidy(phasor.get("Label")), is_current, known)


def _numbered(terminal: str, use: int) -> str:
    return terminal if use == 1 else f"{terminal}_{use}".lstrip("_")


def _coordinates(device: Row) -> tuple[float, float] | None:
    """Publishers write 0, 0 for a device whose place is not known."""
    latitude, longitude = (float(device.get(key) or 0) for key in ("Latitude", "Longitude"))
    return (
        (latitude, longitude)
        if (latitude or longitude) and abs(latitude) <= 90 and abs(longitude) <= 180
        else None
    )


def _tidy(name: object) -> str:
    printable = "".join(one if one.isprintable() else " " for one in str(name or ""))
    return " ".join(printable.split()).replace(".", "_")[: MAX_NAME_CHARACTERS // 3]
