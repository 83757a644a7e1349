"""CFG-1, CFG-2 and CFG-3 frames, to and from a `Config` (IEEE C37.118.2-2011, 6.4)."""

import math
import struct
from typing import Any

from modewatch.c37118.config import Analog, Component, Config, Digital, Format, Phasor, Pmu
from modewatch.c37118.frames import (
    LARGEST_BYTES,
    LOW_24_BITS,
    SMALLEST_BYTES,
    VERSION_2011,
    Frame,
    FrameError,
    Kind,
    decode_text,
)

NAME_BYTES, LONG_NAME_BYTES = 16, 255
PHUNIT_STEPS = 100_000  # PHUNIT counts in 1e-5 V or A
CURRENT_BIT = 0b1000
ONLY_FRAGMENT, FIRST_FRAGMENT, LAST_FRAGMENT = 0, 1, 0xFFFF
FRAGMENT_BYTES = LARGEST_BYTES - SMALLEST_BYTES - 2
# Room for a full data frame's channels with long names. It bounds what endless fragments can hold.
LARGEST_CFG3_BYTES = 2**21
GLOBAL_ID_BYTES = 16
SITE = ">3fcii"  # latitude, longitude and height; measurement class; window and group delay


def pack_config(
    config: Config, kind: Kind = Kind.CFG2, second: int = 0, fragment_bytes: int = FRAGMENT_BYTES
) -> list[bytes]:
    """One frame, or for a CFG-3 of more than `fragment_bytes` its fragments."""
    is_cfg3 = kind is Kind.CFG3
    pmus = b"".join(_pack_pmu(pmu, is_cfg3) for pmu in config.pmus)
    body = struct.pack(">IH", config.time_base, len(config.pmus)) + pmus + struct.pack(">h", config.data_rate)
    if not is_cfg3:
        return [Frame(kind, config.id_code, body, second, version=config.version).pack()]
    pieces = [body[start : start + fragment_bytes] for start in range(0, len(body), fragment_bytes)]
    indices = [*range(FIRST_FRAGMENT, len(pieces)), LAST_FRAGMENT] if len(pieces) > 1 else [ONLY_FRAGMENT]
    return [
        Frame(kind, config.id_code, index.to_bytes(2) + piece, second, version=VERSION_2011).pack()
        for index, piece in zip(indices, pieces, strict=True)
    ]


def _pack_pmu(pmu: Pmu, is_cfg3: bool) -> bytes:
    names = [channel.name for channel in pmu.phasors] + [channel.name for channel in pmu.analogs]
    names += [name for word in pmu.digitals for name in word.names]
    parts = [
        _pack_name(pmu.station, is_cfg3),
        pmu.id_code.to_bytes(2),
        bytes(GLOBAL_ID_BYTES) if is_cfg3 else b"",
        struct.pack(">4H", pmu.format.bits, len(pmu.phasors), len(pmu.analogs), len(pmu.digitals)),
        *(_pack_name(name, is_cfg3) for name in names),
        *(_pack_phscale(phasor) if is_cfg3 else _pack_phunit(phasor, pmu.format) for phasor in pmu.phasors),
        *(_pack_anscale(analog) if is_cfg3 else _pack_anunit(analog, pmu.format) for analog in pmu.analogs),
        *(struct.pack(">HH", word.normal, word.valid) for word in pmu.digitals),
        struct.pack(SITE, *(pmu.coordinates or [math.inf] * 2), math.inf, b"M", 0, 0) if is_cfg3 else b"",
        struct.pack(">HH", pmu.nominal_hz == 50, pmu.change_count),
    ]
    return b"".join(parts)


def _pack_name(name: str, is_cfg3: bool) -> bytes:
    # Cut between characters, never inside one.
    raw = name.encode()[: LONG_NAME_BYTES if is_cfg3 else NAME_BYTES].decode(errors="ignore").encode()
    return bytes([len(raw)]) + raw if is_cfg3 else raw.ljust(NAME_BYTES)


def _pack_phunit(phasor: Phasor, format: Format) -> bytes:
    steps = round(phasor.scale * PHUNIT_STEPS)
    if phasor.offset_rad or not 0 < steps <= LOW_24_BITS or (format.float_phasors and phasor.scale != 1):
        raise FrameError(f"only CFG-3 can hold the scale and offset of the phasor {phasor.name!r}")
    return bytes([phasor.is_current]) + steps.to_bytes(3)


def _pack_anunit(analog: Analog, format: Format) -> bytes:
    is_whole = analog.scale == round(analog.scale) and 0 < abs(analog.scale) < 2**23
    if analog.offset or not is_whole or (format.float_analogs and analog.scale != 1):
        raise FrameError(f"only CFG-3 can hold the scale and offset of the analog value {analog.name!r}")
    return b"\1" + round(analog.scale).to_bytes(3, signed=True)  # 1 is an RMS value


def _pack_phscale(phasor: Phasor) -> bytes:
    component = Component.POSITIVE if phasor.component is None else phasor.component
    return struct.pack(
        ">2xBxff", CURRENT_BIT * phasor.is_current | component, phasor.scale, phasor.offset_rad
    )


def _pack_anscale(analog: Analog) -> bytes:
    return struct.pack(">ff", analog.scale, analog.offset)


class Fragments:
    """Puts one stream's CFG-3 together again."""

    def __init__(self) -> None:
        self._body = bytearray()
        self._next = FIRST_FRAGMENT

    def __len__(self) -> int:
        return len(self._body)

    def add(self, frame: Frame) -> Frame | None:
        """The whole, as if it had come in one frame, once its last fragment is here."""
        index = int.from_bytes(frame.body[:2])
        if index in (ONLY_FRAGMENT, FIRST_FRAGMENT):
            self._body, self._next = bytearray(2), FIRST_FRAGMENT
        elif not self._body or index not in (self._next, LAST_FRAGMENT):
            self._body.clear()
            raise FrameError("a fragment of the CFG-3 is missing")
        self._body += frame.body[2:]
        self._next += 1
        if len(self._body) > LARGEST_CFG3_BYTES:
            self._body.clear()
            raise FrameError(f"the CFG-3 is longer than {LARGEST_CFG3_BYTES} bytes")
        if index not in (ONLY_FRAGMENT, LAST_FRAGMENT):
            return None
        body, self._body = bytes(self._body), bytearray()
        return frame._replace(body=body)


def parse_config(frame: Frame) -> Config:
    """A CFG-3 in fragments goes through `Fragments` first."""
    fields = _Fields(frame.body, is_cfg3=frame.kind is Kind.CFG3)
    if fields.is_cfg3 and fields.take(">H") != (ONLY_FRAGMENT,):
        raise FrameError("it is only a fragment of a CFG-3")
    time_base, count = fields.take(">IH")
    pmus = tuple(_parse_pmu(fields) for _ in range(count))
    (data_rate,) = fields.take(">h")
    config = Config(frame.id_code, pmus, data_rate, time_base & LOW_24_BITS, frame.version)
    if fields.at != len(frame.body):
        raise FrameError("the configuration is longer than its counts say")
    if not config.time_base or not pmus:
        raise FrameError("the configuration's TIME_BASE or NUM_PMU is zero")
    if config.frame_bytes > LARGEST_BYTES:
        raise FrameError("the configuration lists more than a data frame can hold")
    return config


class _Fields:
    """Reads a configuration from front to back."""

    def __init__(self, body: bytes, is_cfg3: bool) -> None:
        self.body, self.is_cfg3, self.at = body, is_cfg3, 0

    def raw(self, size: int) -> bytes:
        self.at += size
        if self.at > len(self.body):
            raise FrameError("the configuration is shorter than its counts say")
        return self.body[self.at - size : self.at]

    def take(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.raw(struct.calcsize(layout)))

    def names(self, count: int) -> tuple[str, ...]:
        sizes = (self.raw(1)[0] if self.is_cfg3 else NAME_BYTES for _ in range(count))
        return tuple(decode_text(self.raw(size)) for size in sizes)


def _parse_pmu(fields: _Fields) -> Pmu:
    (station,) = fields.names(1)
    (id_code,) = fields.take(">H")
    fields.raw(GLOBAL_ID_BYTES if fields.is_cfg3 else 0)
    bits, phasor_count, analog_count, digital_count = fields.take(">4H")
    format = Format.from_bits(bits)
    phasor_names, analog_names = fields.names(phasor_count), fields.names(analog_count)
    digital_names = [fields.names(16) for _ in range(digital_count)]
    phasors = tuple(_parse_phasor(fields, name, format) for name in phasor_names)
    analogs = tuple(_parse_analog(fields, name, format) for name in analog_names)
    digitals = tuple(Digital(names, *fields.take(">HH")) for names in digital_names)
    coordinates = _coordinates(*fields.take(SITE)[:2]) if fields.is_cfg3 else None
    nominal, change_count = fields.take(">HH")
    nominal_hz = 50 if nominal & 1 else 60
    return Pmu(station, id_code, phasors, analogs, digitals, format, nominal_hz, change_count, coordinates)


def _coordinates(latitude: float, longitude: float) -> tuple[float, float] | None:
    """The standard writes infinity for a place that is not given, and many devices write zeros."""
    is_given = abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude or longitude)
    return (round(latitude, 5), round(longitude, 5)) if is_given else None


def _parse_phasor(fields: _Fields, name: str, format: Format) -> Phasor:
    if fields.is_cfg3:
        flags, scale, offset_rad = fields.take(">2xBxff")
        component = Component(flags & 7) if flags & 7 in tuple(Component) else None
        return Phasor(name, bool(flags & CURRENT_BIT), *_usable(scale, offset_rad), component)
    unit = fields.raw(4)
    scale = 0 if format.float_phasors else int.from_bytes(unit[1:]) / PHUNIT_STEPS
    return Phasor(name, bool(unit[0] & 1), *_usable(scale, 0.0))


def _parse_analog(fields: _Fields, name: str, format: Format) -> Analog:
    if fields.is_cfg3:
        return Analog(name, *_usable(*fields.take(">ff")))
    scale = int.from_bytes(fields.raw(4)[1:], signed=True)
    return Analog(name, *_usable(0 if format.float_analogs else scale, 0.0))


def _usable(scale: float, offset: float) -> tuple[float, float]:
    """Devices leave a scale that they do not use at zero."""
    if not math.isfinite(scale + offset):
        raise FrameError("a channel's scale or offset is not a number")
    return float(scale or 1), offset
