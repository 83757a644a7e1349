from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from modewatch import InputError
from tests.support.tables import CHANNELS, STAMPS, TIMES, assert_is_the_recording, iso, table


def unix(stamp):
    return stamp.replace(tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d.%m.%y %H:%M:%S,%f",
        "%d-%b-%Y %H:%M:%S.%f",
        "%B %d, %Y %H:%M:%S.%f",
        "%a %d %b %Y %H:%M:%S.%f UTC",
        "%Y%m%d_%H%M%S.%f",
        "%H:%M:%S.%f %Y-%m-%d",
    ],
)
def test_date_spellings(read_text, pattern):
    assert_is_the_recording(read_text(table(separator=";", stamp=lambda stamp: stamp.strftime(pattern))))


@pytest.mark.parametrize(
    "spell",
    [
        lambda stamp: f"{unix(stamp):.3f}",
        lambda stamp: f"{unix(stamp) * 1e3:.0f}",
        lambda stamp: f"{unix(stamp) * 1e3:.0f}000000",
        lambda stamp: repr((stamp - datetime(1899, 12, 30)) / timedelta(days=1)),
        lambda stamp: iso(stamp + timedelta(hours=5.5)) + "+05:30",
        lambda stamp: iso(stamp - timedelta(hours=4)) + " EDT",
    ],
    ids=["seconds", "milliseconds", "nanoseconds", "spreadsheet days", "offset", "zone"],
)
def test_counts_and_zones(read_text, spell):
    assert_is_the_recording(read_text(table(stamp=spell)))


@pytest.mark.parametrize(
    ("names", "spell"),
    [
        (["Date", "Time"], lambda stamp: iso(stamp).replace(" ", ",")),
        (["SOC", "FRACSEC"], lambda stamp: f"{int(unix(stamp))},{stamp.microsecond}"),
        (["Timestamp", "ms"], lambda stamp: f"{stamp:%Y-%m-%d %H:%M:%S},{stamp.microsecond // 1000}"),
    ],
)
def test_time_in_two_columns(read_text, names, spell):
    assert_is_the_recording(read_text(table([*names, *CHANNELS], stamp=spell)))


def test_local_time(read_text):
    assert_is_the_recording(read_text(table(), timezone="Europe/Oslo"), times=TIMES - 3600)


def test_a_pattern(read_text):
    lines = table(stamp=lambda stamp: f"{stamp:%Y-%j %H%M%S.%f}")
    assert_is_the_recording(read_text(lines, time_format="%Y-%j %H%M%S.%f"))


def test_an_ambiguous_date_needs_its_order(read_text):
    lines = table(stamp=lambda stamp: f"01/02/2024 {stamp:%H:%M:%S.%f}")
    with pytest.raises(InputError, match=r"01/02/2024.*--date-order"):
        read_text(lines)
    assert read_text(lines, date_order="dmy").times[0] == unix(datetime(2024, 2, 1, 13, 59, 55))
    assert read_text(lines, date_order="mdy").times[0] == unix(datetime(2024, 1, 2, 13, 59, 55))


def test_times_of_day_pass_midnight(read_text):
    recording = read_text(table(stamp=lambda stamp: f"{stamp + timedelta(hours=10):%H:%M:%S.%f}"))
    assert_is_the_recording(recording, times=86395 + np.arange(120) / 10)


def test_without_a_time_column_the_rate_is_needed(read_text):
    lines = [line.partition(",")[2] for line in table()]
    with pytest.raises(InputError, match="--rate"):
        read_text(lines)
    assert_is_the_recording(read_text(lines, rate_hz=10), times=np.arange(120) / 10)


def test_whole_seconds_are_counted_and_a_wrong_rate_is_noted(read_text):
    lines = table(stamp=lambda stamp: f"{stamp:%Y-%m-%d %H:%M:%S}")
    assert_is_the_recording(read_text(lines))
    with pytest.raises(InputError, match="10 rows share each stamp"):
        read_text(lines[:31])
    assert_is_the_recording(read_text(lines, rate_hz=10))
    assert not read_text(lines, rate_hz=10).notes
    assert "--rate" in read_text(lines, rate_hz=30).notes[0]


def test_a_misspelt_time_is_named(read_text):
    lines = table()
    lines[30] = lines[30].replace("-03-", "-13-")
    with pytest.raises(InputError, match="line 31: cannot read the time '2024-13-15"):
        read_text(lines)


def test_a_station_may_be_called_like_the_time(read_text):
    lines = ["T.va,SOC.freq,t", *(f"{at * 7},{50 + at / 1e4},{at / 10}" for at in range(20))]
    recording = read_text(lines)
    assert (recording.channels, recording.rate_hz) == (("T.va", "SOC.freq"), 10)


def test_rounded_stamps_give_the_true_rate(read_text):
    assert read_text(["time,A.p", *(f"{at / 30:.3f},{at}" for at in range(300))]).rate_hz == 30


@pytest.mark.parametrize("zero_s", [62_135_596_800, 11_644_473_600], ids=[".NET", "Windows"])
def test_ticks_of_100_ns(read_text, zero_s):
    def ticks(stamp):
        return str(zero_s * 10**7 + round(stamp.replace(tzinfo=UTC).timestamp() * 1000) * 10**4)

    assert_is_the_recording(read_text(table(stamp=ticks)))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("Year,Month,Day,Hour,Minute,Second", "%Y,%m,%d,%H,%M,%S.%f"),
        ("DD,MM,YYYY,hh,mm,ss,us", "%d,%m,%Y,%H,%M,%S,%f"),
        ("rok,miesiąc,dzień,godzina,minuta,sekunda", "%Y,%m,%d,%H,%M,%S.%f"),
    ],
)
def test_the_time_in_six_columns(read_text, header, pattern):
    assert_is_the_recording(read_text(table([header, *CHANNELS], stamp=lambda stamp: f"{stamp:{pattern}}")))


@pytest.mark.parametrize(
    ("header", "hours"), [("ts,ts_utc", (1, 1)), ("chicagolocaltime,TimeTag", (-6, -6)), ("tid,tid2", (1, 2))]
)
def test_of_a_local_time_and_utc_the_one_that_cannot_jump(read_text, header, hours):
    def both(stamp):
        return f"{iso(stamp + timedelta(hours=hours[stamp > STAMPS[60]]))},{iso(stamp)}"

    recording = read_text(table([header, *CHANNELS], stamp=both))
    assert_is_the_recording(recording)
    assert f"--time-column {header.partition(',')[0]}" in recording.notes[0]
