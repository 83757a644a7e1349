"""Writes samples as COMTRADE (IEEE C37.111-2013), with 32-bit floats and a time stamp on each row.

A missing sample is NaN. The integers' mark for one is a value like any other to some readers.
"""

from datetime import UTC, datetime

import numpy as np

from modewatch.model.block import Block, Floats
from modewatch.model.channels import Channel

# Magnitudes and powers are in whatever unit their source sent, which the samples do not record.
UNITS = {"freq": "Hz", "rocof": "Hz/s", "va": "deg", "ia": "deg"}
NO_NOMINAL_HZ = "0"  # the standard allows a blank, and not every reader does
LARGEST_STAMP = 2**32 - 2


def comtrade_files(block: Block, station: str, trigger_time: float) -> tuple[bytes, bytes]:
    """The configuration and the data. The block's stamps must rise."""
    finite = np.where(np.isfinite(block.values), block.values, np.nan).astype(float)
    low, high = np.nan_to_num(np.fmin.reduce(finite)), np.nan_to_num(np.fmax.reduce(finite))
    # Values with more digits than the format holds keep most of them as deviations from their middle.
    fits = ((finite.astype(np.float32) == finite) | np.isnan(finite)).all(axis=0)
    offsets = np.where(fits, 0, (low + high) / 2)
    elapsed_us = (block.times - block.times[0]) * 1e6
    tick_us = int(elapsed_us[-1] // LARGEST_STAMP) + 1

    rows = np.zeros(len(block), [("number", "<u4"), ("stamp", "<u4"), ("values", "<f4", (len(offsets),))])
    rows["number"], rows["stamp"] = np.arange(1, len(block) + 1), np.rint(elapsed_us / tick_us)
    rows["values"] = finite - offsets

    count = len(block.channels)
    lines = [f"{_field(station)},modewatch,2013", f"{count},{count}A,0D"]
    ranges = zip(block.channels, offsets, np.floor(low - offsets), np.ceil(high - offsets), strict=True)
    for number, (name, offset, least, most) in enumerate(ranges, 1):
        unit = UNITS.get(Channel.parse(name).quantity, "NONE")
        lines.append(f"{number},{_field(name)},,,{unit},1,{offset:.17g},0,{least:.9g},{most:.9g},1,1,P")
    lines += [
        _nominal_hz(block.channels, finite),
        "0",  # no fixed rate, so the stamps hold and a gap stays a gap
        f"0,{len(block)}",
        _date(block.times[0]),
        _date(trigger_time),
        "FLOAT32",
        str(tick_us),
        "0,0",  # UTC
        "0,0",
    ]
    return "".join(f"{line}\r\n" for line in lines).encode(), rows.tobytes()


def _field(text: str) -> str:
    """The format has no way to quote a comma or a line break."""
    return "".join(letter if letter.isprintable() and letter != "," else "_" for letter in text)


def _nominal_hz(channels: tuple[str, ...], values: Floats) -> str:
    found = values[:, [Channel.parse(name).quantity == "freq" for name in channels]]
    counts = {hz: np.count_nonzero(np.abs(found - hz) < 5) for hz in (50, 60)}
    return str(max(counts, key=counts.__getitem__)) if any(counts.values()) else NO_NOMINAL_HZ


def _date(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%d/%m/%Y,%H:%M:%S.%f}"
