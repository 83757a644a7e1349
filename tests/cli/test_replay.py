import json
import re

import numpy as np
import pytest

from modewatch import Monitor
from modewatch.recordings.plain import write_csv
from modewatch_sim import Forcing, Simulation, two_area
from tests.support import examples
from tests.support.command import modewatch

SIMULATION = Simulation(two_area(), [Forcing("G1", 1.6, start_s=200)])
BLOCK = SIMULATION.record(330)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "forced.csv"
    write_csv(path, [BLOCK])
    return path


def messages(*arguments):
    done = modewatch("replay", *arguments, "--jsonl")
    assert done.status == 0, done.err
    return [json.loads(line) for line in done.out.splitlines()]


def test_the_summary_lists_the_mode_and_the_forced_oscillation(recording, tmp_path):
    done = modewatch("replay", recording, "--report", tmp_path / "report.html")
    listed = re.findall(r"(?m)^  (\d\.\d{3}) Hz +\w+ +(forced|[\d.]+ %)", done.out)
    assert ("1.600", "forced") in listed
    assert any(abs(float(hz) - SIMULATION.modes()[0].frequency_hz) < 0.03 for hz, _ in listed)
    assert re.search(r"in force +\w+ +forced_oscillation .*G1", done.out)
    first, second = done.out.split("\n\n")[1:3]
    assert re.match(r"Incidents\n  1\. Forced oscillation at 1\.60 Hz", first) and second.startswith(
        "Notices"
    )
    assert "Source: G1" in first and float(re.search(r"began at (\S+) s", first)[1]) == pytest.approx(
        200, abs=20
    )
    assert "forced_oscillation" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("cause", "warnings"), [("undecided", 2), ("natural", 0)])
def test_a_swing_without_a_verdict_is_not_passed_off_as_a_weak_mode(recording, monkeypatch, cause, warnings):
    """No recording is sure to leave the engine undecided, so its messages are given."""
    listed = [examples.swing(frequency_hz=0.58, cause=cause)]
    said = [
        examples.modes(swings=listed),
        examples.alarm(kind="high_amplitude", mode="f1", incident="i1"),
        examples.incident(kind="high_amplitude"),
    ]
    monkeypatch.setattr(Monitor, "finish", lambda monitor: said)
    write_csv(quiet := recording.with_name("quiet.csv"), [BLOCK.rows(BLOCK.times < 20)])
    assert modewatch("replay", quiet).out.count("is not confirmed") == warnings


def test_an_incidents_size_is_its_peak_though_that_came_with_no_change_of_it(tmp_path):
    block = Simulation(two_area(), quantities=["freq"]).record(500)
    size_hz = np.interp(block.times, [150, 152, 300, 320, 400, 420], [0, 0.05, 0.05, 0.065, 0.065, 0.05])
    block.values[:, 0] += size_hz * np.sin(2 * np.pi * 1.6 * block.times)
    write_csv(tmp_path / "swell.csv", [block])
    out = modewatch("replay", tmp_path / "swell.csv").out
    (size_mhz,) = re.findall(r"up to (\S+) mHz in G1\.freq", out)
    assert float(size_mhz) == pytest.approx(65, abs=2)


@pytest.mark.parametrize("phasors", [False, True])
def test_json_lines_are_the_engines_messages(recording, phasors):
    monitor = Monitor(phasors=phasors)
    expected = [message.model_dump(mode="json") for message in monitor.feed(BLOCK) + monitor.finish()]
    assert messages(recording, *["--phasors"] * phasors) == expected
    assert phasors == any(message["type"] == "phasors" for message in expected)


def test_a_recording_saved_another_way_gives_the_same_messages(recording, tmp_path):
    text = recording.read_text().replace(",", ";")
    header, _, rows = text.partition("\n")
    (tmp_path / "other.txt").write_text(
        f"Export\n\n{header.upper()}\n{rows.replace('.', ',')}", encoding="utf-16"
    )
    assert messages(tmp_path / "other.txt") == messages(recording)


def test_zones(recording, tmp_path):
    zones = {"west": "G[12].*", "east": "G[34].*", "moon": "X.*"}
    (tmp_path / "grid.toml").write_text(
        "".join(f'[zones.{z}]\nchannels = ["{c}"]\n' for z, c in zones.items())
    )
    found = messages(recording, "--config", tmp_path / "grid.toml")
    seen = {
        (message["zone"], name)
        for message in found
        for mode in message.get("modes", [])
        for name in mode["shape"]
    }
    assert seen == {("west", "G1.freq"), ("west", "G2.freq"), ("east", "G3.freq"), ("east", "G4.freq")}
    (tmp_path / "grid.toml").write_text('[zones.moon]\nchannels = ["X.*"]')
    assert "no zone" in modewatch("replay", recording, "--config", tmp_path / "grid.toml").err


def test_too_slow_a_rate_is_refused(tmp_path):
    write_csv(tmp_path / "slow.csv", [Simulation(two_area(), rate_hz=1).record(200).rows(slice(0, None, 2))])
    done = modewatch("replay", tmp_path / "slow.csv", "--jsonl")
    assert (done.status, done.out) == (2, "")
    assert re.search(r"slow\.csv: .*rate", done.err)


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--phasors"], "--jsonl"), (["--report", "absent/r.html"], "folder")]
)
def test_bad_flags(recording, flags, cause):
    done = modewatch("replay", recording, *flags)
    assert done.status == 2
    assert cause in done.err
