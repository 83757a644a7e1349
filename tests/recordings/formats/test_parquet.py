import polars as pl
import pytest

import modewatch
from modewatch import InputError
from tests.support.tables import CHANNELS, STAMPS, TIMES, VALUES, assert_is_the_recording

WIDE = pl.DataFrame(VALUES, list(CHANNELS), orient="row").with_columns(time=pl.Series(STAMPS))
TIME = pl.col("time")


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE.with_columns(time=TIMES),
        WIDE.with_columns(TIME.dt.epoch("ns")),
        WIDE.with_columns(TIME.dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Kolkata")),
        WIDE.with_columns(TIME.dt.time(), date=TIME.dt.date()),
        WIDE.with_columns(tags=pl.lit([1, 2])),
        WIDE.rename({name: str(tuple(name.split("."))) for name in CHANNELS}),
        WIDE.unpivot(index="time").with_columns(pl.col("variable").cast(pl.Categorical)),
    ],
    ids=["stamps", "seconds", "nanoseconds", "zoned", "date and time", "a nested column", "levels", "long"],
)
def test_layouts(tmp_path, small_pieces, frame):
    frame.write_parquet(tmp_path / "in[1].parquet")
    assert_is_the_recording(modewatch.read(tmp_path / "in[1].parquet"))


def test_single_precision(tmp_path):
    WIDE.cast({"OSLO.freq": pl.Float32}).write_parquet(tmp_path / "in.parquet")
    assert_is_the_recording(modewatch.read(tmp_path / "in.parquet"), rtol=1e-7)


def test_empty_and_cut_short(tmp_path):
    path = tmp_path / "in.parquet"
    WIDE.clear().write_parquet(path)
    with pytest.raises(InputError, match="no rows"):
        modewatch.read(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged or cut short"):
        modewatch.read(path)
