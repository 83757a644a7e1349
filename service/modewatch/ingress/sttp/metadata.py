"""From a publisher's tables of devices, phasors and measurements to channel names."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple
from uuid import UUID
from xml.etree.ElementTree import Element, fromstring

from modewatch.model.channels import QUANTITIES, Channel
from modewatch.model.limits import MAX_NAME_CHARACTERS
from modewatch.naming.phases import NEGATIVE, PHASES, POSITIVE, UNSTATED, ZERO, terminal_of

SIGNAL_TYPES = {"FREQ": "freq", "DFDT": "rocof", "VPHM": "vm", "VPHA": "va", "IPHM": "im", "IPHA": "ia"}
NOT_SAMPLES = ("FLAG", "DIGI", "STAT", "QUAL", "ALRM")
_PHASOR_NUMBER = re.compile(r"-P[MA](\d+)$")

Row = Mapping[str, str]
Tables = Mapping[str, list[Row]]


class DeviceChannels(NamedTuple):
    """The subscribed signals of one device, which is one station."""

    station: str
    channels: list[str]
    coordinates: tuple[float, float] | None
    voltages: dict[str, str]
    """By a current's magnitude, that of the voltage which the publisher says it belongs with."""


class SignalPlace(NamedTuple):
    """Where a signal's samples go."""

    device: int
    column: int


def read_tables(xml: bytes) -> Tables:
    """Cells are text and names in lower case, as their types and case depend on the publisher's database."""
    tables: dict[str, list[Row]] = defaultdict(list)
    for record in fromstring(xml):
        tables[_tag(record)].append({_tag(cell): (cell.text or "").strip() for cell in record})
    return tables


def lay_out(
    tables: Tables, subscribed: Collection[UUID]
) -> tuple[list[DeviceChannels], dict[UUID, SignalPlace], int]:
    """The devices, the places by SignalID, and how many subscribed signals the tables lack.

    Names come from all of a device's signals, so that a filter changes none.
    """
    details = {row.get("acronym"): row for row in tables.get("devicedetail", [])}
    phasors = {
        (row.get("deviceacronym"), _whole(row.get("sourceindex"))): row
        for row in tables.get("phasordetail", [])
    }
    by_station: dict[str, list[Row]] = defaultdict(list)
    for row in tables.get("measurementdetail", []):
        if row.get("signalacronym") not in NOT_SAMPLES:
            reference = row.get("signalreference", "").rpartition("-")[0]
            by_station[_tidy(row.get("deviceacronym") or reference or row.get("pointtag")) or "STTP"].append(
                row
            )
    named = {station: list(_named(station, rows, phasors)) for station, rows in by_station.items()}
    voltages = _voltages([signal for signals in named.values() for signal in signals], phasors)
    devices: list[DeviceChannels] = []
    places: dict[UUID, SignalPlace] = {}
    for station, signals in named.items():
        own = {id: name for name, row in signals if (id := _signal_id(row)) and id in subscribed}
        places |= {id: SignalPlace(len(devices), column) for column, id in enumerate(own)}
        if own:
            coordinates = _coordinates(details.get(by_station[station][0].get("deviceacronym"), {}))
            stated = {name: voltages[name] for name in own.values() if name in voltages}
            devices.append(DeviceChannels(station, list(own.values()), coordinates, stated))
    return (
        devices,
        places,
        len({*subscribed} - {_signal_id(row) for row in tables.get("measurementdetail", [])}),
    )


def _voltages(signals: list[tuple[str, Row]], phasors: Mapping[Any, Row]) -> dict[str, str]:
    """The column has one name in openPDC 2, and another in its successors."""
    magnitudes: dict[str, list[tuple[str, Row]]] = {"VPHM": [], "IPHM": []}
    for name, row in signals:
        if (kind := row.get("signalacronym", "")) in magnitudes:
            magnitudes[kind].append((name, phasors.get((row.get("deviceacronym"), _number(row)), {})))
    by_id = {_whole(phasor["id"]): name for name, phasor in magnitudes["VPHM"] if phasor.get("id")}
    return {
        name: by_id[_whole(stated)]
        for name, phasor in magnitudes["IPHM"]
        if (stated := phasor.get("destinationphasorid") or phasor.get("primaryvoltageid"))
        and _whole(stated) in by_id
    }


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _signal_id(row: Row) -> UUID | None:
    try:
        return UUID(row.get("signalid", ""))
    except ValueError:
        return None


def _whole(text: str | None) -> int:
    """Oracle's whole numbers are decimals."""
    return int(float(text or 0))


def _named(station: str, rows: list[Row], phasors: Mapping[Any, Row]) -> Iterable[tuple[str, Row]]:
    """Frequency first and then the phasors in the device's order, as in its C37.118 frames."""
    ranks = {kind: rank // 2 for rank, kind in enumerate(SIGNAL_TYPES)}
    terminals: dict[object, str] = {}
    uses: Counter[object] = Counter()
    names: Counter[str] = Counter()
    for row in sorted(rows, key=lambda row: (ranks.get(row.get("signalacronym", ""), 3), _number(row))):
        quantity, terminal = SIGNAL_TYPES.get(row.get("signalacronym", ""), ""), ""
        if not quantity:
            terminal = _tidy(row.get("pointtag") or row.get("signalid"))
            terminal += "_" * (terminal in QUANTITIES)
        elif quantity not in ("freq", "rocof"):
            is_current = quantity[0] == "i"
            if (key := (is_current, _number(row))) not in terminals:
                wanted = _terminal(phasors.get((row.get("deviceacronym"), key[1]), {}), is_current)
                uses[is_current, wanted] += 1
                terminals[key] = _numbered(wanted, uses[is_current, wanted])
            terminal = terminals[key]
        names[name := Channel(station, terminal, quantity).name] += 1
        yield Channel(station, _numbered(terminal, names[name]), quantity).name, row


def _number(row: Row) -> int:
    """Which of its device's phasors a magnitude or an angle belongs to."""
    match = _PHASOR_NUMBER.search(row.get("signalreference", ""))
    return _whole(row.get("phasorsourceindex") or (match[1] if match else None))


def _terminal(phasor: Row, is_current: bool) -> str:
    phase = phasor.get("phase", "").upper()
    known = phase if phase in (*PHASES, POSITIVE, NEGATIVE, ZERO) else UNSTATED
    return terminal_of(_tidy(phasor.get("label")), is_current, known)


def _numbered(terminal: str, use: int) -> str:
    return terminal if use == 1 else f"{terminal}_{use}".lstrip("_")


def _coordinates(device: Row) -> tuple[float, float] | None:
    """Publishers write 0, 0 for a device whose place is not known."""
    latitude, longitude = (float(device.get(key) or 0) for key in ("latitude", "longitude"))
    return (
        (latitude, longitude)
        if (latitude or longitude) and abs(latitude) <= 90 and abs(longitude) <= 180
        else None
    )


def _tidy(name: object) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(name or ""))
    return " ".join(printable.split()).replace(".", "_")[: MAX_NAME_CHARACTERS // 3]
