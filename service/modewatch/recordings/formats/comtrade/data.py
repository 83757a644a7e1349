"""A COMTRADE recording's samples, a piece at a time. The `comtrade` package would load them whole."""

import io
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from comtrade import Cfg

from modewatch.model.block import Flags, Floats
from modewatch.model.errors import InputError
from modewatch.recordings.formats.comtrade.setup import NUMBER_TYPES, PADDING, UTF16_MARKS, Setup
from modewatch.recordings.reader import FAULT
from modewatch.recordings.tables.table import PIECE_CELLS

_STAMP_RANGE = 2**32  # in microseconds it runs over after 71 minutes
_ASCII_MISSING = 99999

# Sample numbers, stamps, analog values and status bits.
_Raw = tuple[Floats, Floats, Floats, Flags]


class ComtradeSamples(NamedTuple):
    """Some samples of every channel."""

    times: Floats
    analogs: Floats
    """In each channel's unit."""
    bits: Flags
    done: float


def samples(setup: Setup, notes: dict[str, str]) -> Iterator[ComtradeSamples]:
    cfg = setup.cfg
    gains, offsets = np.array([(channel.a, channel.b) for channel in cfg.analog_channels]).T
    rows = PIECE_CELLS // (cfg.analog_count + cfg.status_count) + 2
    size, clock = setup.data.stat().st_size, _Clock(cfg)
    with setup.data.open("rb") as file:
        file.seek(setup.offset)
        read = _binary if NUMBER_TYPES[cfg.ft.upper()] else _ascii
        for numbers, stamps, analogs, bits in read(file, cfg, rows):
            times = setup.start_s + clock.seconds(numbers, stamps)
            yield ComtradeSamples(times, analogs * gains + offsets, bits, file.tell() / size)
    if clock.count < (stated := cfg.sample_rates[-1][1]):
        notes[FAULT + "cut"] = f"{setup.data.name} is cut short: it has {clock.count:,} of {stated:,} samples"


def _binary(file: io.BufferedReader, cfg: Cfg, rows: int) -> Iterator[_Raw]:
    number = np.dtype(NUMBER_TYPES[cfg.ft.upper()])
    status_bytes = 2 * -(-cfg.status_count // 16)
    record = np.dtype(
        [("n", "<u4"), ("t", "<u4"), ("a", number, (cfg.analog_count,)), ("s", "u1", (status_bytes,))]
    )
    while len(content := file.read(rows * record.itemsize)) >= record.itemsize:
        records = _without_padding(np.frombuffer(content, record, len(content) // record.itemsize))
        if not len(records):
            continue
        if len(records) > 9 and np.mean(np.diff(records["n"]) != 1) > 0.9:
            raise InputError("its samples do not fit its list of channels. Export both files again")
        missing = np.iinfo(number).min if number.kind == "i" else np.finfo(number).min
        analogs = np.where((records["a"] == missing) | ~np.isfinite(records["a"]), np.nan, records["a"])
        stamps = np.where(records["t"] == _STAMP_RANGE - 1, np.nan, records["t"])
        bits = np.unpackbits(records["s"], axis=1, bitorder="little").astype(bool)
        yield records["n"].astype(float), stamps, analogs.astype(float), bits


def _without_padding(records: np.ndarray) -> np.ndarray:
    """Padding repeats one byte, as no sample does. The first record of it may begin with a line's end."""
    octets = records.view(np.uint8).reshape(len(records), -1)[:, 2:]
    return records[(octets != octets[:, -1:]).any(axis=1)]


def _ascii(file: io.BufferedReader, cfg: Cfg, rows: int) -> Iterator[_Raw]:
    width, end = 2 + cfg.analog_count + cfg.status_count, 2 + cfg.analog_count
    encoding = "utf-16" if file.peek(2).startswith(UTF16_MARKS) else "utf-8-sig"
    text = io.TextIOWrapper(file, encoding, errors="replace")
    lines = enumerate(text, 1)
    while piece := list(islice(lines, rows)):
        parsed = [row for number, line in piece if (row := _row(line, number, width))]
        if parsed:
            table = np.array(parsed)
            analogs = table[:, 2:end]
            beyond = [channel.cmax < _ASCII_MISSING for channel in cfg.analog_channels]
            analogs[((analogs == _ASCII_MISSING) & beyond) | np.isinf(analogs)] = np.nan
            yield table[:, 0], table[:, 1], analogs, table[:, end:] == 1
    text.detach()  # the file is the caller's to close


def _row(line: str, number: int, width: int) -> list[float]:
    """Empty for a blank line, and for a last one that is cut short."""
    cells = line.strip(" \n" + PADDING).split(",")
    if not any(cells) or (len(cells) < width and not line.endswith("\n")):
        return []
    try:
        if len(cells) < width or any(cells[width:]):
            raise ValueError(f"{len(cells)} cells for {width}")
        return [float(cell.strip() or "nan") for cell in cells[:width]]
    except ValueError as error:
        raise InputError(f"line {number} of its samples cannot be read ({error}). Mend that line") from None


class _Clock:
    """Stamps show gaps, so they count unless they are absent or at odds with the stated rate."""

    def __init__(self, cfg: Cfg) -> None:
        self.count = 0
        self._tick_s = cfg.time_base * cfg.timemult
        self._rates = [(rate_hz, last) for rate_hz, last in cfg.sample_rates if rate_hz > 0]
        self._by_stamps: bool | None = None
        self._last_stamp = 0.0

    def seconds(self, numbers: Floats, stamps: Floats) -> Floats:
        if self._by_stamps is None:
            step_s = np.median(np.diff(stamps[:100])) * self._tick_s if len(stamps) > 1 else np.nan
            self._by_stamps = not self._rates or bool(abs(step_s * self._rates[0][0] - 1) < 0.1)
        self.count += len(numbers)
        times = self._stamped(stamps) if self._by_stamps else self._counted(numbers)
        if not np.isfinite(times).all():
            sample = self.count - len(times) + np.isfinite(times).argmin() + 1
            raise InputError(f"sample {sample} has no time. Export it again")
        return times

    def _stamped(self, stamps: Floats) -> Floats:
        steps = np.diff(stamps, prepend=self._last_stamp)
        laps = np.cumsum(np.maximum(np.round(-steps / _STAMP_RANGE), 0))
        stamps = stamps + laps * _STAMP_RANGE
        self._last_stamp = stamps[-1]
        return stamps * self._tick_s

    def _counted(self, numbers: Floats) -> Floats:
        times, first = np.zeros(len(numbers)), 1
        for rate_hz, last in self._rates[:-1]:
            times += (numbers.clip(first, last) - first) / rate_hz
            first = last
        since = numbers - first if first == 1 else (numbers - first).clip(min=0)
        return times + since / self._rates[-1][0]
