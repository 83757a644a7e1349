"""From COMTRADE's analog channels to quantities.

The standard's schema for phasor data names a channel `station:phasor`. Its phase field gives the phase,
then m, a, r or i for magnitude, angle, real or imaginary part. Other files are read by name and unit.
"""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from comtrade import AnalogChannel, Cfg

from modewatch.model.block import Floats
from modewatch.model.channels import ANGLES, Channel
from modewatch.model.errors import InputError
from modewatch.naming.columns import propose
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.headers import Label, label_of, unit_of
from modewatch.naming.phases import BARE_NAME
from modewatch.naming.point_tags import read_point_tag
from modewatch.recordings.channel_map import Heading
from modewatch.recordings.formats.comtrade.data import ComtradeSamples
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import Column

_PHASOR = re.compile(r"([ABCRSTP+1NZ0-])([MARI])")
_POSITIVE, _UNBALANCE = "P+1", "NZ0-"
_ANGLE_OF = {"vm": "va", "im": "ia"}
_SUFFIX = re.compile(r"(?i)[ _.:-]+(m|a|r|i|mag\w*|ang\w*|re(al)?|im(ag\w*)?)$")
# Status channels with the bits of C37.118's STAT word.
_STAT_BAD, _STAT_UNLOCKED = ("SE", "SF"), "SD"


class _Analog(NamedTuple):
    """One analog channel, read."""

    place: int
    name: str
    label: Label
    phase: str = ""
    part: str = ""
    phasor: str = ""
    """Its name without the word for its part."""


class ComtradePhasors:
    """Which analog channels are kept, and how their numbers become quantities."""

    def __init__(self, cfg: Cfg, options: ReadOptions) -> None:
        self.station = station = options.station or cfg.station_name.strip()
        analogs, self._rectangular = _analogs(cfg.analog_channels, station)
        unbalance = [analog for analog in analogs if analog.phase and analog.phase in _UNBALANCE]
        self.left_out = [
            Column(analog.name, None, "left out: negative or zero sequence") for analog in unbalance
        ]
        # The monitor takes a station's first voltage, so single phases come last.
        kept = sorted(
            (analog for analog in analogs if analog not in unbalance), key=lambda a: a.phase not in _POSITIVE
        )
        if not kept:
            raise InputError("it has only negative and zero sequences. Export the positive sequence")
        self._places = [analog.place for analog in kept]
        imaginary = {other for _, other in self._rectangular}
        self._ratios = np.array(
            [
                _to_primary(cfg.analog_channels[analog.place], analog, analog.place in imaginary)
                for analog in kept
            ]
        )
        column = {place: at for at, place in enumerate(self._places)}
        self._rectangular = [
            (column[real], column[other]) for real, other in self._rectangular if real in column
        ]
        accepts = CorrectionList(options.corrections or {}).accepts_flagged
        self.headings = [_heading(analog, station) for analog in kept]
        self._blanked = [
            (bit, [at for at in columns if not accepts(kept[at].label.station)])
            for bit, status in enumerate(cfg.status_channels)
            if status.ph.upper() in (*_STAT_BAD, _STAT_UNLOCKED)
            for columns in [_flagged(status.name, status.ph.upper() == _STAT_UNLOCKED, kept)]
        ]
        self.flagged = 0
        """The samples that `values` has blanked."""

    def values(self, samples: ComtradeSamples) -> Floats:
        values = samples.analogs[:, self._places] * self._ratios
        for real, imaginary in self._rectangular:
            phasor = values[:, real] + 1j * values[:, imaginary]
            values[:, real], values[:, imaginary] = np.abs(phasor), np.angle(phasor, deg=True)
        known = np.isfinite(values).sum()
        for bit, columns in self._blanked:
            values[np.flatnonzero(samples.bits[:, bit])[:, None], columns] = np.nan
        self.flagged += int(known - np.isfinite(values).sum())
        return values


def _heading(analog: _Analog, station: str) -> Heading:
    """Outside the schema a name only proposes. The file's own station is that of names that give none."""
    label = analog.label._replace(station="") if analog.label.station == station else analog.label
    return Heading(analog.name, [analog.name], label=label, is_certain=bool(analog.part))


def _analogs(channels: list[AnalogChannel], station: str) -> tuple[list[_Analog], list[tuple[int, int]]]:
    """And the places of real parts with their imaginary parts."""
    analogs = [_analog(at, channel, station) for at, channel in enumerate(channels)]
    headers = [
        [channel.name.strip(), channel.uu.strip() if unit_of(channel.uu) else ""] for channel in channels
    ]
    exported, rectangular = propose(headers)
    stations = {label.station for label in exported if label.quantity == "freq" and label.station}
    in_parts = {at for pair in rectangular for at in pair}
    for at, (analog, label) in enumerate(zip(analogs, exported, strict=True)):
        # A historian names its channels as in its CSV files, and not by the standard's schema.
        is_exported = label.station in stations and (len(stations) > 1 or ":" in analog.name)
        is_other = label.station != analog.label.station and (label.quantity or not analog.label.quantity)
        if (is_other and is_exported) or read_point_tag(headers[at][0]):
            quantity = label.quantity or analog.label.quantity
            # A bare signal reference, such as SHELBY-PA2, does not say whether it is a voltage's.
            is_bare = read_point_tag(headers[at][0]) and ":" not in headers[at][0]
            phasor = Channel(*label[:2], "" if is_bare else quantity[:1]).name
            analogs[at] = analog._replace(label=label._replace(quantity=quantity), phasor=phasor)
            if analog.part:
                analogs[at] = analogs[at]._replace(
                    label=label._replace(quantity="im" if quantity[:1] == "i" else "vm")
                )
        elif at in in_parts and not analog.part:
            terminal = "_".join(filter(None, label[:2])).removeprefix(analog.label.station).lstrip(":_")
            analogs[at] = analog._replace(
                label=label._replace(station=analog.label.station, terminal=terminal)
            )
    paired, by_schema = _paired(analogs)
    return paired, by_schema + [pair for pair in rectangular if not analogs[pair[0]].part]


def _analog(place: int, channel: AnalogChannel, station: str) -> _Analog:
    name, phase, unit = channel.name.strip(), channel.ph.strip().upper(), unit_of(channel.uu)
    owner, _, own = name.rpartition(":")
    if _PHASOR.fullmatch(phase) and ":" in owner and _SUFFIX.fullmatch(f":{own}"):  # DEVICE:BUS_1:MAG
        owner, _, own = owner.rpartition(":")
    owner = owner.strip() or station
    if match := _PHASOR.fullmatch(phase):
        terminal = _SUFFIX.sub("", own).strip()
        single = "" if match[1] in _POSITIVE else match[1]
        terminal = single if BARE_NAME.fullmatch(terminal) else terminal.replace(".", "_")
        is_current = unit.quantities[0] == "im" if unit and unit.quantities else own.upper().startswith("I")
        label = Label(owner, terminal, "im" if is_current else "vm", unit)
        return _Analog(
            place,
            f"{name} {channel.ph.strip()}",
            label,
            match[1],
            match[2],
            f"{owner}:{_SUFFIX.sub('', own)}",
        )
    label = label_of([own or f"channel {place + 1}", channel.uu.strip()])
    if quantity := {"F": "freq", "DF": "rocof"}.get(phase):
        return _Analog(place, name, Label(owner, "", quantity, unit))
    if ":" not in name and "." in name and label.quantity:
        return _Analog(place, name, label)
    return _Analog(place, name, Label(owner, "_".join(filter(None, label[:2])), *label[2:]))


def _paired(analogs: list[_Analog]) -> tuple[list[_Analog], list[tuple[int, int]]]:
    """An angle or an imaginary part goes with the first part of its name, or else the one just before it."""
    firsts: dict[tuple[str, str, str], list[_Analog]] = defaultdict(list)
    for analog in analogs:
        firsts[analog.phasor, analog.phase, analog.part].append(analog)
    paired, rectangular, used = list(analogs), [], set[int]()
    for at, analog in enumerate(analogs):
        if (wanted := {"A": "M", "I": "R"}.get(analog.part)) is None:
            continue
        before = [
            other
            for other in analogs[max(at - 1, 0) : at]
            if (other.part, other.phase) == (wanted, analog.phase)
        ]
        named = firsts[analog.phasor, analog.phase, wanted]
        beside = [other for other in before if other.label.station == analog.label.station]
        first = next((other for other in (*named, *beside) if other.place not in used), None)
        if first is None and analog.part == "I":
            raise InputError(f"{analog.name!r} lacks its real part. Export the phasors in polar form")
        first = first or analog
        used.add(first.place)
        rectangular += [(first.place, at)] if analog.part == "I" else []
        unit = unit_of("deg") if analog.part == "I" else analog.label.unit
        paired[at] = analog._replace(label=Label(*first.label[:2], _ANGLE_OF[first.label.quantity], unit))
    if sum(analog.part == "R" for analog in paired) > len(rectangular):
        raise InputError("a phasor lacks its imaginary part. Export the phasors in polar form")
    return paired, rectangular


def _to_primary(channel: AnalogChannel, analog: _Analog, is_imaginary: bool) -> float:
    scaled = is_imaginary or analog.label.quantity in ("vm", "im", "p", "q")
    secondary = channel.pors.strip().upper() == "S" and channel.primary and channel.secondary
    return channel.primary / channel.secondary if scaled and secondary else 1.0


def _flagged(status_name: str, angles_only: bool, analogs: list[_Analog]) -> list[int]:
    """The columns of the station that a status channel's name starts with, or of the only station."""
    stations = {analog.label.station for analog in analogs}
    named = [station for station in stations if status_name.startswith(station) or len(stations) == 1]
    return [
        at
        for at, analog in enumerate(analogs)
        if analog.label.station == max(named, key=len, default=None)
        and (analog.label.quantity in ANGLES or not angles_only)
    ]
