import json
import re

import pytest

from modewatch.recordings.plain import write_csv
from modewatch_sim import Damping, Pulse, Simulation, two_area
from tests.support.command import modewatch

START = 1_750_075_200  # 2025-06-16 12:00:00


def written(folder, seconds, *events):
    simulation = Simulation(two_area(), [Damping(4.0), *events], start_time=START)
    write_csv(folder / "grid.csv", simulation.blocks(seconds), simulation.channels)
    return folder / "grid.csv"


@pytest.fixture(scope="module")
def event(tmp_path_factory):
    return written(tmp_path_factory.mktemp("event"), 90, Pulse("G1", start_s=40))


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    return written(tmp_path_factory.mktemp("quiet"), 600)


def results(*arguments):
    outcome = modewatch("estimate", *arguments, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)["results"]


def test_a_ringdown_is_found_and_fitted_unasked(event):
    (result,) = results(event)
    assert (result["method"], result["window_s"]) == ("varpro", pytest.approx(20))
    assert 41 < result["start_time"] - START < 43
    assert result["modes"][0]["damping_pct"] == pytest.approx(4, abs=0.7)
    assert list(result["modes"][0]["shape"]) == ["G1.freq", "G2.freq", "G3.freq", "G4.freq"]


def test_ambient_data_gets_an_ambient_method(quiet):
    (result,) = results(quiet)
    low, high = result["modes"][0]["damping_ci_pct"]
    assert result["method"] == "subspace_dmd" and low < 4 < high


@pytest.mark.parametrize(
    "times", [("+43", "+58"), (START + 43, START + 58), ("2025-06-16 12:00:43", "2025-06-16T14:00:58+02:00")]
)
def test_the_stretch_channels_and_options_are_the_users(event, times):
    flags = ["--channels", "G[13].p", "--method", "era", "--method", "peaks", "--option", "order=6"]
    era, _ = results(event, "--from", times[0], "--to", times[1], *flags)
    assert (era["start_time"], era["window_s"], era["order"]) == (START + 43, pytest.approx(15.1), 6)
    assert list(era["modes"][0]["shape"]) == ["G1.p", "G3.p"]


def test_methods_stand_side_by_side_under_one_mode(event):
    out = modewatch("estimate", event, "--method", "all", "--method", "welch").out
    rows = re.findall(r"^  (\d?) +(\w+) +0\.5\d\d Hz", out, re.MULTILINE)
    assert [number for number, _ in rows] == ["1", *[""] * 9]
    assert "welch spectrum" in out


def test_a_method_that_cannot_run_does_not_stop_the_others(quiet):
    outcome = modewatch("estimate", quiet, "--method", "prony", "--method", "ssi")
    assert outcome.status == 0 and "ssi" in outcome.out
    assert "prony fits a ringdown, and none was found" in outcome.err


@pytest.mark.parametrize(("name", "method"), [("event", "era"), ("quiet", "ssi")])
def test_the_report_has_every_section(name, method, request, tmp_path):
    path = request.getfixturevalue(name)
    assert modewatch("estimate", path, "--method", method, "--report", tmp_path / "r.html").status == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    headings = ["Modes", "Signals", "Spectra", "Poles over orders", "Damping over time", "Data quality"]
    assert re.findall("<h2>(.*)</h2>", page) == headings
    assert f"Damping by {method}" in page and page.count("<img") >= 6


def test_a_report_without_modes_says_so(quiet, tmp_path):
    modewatch("estimate", quiet, "--to", "+90", "--band", "2", "2.5", "--report", tmp_path / "r.html")
    assert "No mode stands clear" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--method", "pony"], "choose one of"),
        (["--from", "10", "--to", "30"], "runs from 2025-06-16 12:00:00"),
        (["--from", "noon"], "is no time"),
        (["--from", "+10", "--to", "+11"], "needs at least 3 s"),
        (["--channels", "X*"], "It has G1"),
        (["--option", "order"], "NAME=VALUE"),
        (["--option", "order=many"], "valid integer"),
        (["--option", "lags=4"], "they take order"),
    ],
)
def test_bad_flags_get_status_2_and_their_cause(event, flags, cause):
    outcome = modewatch("estimate", event, *flags)
    assert (outcome.status, outcome.out) == (2, "") and cause in outcome.err


@pytest.mark.parametrize("command", ["estimate", "replay"])
def test_the_report_never_overwrites_the_recording(event, command):
    assert "would overwrite" in modewatch(command, event, "--report", event).err
