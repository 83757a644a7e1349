"""The samples that were saved around an incident's alarms, as one block."""

import csv
import gzip
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from modewatch.model.block import Block, join
from modewatch.model.errors import InputError
from modewatch.recordings.plain import from_text
from modewatch.recordings.rows import widen


def read_samples(paths: Sequence[Path]) -> Block | None:
    """In order of time, with each snapshot once, though the files overlap. None if they hold nothing."""
    blocks = [_read(path) for path in paths]
    channels = tuple(dict.fromkeys(name for block in blocks for name in block.channels))
    if not any(map(len, blocks)):
        return None
    whole = join([widen(block, channels) for block in blocks])
    return whole.rows(np.unique(whole.times, return_index=True)[1])


def _read(path: Path) -> Block:
    try:
        with gzip.open(path, "rt", encoding="utf-8", newline="") as file:
            channels = tuple(map(from_text, next(csv.reader(file))[1:]))
            rows = file.read().encode()
        schema = {"time": pl.Float64} | {str(at): pl.Float32 for at in range(len(channels))}
        table = pl.read_csv(rows, has_header=False, schema=schema)
    except (OSError, EOFError, ValueError, StopIteration, pl.exceptions.PolarsError) as error:
        raise InputError(f"the saved samples in {path.name} cannot be read: {error}") from None
    return Block(channels, table["time"].to_numpy(), table.drop("time").to_numpy())
