from datetime import UTC, datetime, timedelta, timezone

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest

import modewatch
from modewatch import InputError, ZoneSettings, read

START = 1_750_075_200  # 2025-06-16 12:00:00
TIMES = START + np.arange(600) / 10
WOBBLE = np.sin(np.arange(600) / 3)
# 230 kV to earth and 1000 A that lag by 30°, on three phases.
COLUMNS = {
    f"{station}.{name}": values + 1e-3 * WOBBLE
    for station in "AB"
    for name, values in {"freq": 50, "vm": 230_000, "va": 10, "L1.im": 1000, "L1.ia": -20}.items()
}
FRAME = pd.DataFrame(COLUMNS, pd.to_datetime(TIMES, unit="s", utc=True).round("ms"))


@pytest.fixture(scope="module")
def recording():
    return read(FRAME)


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (10, 20),
        ("+10", "+20"),
        (START + 10, START + 20),
        (timedelta(seconds=10), np.timedelta64(20, "s")),
        ("2025-06-16 12:00:10", "2025-06-16T14:00:20+02:00"),
        (datetime(2025, 6, 16, 12, 0, 10), datetime(2025, 6, 16, 12, 0, 20, tzinfo=UTC)),
        (
            np.datetime64("2025-06-16T12:00:10"),
            pd.Timestamp(START + 20, unit="s", tz=timezone(timedelta(hours=-5))),
        ),
    ],
)
def test_a_cut_takes_dates_and_offsets(recording, start, end):
    assert recording.cut(start, end).times[[0, -1]].tolist() == [START + 10, START + 20]


def test_without_dates_a_number_is_on_the_files_own_clock():
    own = read(FRAME.set_axis(pd.Index(TIMES - START + 500, name="time")))
    assert (own.cut(510).times[0], own.cut("+20").times[0]) == (510, 520)


def test_powers_are_worked_out_in_megawatts(recording):
    assert recording.powers == ("A.L1.p", "B.L1.p", "A.L1.q", "B.L1.q")
    assert recording["A.L1.p"] == pytest.approx(690 * np.cos(np.pi / 6), rel=1e-4)
    assert recording.cut(0, 1, "B.*.q").values == pytest.approx(np.full((11, 1), 345), rel=1e-4)
    assert recording.cut(channels="A.*").channels == recording.channels[:5]
    assert list(recording.to_frame()) == [*recording.channels, *recording.powers]


def test_a_list_of_files_with_a_configuration_that_is_applied_once(tmp_path):
    for name, part in {"b.csv": FRAME[:300], "a.csv": FRAME[300:]}.items():
        part.to_csv(tmp_path / name, index_label="time")
    (config := tmp_path / "grid.toml").write_text('[channels]\n"A.L1" = { reverse = true }')
    joined = read(sorted(tmp_path.glob("*.csv")), config=config)
    assert joined.times == pytest.approx(TIMES, rel=0, abs=1e-3)
    assert joined["A.L1.p"] == pytest.approx(-joined["B.L1.p"], rel=1e-6)
    assert next(joined.for_monitor(joined.settings)).values[0] == pytest.approx(joined.values[0])


def from_xarray(form):
    xarray = pytest.importorskip("xarray")
    stamps = {"time": FRAME.index.tz_localize(None)}
    table = xarray.DataArray(FRAME.to_numpy().T, {"channel": list(FRAME)} | stamps, ("channel", "time"))
    if form == "by station":
        names = [name[2:] for name in FRAME][:5]
        parts = {name: (("time", "pmu"), FRAME[[f"A.{name}", f"B.{name}"]].to_numpy()) for name in names}
        return xarray.Dataset(parts, stamps | {"pmu": ["A", "B"]})
    return table if form == "array" else table.to_dataset("channel")


@pytest.mark.parametrize(
    "make",
    [
        lambda: FRAME.tz_convert("Europe/Oslo"),
        lambda: FRAME.reset_index(names="Time").astype({"A.freq": "Float64"}),
        lambda: read(FRAME).to_frame()[list(FRAME)],
        lambda: pl.DataFrame({"time": TIMES} | COLUMNS),
        *(lambda form=form: from_xarray(form) for form in ("array", "dataset", "by station")),
    ],
)
def test_frames_of_three_libraries_give_the_same_recording(make):
    found = read(make())
    assert found.times == pytest.approx(TIMES, rel=0, abs=1e-3)
    assert pytest.approx(FRAME.to_numpy()) == np.array([found[name] for name in FRAME]).T


def test_a_name_stays_text_in_a_notebook_and_a_plot():
    style, name = dict(matplotlib.rcParams), "<b>$\\x$.freq"
    hostile = modewatch.spectrum(FRAME[["A.freq"]].set_axis([name], axis=1))
    assert hostile.plot()._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == style
    shown = modewatch.estimate(FRAME[["A.freq"]].set_axis([name], axis=1)[:200])._repr_html_()
    assert "&lt;b&gt;$" in shown and name not in shown


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda own: read(np.zeros((100, 2))), "cannot come from a ndarray: give"),
        (lambda own: read(FRAME, timezon="UTC"), "use timezone"),
        (lambda own: read(FRAME[:0]), "empty"),
        (lambda own: read([]), "no file was given"),
        (lambda own: own.cut([1, 2]), "an offset like"),
        (lambda own: own.cut("12:00:10"), "has no date"),
        (lambda own: own.cut(channels=3), "names or globs"),
        (lambda own: modewatch.replay(own, {"window_s": 300}), "or a ZoneSettings"),
        (lambda own: modewatch.replay(own, ZoneSettings(channels=["C.*"])), "no zone"),
        (lambda own: modewatch.estimate("event.csv"), "modewatch.read"),
        (lambda own: modewatch.energy_flow(own, "fast"), "give a number"),
        (lambda own: modewatch.energy_flow(own, 7), "half the rate"),
        (lambda own: modewatch.energy_flow(own, 0.05), "needs 120 s"),
        (lambda own: modewatch.energy_flow(own.cut(channels="*.freq"), 1), "no terminal"),
        (lambda own: modewatch.energy_flow(own), "Give the frequency"),
    ],
)
def test_a_wrong_argument_is_told_what_to_pass(recording, call, remedy):
    with pytest.raises(InputError, match=remedy):
        call(recording)
