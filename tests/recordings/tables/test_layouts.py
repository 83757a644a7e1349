import random

import numpy as np
import pandas as pd
import pytest

import modewatch
from tests.support.tables import CHANNELS, STAMPS, VALUES, assert_is_the_recording, iso, table

RECORDS = [
    (stamp, column, VALUES[row, column])
    for row, stamp in enumerate(STAMPS)
    for column in range(len(CHANNELS))
]
SHUFFLED = random.Random(0).sample(RECORDS, len(RECORDS))


@pytest.mark.parametrize("records", [RECORDS, SHUFFLED, sorted(RECORDS, key=lambda record: record[1])])
def test_a_long_table_in_any_order(read_text, small_pieces, records):
    lines = [f"{iso(stamp)},{CHANNELS[column]},{value}" for stamp, column, value in records]
    assert_is_the_recording(read_text(["Timestamp,Tag,Value", *lines]))


def test_station_quantity_and_unit_in_columns(read_text):
    keys = ["Malmö,Frequency,Hz", "Malmö,Voltage angle,deg", "Malmö,Active power,MW", "OSLO,Frequency,Hz"]
    lines = [f"{iso(stamp)},{keys[column]},{value}" for stamp, column, value in RECORDS]
    assert_is_the_recording(read_text(["time,station,signal,unit,value", *lines]))


@pytest.mark.parametrize(("point", "blank"), [("{}", []), ("{}.0", []), ("{}", ["  "])])
def test_a_historians_export(read_text, point, blank):
    lines = [
        f"{point.format(17 + column)};{stamp:%d-%b-%Y} {iso(stamp)[11:]};{value};"
        for stamp, column, value in SHUFFLED
    ]
    lines[1:1] = blank
    assert_is_the_recording(read_text(lines), channels=("17.freq", "18", "19", "20.freq"))
    named = read_text(lines, columns=dict(zip(["17", "18", "19", "20"], CHANNELS, strict=True)))
    assert_is_the_recording(named)


def test_four_header_rows(read_text):
    header = [
        "Time,Sub:1:Ln:1,Sub:1:Ln:1,Sub:1:Ln:2,Sub:2:Gen:1",
        "T,F,VA,P,F",
        "sec,HZ,DEG,MW,HZ",
        "12/31/1899,Ln:1,Ln:1,Ln:2,Gen:1",
    ]
    lines = table(header=(), stamp=lambda stamp: str((stamp - STAMPS[0]).total_seconds()))
    channels = ("Sub:1.Ln:1.freq", "Sub:1.Ln:1.va", "Sub:1.Ln:2.p", "Sub:2.Gen:1.freq")
    assert_is_the_recording(read_text(header + lines), channels, np.arange(120) / 10)


def test_a_station_over_merged_cells(read_text):
    assert_is_the_recording(
        read_text([",Malmö,,,OSLO", *table(["Time", "Frequency", "Angle", "P", "Frequency"])])
    )


def test_a_row_of_stations_over_the_quantities(read_text):
    header = [
        "Time in s",
        "Electrical Frequency in Hz",
        "Voltage Angle in deg",
        "Active Power in MW",
        "Frequency",
    ]
    lines = table(header, stamp=lambda stamp: str((stamp - STAMPS[0]).total_seconds()))
    recording = read_text(["All calculations,Malmö,Malmö,Malmö,OSLO", *lines])
    assert_is_the_recording(recording, times=np.arange(120) / 10)


def test_a_terminal_column_and_status_words(read_text):
    status = {(3, 7): 0x8000, (4, 9): 0x2000}  # invalid, and out of lock
    lines = [
        f"{iso(STAMPS[row])},{terminal},{VALUES[row, 1]},{VALUES[row, 0]},{status.get((row, terminal), 0)},0"
        for row in range(120)
        for terminal in (7, 9)
    ]
    recording = read_text(["\ufeffTimestamp,TermID,VoltageAng,Frequency,Status,Digitals", *lines])
    assert recording.channels == ("7.va", "7.freq", "9.va", "9.freq")
    assert np.argwhere(np.isnan(recording.values)).tolist() == [[3, 0], [3, 1], [4, 2]]


def test_a_late_row_is_sorted_in(read_text):
    lines = table()
    lines[50], lines[52] = lines[52], lines[50]
    assert_is_the_recording(read_text(lines))


def test_thousands_marks_that_come_late_and_tags_padded_with_nul(read_text):
    rows = [f"{step / 10},A.freq\0\0,50.0{step % 7}" for step in range(400)]
    rows += [f'{step / 10},A.p,"1,7{step % 90 + 10}.25"' for step in range(400)]
    rows[-1] = rows[-1].replace("A.p", "A.p\0")
    recording = read_text(["time,tag,value", *rows])
    assert set(recording.channels) == {"A.freq", "A.p"}
    assert recording["A.p"][:2].tolist() == [1710.25, 1711.25]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("levels", ["station quantity", "quantity station", "station remark quantity"])
def test_a_pandas_frame_with_levels_of_columns(tmp_path, suffix, named, levels):
    parts = pd.DataFrame([name.split(".") for name in CHANNELS], columns=["station", "quantity"])
    parts = parts.assign(remark="measured")[levels.split()]
    columns = pd.MultiIndex.from_frame(parts, names=None if named else [None] * parts.shape[1])
    frame = pd.DataFrame(VALUES, pd.Index(STAMPS, name="time"), columns)
    (frame.to_csv if suffix == "csv" else frame.to_excel)(tmp_path / f"in.{suffix}")
    assert_is_the_recording(modewatch.read(tmp_path / f"in.{suffix}"))


def test_the_times_own_row_of_header_when_its_column_comes_last(read_text):
    header = [",".join([*level, ""]) for level in zip(*(name.split(".") for name in CHANNELS), strict=True)]
    rows = [",".join(line.split(",", 1)[::-1]) for line in table(header=None)]
    assert_is_the_recording(read_text([*header, ",,,,time", *rows]))
