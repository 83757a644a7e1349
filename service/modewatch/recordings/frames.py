"""A pandas or polars frame, or an xarray, read as a file's table would be."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.recordings.formats.parquet import open_table
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import RecordingReader

NAME = "the frame"


def is_frame(value: Any) -> bool:
    return hasattr(value, "to_numpy") or hasattr(value, "data_vars")


def without_xarray(frame: Any) -> Any:
    """An xarray as a pandas frame, with time down the rows. Any other frame as it is."""
    if not hasattr(frame, "dims"):
        return frame
    clock = next((name for name in frame.dims if str(name).lower() == "time"), None)
    if clock is None or len(frame.dims) > 2:
        raise InputError(
            f"the xarray has the dimensions {', '.join(map(str, frame.dims))}: give one with `time`, and at "
            "most one more for the channels or stations"
        )
    if not hasattr(frame, "data_vars"):
        table = frame.transpose(clock, ...).to_pandas()
    else:  # a variable over stations is a quantity
        parts: dict[str, Any] = {}
        for name, variable in frame.data_vars.items():
            own = variable.transpose(clock, ...).to_pandas() if clock in variable.dims else {}
            is_series = getattr(own, "ndim", 2) == 1
            parts |= {name: own} if is_series else {f"{key}.{name}": column for key, column in own.items()}
        table = frame[clock].to_pandas().to_frame().assign(**parts).drop(columns=clock)
    return table if clock in frame.coords else table.reset_index(drop=True)


def open_frame(frame: Any, options: ReadOptions) -> RecordingReader:
    if isinstance(frame, Block):
        frame = pl.DataFrame({"time": frame.times} | dict(zip(frame.channels, frame.values.T, strict=True)))
    frame = without_xarray(frame)
    frame = frame if hasattr(frame, "columns") else frame.to_frame()
    if not len(frame) or len(set(frame.columns)) < len(frame.columns):
        raise InputError("the frame is empty, or has a name twice: give rows, and rename the columns")
    try:
        return open_table(
            (frame if isinstance(frame, pl.DataFrame) else _from_pandas(frame)).lazy(), Path(NAME), options
        )
    except InputError as error:
        raise InputError(f"{NAME}: {error}") from None


def _from_pandas(frame: Any) -> pl.DataFrame:
    """By NumPy, since polars' own way needs pyarrow. An index that only counts the rows is no clock."""
    index, columns = frame.index, {str(name): frame[name] for name in frame.columns}
    has_time = any(name.lower() == "time" for name in columns)
    if index.dtype.kind in "mM" or (not has_time and (index.name is not None or index.dtype.kind == "f")):
        columns = {"time": index} | {name: own for name, own in columns.items() if name.lower() != "time"}
    return pl.DataFrame([_series(name, column) for name, column in columns.items()])


def _series(name: str, column: Any) -> pl.Series:
    kind = column.dtype.kind
    if kind in "mM":
        return pl.Series(name, column.to_numpy("datetime64[ns]" if kind == "M" else "timedelta64[ns]"))
    if kind in "biuf":
        return pl.Series(name, column.to_numpy(float, na_value=np.nan), nan_to_null=True)
    return pl.Series(
        name, ["" if absent else str(cell) for cell, absent in zip(column, column.isna(), strict=True)]
    )
