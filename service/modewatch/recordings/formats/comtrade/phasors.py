"""From COMTRADE's analog channels to quantities.

The standard's schema for phasor data names a channel `station:phasor`. Its phase field gives the phase,
then m, a, r or i for magnitude, angle, real or imaginary part. Other files are read by name and unit.
"""

import re
from typing import NamedTuple

import numpy as np
from comtrade import AnalogChannel, Cfg

from modewatch.c37118.naming import BARE_NAME
from modewatch.model.block import Floats
from modewatch.model.channels import ANGLES
from modewatch.model.errors import InputError
from modewatch.recordings.channel_map import Heading
from modewatch.recordings.formats.comtrade.data import Samples
from modewatch.recordings.names import Label, label_of, unit_of
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import Column

_PHASOR = re.compile(r"([ABCRSTP+1NZ0-])([MARI])")
_POSITIVE, _UNBALANCE = "P+1", "NZ0-"
_ANGLE_OF = {"vm": "va", "im": "ia"}
_SUFFIX = re.compile(r"(?i)[ _.:-]+(m|a|r|i|mag\w*|ang\w*|re(al)?|im(ag\w*)?)$")
# Status channels with the bits of C37.118's STAT word.
_STAT_BAD, _STAT_UNLOCKED = ("SE", "SF"), "SD"


class _Analog(NamedTuple):
    place: int
    name: str
    label: Label
    phase: str = ""
    part: str = ""


class Phasors:
    def __init__(self, cfg: Cfg, options: ReadOptions) -> None:
        station = options.station or cfg.station_name.strip()
        analogs = _paired([_analog(at, one, station) for at, one in enumerate(cfg.analog_channels)])
        unbalance = [one for one in analogs if one.phase and one.phase in _UNBALANCE]
        self.left_out = [Column(one.name, None, "left out: negative or zero sequence") for one in unbalance]
        # The monitor takes a station's first voltage, so single phases come last.
        kept = sorted(
            (one for one in analogs if one not in unbalance), key=lambda a: a.phase not in _POSITIVE
        )
        if not kept:
            raise InputError("it has only negative and zero sequences. Export the positive sequence")
        self._places = [one.place for one in kept]
        self._ratios = np.array([_to_primary(cfg.analog_channels[one.place], one) for one in kept])
        self._rectangular = [at for at, one in enumerate(kept) if one.part == "I"]
        self.headings = [Heading(one.name, [one.name], label=one.label) for one in kept]
        self._blanked = [
            (bit, _flagged(status.name, status.ph.upper() == _STAT_UNLOCKED, kept))
            for bit, status in enumerate(cfg.status_channels)
            if status.ph.upper() in (*_STAT_BAD, _STAT_UNLOCKED)
        ]

    def values(self, samples: Samples) -> Floats:
        values = samples.analogs[:, self._places] * self._ratios
        for at in self._rectangular:
            phasor = values[:, at - 1] + 1j * values[:, at]
            values[:, at - 1], values[:, at] = np.abs(phasor), np.angle(phasor, deg=True)
        for bit, columns in self._blanked:
            values[np.flatnonzero(samples.bits[:, bit])[:, None], columns] = np.nan
        return values


def _analog(place: int, channel: AnalogChannel, station: str) -> _Analog:
    name, phase, unit = channel.name.strip(), channel.ph.strip().upper(), unit_of(channel.uu)
    owner, _, own = name.rpartition(":")
    owner = owner.strip() or station
    if match := _PHASOR.fullmatch(phase):
        terminal = _SUFFIX.sub("", own).strip()
        single = "" if match[1] in _POSITIVE else match[1]
        terminal = single if BARE_NAME.fullmatch(terminal) else terminal.replace(".", "_")
        is_current = unit.quantities[0] == "im" if unit and unit.quantities else own.upper().startswith("I")
        label = Label(owner, terminal, "im" if is_current else "vm", unit)
        return _Analog(place, f"{name} {channel.ph.strip()}", label, match[1], match[2])
    label = label_of([own or f"channel {place + 1}", channel.uu.strip()])
    if quantity := {"F": "freq", "DF": "rocof"}.get(phase):
        return _Analog(place, name, Label(owner, "", quantity, unit))
    if ":" not in name and "." in name and label.quantity:
        return _Analog(place, name, label)
    return _Analog(place, name, Label(owner, "_".join(filter(None, label[:2])), *label[2:]))


def _paired(analogs: list[_Analog]) -> list[_Analog]:
    """An angle or an imaginary part belongs to the magnitude or real part of its name, or else before it."""
    firsts = {(*one.label[:2], one.phase): one for one in analogs if one.part == "M"}
    paired: list[_Analog] = []
    for one in analogs:
        before = paired[-1] if paired else one
        if one.part == "I" and before.part != "R":
            raise InputError(f"{one.name!r} does not follow its real part. Export the phasors in polar form")
        if one.part in ("A", "I"):
            follows = before.part == {"A": "M", "I": "R"}[one.part] and before.phase == one.phase
            first = before if follows else firsts.get((*one.label[:2], one.phase), one)
            unit = unit_of("deg") if one.part == "I" else one.label.unit
            one = one._replace(label=Label(*first.label[:2], _ANGLE_OF[first.label.quantity], unit))
        paired.append(one)
    if sum(one.part == "R" for one in paired) > sum(one.part == "I" for one in paired):
        raise InputError("a phasor lacks its imaginary part. Export the phasors in polar form")
    return paired


def _to_primary(channel: AnalogChannel, analog: _Analog) -> float:
    scaled = analog.part == "I" or analog.label.quantity in ("vm", "im", "p", "q")
    secondary = channel.pors.strip().upper() == "S" and channel.primary and channel.secondary
    return channel.primary / channel.secondary if scaled and secondary else 1.0


def _flagged(status_name: str, angles_only: bool, analogs: list[_Analog]) -> list[int]:
    """The columns of the station that a status channel's name starts with, or of the only station."""
    stations = {one.label.station for one in analogs}
    named = [station for station in stations if status_name.startswith(station) or len(stations) == 1]
    return [
        at
        for at, one in enumerate(analogs)
        if one.label.station == max(named, key=len, default=None)
        and (one.label.quantity in ANGLES or not angles_only)
    ]
