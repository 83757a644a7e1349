"""Writes samples as COMTRADE (IEEE C37.111-2013), with 32-bit integers and a time stamp on each row."""

from datetime import UTC, datetime

import numpy as np

from modewatch.model.block import Block, Floats
from modewatch.model.channels import Channel

# Magnitudes and powers are in whatever unit their source sent, which the samples do not record.
UNITS = {"freq": "Hz", "rocof": "Hz/s", "va": "deg", "ia": "deg"}
LARGEST = 2**31 - 1
MISSING = -(2**31)
LARGEST_STAMP = 2**32 - 2


def comtrade_files(block: Block, station: str, trigger_time: float) -> tuple[bytes, bytes]:
    """The configuration and the data. The block's stamps must rise."""
    known = np.isfinite(block.values)
    finite = np.where(known, block.values, np.nan)
    low, high = np.nan_to_num(np.fmin.reduce(finite)), np.nan_to_num(np.fmax.reduce(finite))
    offsets = (low.astype(float) + high) / 2
    steps = np.where(high > low, (high - offsets) / (LARGEST - 1), 1.0)
    elapsed_us = (block.times - block.times[0]) * 1e6
    tick_us = int(elapsed_us[-1] // LARGEST_STAMP) + 1

    rows = np.zeros(len(block), [("number", "<u4"), ("stamp", "<u4"), ("values", "<i4", (len(offsets),))])
    rows["number"], rows["stamp"] = np.arange(1, len(block) + 1), np.rint(elapsed_us / tick_us)
    rows["values"] = np.where(known, np.rint((block.values - offsets) / steps), MISSING)

    count = len(block.channels)
    lines = [f"{_field(station)},modewatch,2013", f"{count},{count}A,0D"]
    for number, (name, step, offset) in enumerate(zip(block.channels, steps, offsets, strict=True), 1):
        unit = UNITS.get(Channel.parse(name).quantity, "NONE")
        lines.append(
            f"{number},{_field(name)},,,{unit},{step:.17g},{offset:.17g},0,{-LARGEST},{LARGEST},1,1,P"
        )
    lines += [
        _nominal_hz(block.channels, offsets),
        "0",  # no fixed rate, so the stamps hold and a gap stays a gap
        f"0,{len(block)}",
        _date(block.times[0]),
        _date(trigger_time),
        "BINARY32",
        str(tick_us),
        "0,0",  # UTC
        "0,0",
    ]
    return "".join(f"{line}\r\n" for line in lines).encode(), rows.tobytes()


def _field(text: str) -> str:
    """The format has no way to quote a comma or a line break."""
    return "".join(letter if letter.isprintable() and letter != "," else "_" for letter in text)


def _nominal_hz(channels: tuple[str, ...], middles: Floats) -> str:
    found = [hz for name, hz in zip(channels, middles, strict=True) if Channel.parse(name).quantity == "freq"]
    return next((str(hz) for hz in (50, 60) if found and abs(np.median(found) - hz) < 5), "")


def _date(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%d/%m/%Y,%H:%M:%S.%f}"
