import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import polars as pl
import psutil
import pytest
from distributed import LocalCluster

from modewatch.model.settings.loading import load_settings
from modewatch.recordings.plain import write_csv
from modewatch.survey import levers
from modewatch_sim import Damping, Forcing, Simulation, faults, two_area
from tests.support.command import modewatch
from tests.support.processes import is_alive

pytestmark = pytest.mark.slow

JANUARY_S, JULY_S = 1704103200, 1719828000
SHORT = ("forced.csv", "july/weak.csv.gz")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """With this window the long recording is cut at 840 and 1680 s, and an alarm spans each cut."""
    folder, grid = tmp_path_factory.mktemp("survey") / "archive", two_area()
    (folder / "july").mkdir(parents=True)
    forcing, dead = (
        Forcing("G1", 1.6, start_s=1400, stop_s=1900),
        faults.DeadPmu("G4", start_s=780, stop_s=900),
    )
    recordings = {
        "long.csv": (Simulation(grid, [forcing], faults=[dead], start_time=JANUARY_S), 2600),
        SHORT[0]: (Simulation(grid, [Forcing("G1", 1.6, start_s=200)], seed=1, start_time=JULY_S), 330),
        SHORT[1]: (Simulation(grid, [Damping(0.5)], seed=2, start_time=JULY_S + 7200), 400),
        "slow.csv": (Simulation(grid, rate_hz=1), 100),
    }
    for name, (simulation, duration_s) in recordings.items():
        write_csv(folder / name, simulation.blocks(duration_s, block_s=200))
    (folder / "broken.csv").write_text("nothing of use")
    (folder / "notes.md").write_text("no recording")
    (folder / "grid.toml").write_text("[zones.default]\nwindow_s = 120")
    return folder


@pytest.fixture(scope="module")
def replayed(archive):
    alarms = {}
    for name in ("long.csv", *SHORT):
        lines = modewatch(
            "replay", archive / name, "--jsonl", "--config", archive / "grid.toml"
        ).out.splitlines()
        alarms[name] = [said for said in map(json.loads, lines) if said["type"] == "alarm"]
    kinds = {line["kind"] for found in alarms.values() for line in found}
    assert kinds >= {"forced_oscillation", "data_loss", "low_damping"}
    return alarms


def arguments(archive, out, *flags):
    return ["survey", archive, "--out", out, "--config", archive / "grid.toml", "--split-hours", 0, *flags]


@contextmanager
def midway(archive, out, workers):
    """A survey in a process of its own, once it has done a first stretch."""
    command = [sys.executable, "-m", "modewatch", *map(str, arguments(archive, out, "--workers", workers))]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not any(out.glob("progress/*/[0-9]-*.json")):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_like_replay(archive, out, replayed):
    surveyed = {name: [] for name in replayed}
    for alarm in lines_of(out / "alarms.jsonl"):
        surveyed[alarm.pop("file").removeprefix(f"{archive}/")].append(alarm)
    assert [surveyed[name] for name in SHORT] == [replayed[name] for name in SHORT]
    exact = ("id", "sequence", "kind", "state", "severity", "source")
    for ours, theirs in zip(surveyed["long.csv"], replayed["long.csv"], strict=True):
        assert [ours[key] for key in exact] == [theirs[key] for key in exact]
        assert ours["time"] == pytest.approx(theirs["time"], abs=10)
        assert ours["since"] == pytest.approx(theirs["since"], abs=10)
        assert ours["frequency_hz"] == pytest.approx(theirs["frequency_hz"], abs=0.01)
    assert [line["file"] for line in lines_of(out / "unreadable.jsonl")] == [
        f"{archive}/broken.csv",
        f"{archive}/slow.csv",
    ]


@pytest.fixture(scope="module")
def surveyed(archive):
    out = archive.parent / "out"
    done = modewatch(*arguments(archive, out, "--workers", 2))
    assert done.status == 0, done.err
    return out, done


def test_two_workers_give_the_alarms_of_replay(archive, surveyed, replayed):
    assert_like_replay(archive, surveyed[0], replayed)
    assert "no rows of numbers" in surveyed[1].out
    assert not any(surveyed[0].glob("progress/*/scratch"))


def test_modes_report_and_thresholds(archive, surveyed):
    out, true = surveyed[0], Simulation(two_area()).modes()[0]
    modes = pl.read_parquet(out / "modes.parquet").filter(pl.col("frequency_hz") < 0.8)
    long = modes.filter(file=f"{archive}/long.csv")
    assert modes["mode"].n_unique() == long["id"].n_unique() == 1
    assert len(long) == long["time"].n_unique() >= 38
    assert long["frequency_hz"].median() == pytest.approx(true.frequency_hz, abs=0.01)
    assert long["damping_pct"].median() == pytest.approx(true.damping_pct, abs=2)
    report = (out / "report.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("By hour of the day", "By month", "G1 (2)", "broken.csv"))
    assert list(load_settings(out / "thresholds.toml").zones) == ["default"]


def test_a_recordings_lessons_go_on_across_its_cuts(surveyed):
    found = [levers.load(path)["default"] for path in (surveyed[0] / "progress").glob("*/whole-*.npz")]
    windows = (max((own.times for own in found), key=len) - JANUARY_S) / 120
    assert (windows[0] < 4, windows[-1] > 19, min(windows[1:] - windows[:-1]) > 0.9) == (True, True, True)
    assert (surveyed[0] / "levers.toml").exists()


def test_a_finished_survey_needs_no_cluster(archive, surveyed, tmp_path, monkeypatch):
    shutil.copytree(surveyed[0] / "progress", tmp_path / "progress")
    monkeypatch.setattr("modewatch.survey.driver.connect", None)
    done = modewatch("survey", archive / "long.csv", *arguments(archive, tmp_path)[2:])
    assert done.status == 0
    assert lines_of(tmp_path / "alarms.jsonl") == [
        line for line in lines_of(surveyed[0] / "alarms.jsonl") if "long" in line["file"]
    ]


def test_one_worker_interrupted_and_resumed(archive, replayed, tmp_path):
    with midway(archive, tmp_path, workers=1) as process:
        children = process.children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    psutil.wait_procs(children, timeout=30)
    assert not any(map(is_alive, children))
    assert not (tmp_path / "alarms.jsonl").exists()
    # A mark in what was done shows that it is not done again.
    done = next(tmp_path.glob("progress/*/[0-9]-*.parquet"))
    pl.read_parquet(done).with_columns(channel=pl.lit("marked")).write_parquet(done)
    assert modewatch(*arguments(archive, tmp_path, "--workers", 1)).status == 0
    assert_like_replay(archive, tmp_path, replayed)
    assert "marked" in pl.read_parquet(tmp_path / "modes.parquet")["channel"]


def test_a_worker_killed_midway_and_only_loopback(archive, replayed, tmp_path):
    with midway(archive, tmp_path, workers=2) as process:
        workers = [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]
        addresses = {link.laddr.ip for own in (process, *workers) for link in own.net_connections()}
        workers[0].kill()
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
    assert "Register worker" not in errors
    assert (len(workers), addresses) == (2, {"127.0.0.1"})
    assert_like_replay(archive, tmp_path, replayed)


def test_a_cluster_that_is_running(archive, replayed, tmp_path):
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    on_loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **on_loopback) as cluster:
        flags = arguments(archive, tmp_path, "--scheduler", cluster.scheduler_address)[2:]
        assert modewatch("survey", archive / SHORT[0], *flags).status == 0
    assert [line["text"] for line in lines_of(tmp_path / "alarms.jsonl")] == [
        line["text"] for line in replayed[SHORT[0]]
    ]


def test_refusals(archive, tmp_path, monkeypatch):
    def cause(*words):
        done = modewatch("survey", *words)
        assert done.status == 2
        return done.err

    assert "found no recording" in cause(tmp_path, "--out", tmp_path / "out")
    assert "there is no" in cause(tmp_path / "absent", "--out", tmp_path)
    assert "cannot write" in cause(archive, "--out", archive / "notes.md")
    assert "one of them" in cause(
        archive, "--out", tmp_path, "--workers", 1, "--scheduler", "tcp://127.0.0.1:1"
    )
    monkeypatch.setattr("modewatch.survey.cluster._CONNECT_S", 0.2)
    assert "no Dask scheduler" in cause(archive, "--out", tmp_path, "--scheduler", "tcp://127.0.0.1:1")
    (tmp_path / "progress/format").write_text("2")
    assert "newer modewatch" in cause(archive, "--out", tmp_path)
    monkeypatch.setattr("modewatch.cli.survey.find_spec", lambda name: None)
    assert "modewatch[survey]" in cause(archive, "--out", tmp_path)


def test_overlapping_files_give_the_findings_of_one_even_when_read_twice(
    archive, surveyed, tmp_path, monkeypatch
):
    header, *rows = (archive / "long.csv").read_text().splitlines(keepends=True)
    (parts := tmp_path / "parts").mkdir()
    for number, first in enumerate(range(0, len(rows), 2000)):
        (parts / f"{number}.csv").write_text("".join([header, *rows[max(first - 5, 0) : first + 2000]]))
    monkeypatch.setattr("modewatch.survey.driver.KEPT_BYTES", 0)
    done = modewatch("survey", parts, *arguments(archive, tmp_path / "out", "--workers", 1)[2:])
    assert "Files 13, recordings 1," in done.out
    ours = lines_of(tmp_path / "out/incidents.jsonl")
    theirs = [line for line in lines_of(surveyed[0] / "incidents.jsonl") if "long" in line["file"]]
    for line, same in zip(ours, theirs, strict=True):
        assert (line["kind"], line["source"]) == (same["kind"], same["source"])
        assert (line["since"], line["ended"]) == pytest.approx((same["since"], same["ended"]), rel=0, abs=10)
        assert line["file"] == str(parts / f"{int(line['since'] - JANUARY_S) // 200}.csv")
    assert not any((tmp_path / "out").glob("progress/*/scratch"))
