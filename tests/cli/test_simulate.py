import json
import subprocess
import sys

import pytest

from modewatch import read
from modewatch.cli.simulate import SCENARIO_NAMES
from modewatch_sim.scenarios import SCENARIOS
from tests.support.command import modewatch
from tests.support.pmus import running
from tests.support.waiting import until


def test_the_help_names_every_scenario():
    assert SCENARIO_NAMES.split(", ") == list(SCENARIOS)


def test_a_file_comes_with_its_truth(tmp_path):
    path = tmp_path / "fall.csv.gz"
    flags = ["--duration", 60, "--event", 10, "--stations", 6, "--nominal", 50, "--fault", "gap"]
    assert modewatch("simulate", "falling-damping", "--to", path, *flags).status == 0
    recording, truth = read(path), json.loads((tmp_path / "fall.truth.json").read_text())
    assert recording.values.shape == (300, 30) and recording.values[:, 0].mean() == pytest.approx(50, abs=0.1)
    assert truth["modes"][-1]["modes"][0]["damping_pct"] == pytest.approx(1)


async def test_it_serves_at_the_url_that_it_prints_and_ends_after_its_duration():
    flags = ["--serve", "tcp://127.0.0.1:0?id=9", "--speed", "inf", "--duration", "30"]
    command = [sys.executable, "-m", "modewatch", "simulate", "ambient", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:  # noqa: ASYNC220
        try:
            async with running(server.stdout.readline().strip()) as (health, _):
                await until(lambda: health.snapshots == 300 and server.poll() is not None)
        finally:
            server.kill()
    assert (server.returncode, health.stations) == (0, 4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("ambient", "either --to FILE or --serve"),
        ("storm --to x.csv", "no scenario 'storm'"),
        ("ambient --to x.xlsx", "end its name with .csv"),
        ("ambient --to x.csv --fault corrupt", "need --serve"),
        ("ambient --to x.csv --fault rain", "no fault 'rain'"),
        ("ambient --to x.csv --duration nan", "above 0"),
        ("ambient --to x.csv --stations 0", "stations"),
        ("no-mode --to x.csv --stations 9", "a grid of its own"),
        ("inverter --to x.csv --rate 10", "twice the frequency"),
    ],
)
def test_bad_flags_are_named(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = modewatch("simulate", *arguments.split())
    assert outcome.status == 2 and cause in outcome.err and not list(tmp_path.iterdir())
