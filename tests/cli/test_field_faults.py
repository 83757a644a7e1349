"""From a device's frames to what `replay` and `inspect` say of them."""

import json
import re
import tomllib
from functools import partial

import numpy as np
import pytest

from modewatch.model.block import Block
from modewatch.recordings.plain import write_csv
from tests.support.command import modewatch
from tests.support.plants import FORCED_HZ, SOURCE, STATIONS, forced_grid, stream_file

pytestmark = pytest.mark.slow

TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))
TIMES = forced_grid()[0]


def forced_alarm(path, *flags):
    """The frequency and source of the one forced oscillation."""
    done = modewatch("replay", path, "--jsonl", *flags)
    assert done.status == 0, done.err
    messages = [json.loads(line) for line in done.out.splitlines()]
    (alarm,) = {
        message["id"]: message
        for message in messages
        if message.get("kind") == "forced_oscillation" and message["type"] == "alarm"
    }.values()
    return pytest.approx(alarm["frequency_hz"], abs=0.02), alarm["source"]


def plain_block():
    _, freq, voltage, current = forced_grid()
    power = 3e-6 * voltage * current.conj()
    values = np.stack([freq, np.abs(voltage), np.angle(voltage, deg=True), power.real, power.imag], axis=2)
    names = tuple(
        f"{station}.{quantity}" for station in STATIONS for quantity in ("freq", "vm", "va", "p", "q")
    )
    return Block(names, TIMES, values.reshape(len(TIMES), -1))


def test_three_phases_under_a_vendors_names(tmp_path):
    def phasors(station, voltage, current):
        voltages = {f"{phase}PV": voltage * turn for phase, turn in zip("ABC", TURNS, strict=True)}
        return voltages | {
            f"{phase}PI": current * (turn - 0.02) for phase, turn in zip("ABC", TURNS, strict=True)
        }

    assert forced_alarm(stream_file(tmp_path / "in.bin", phasors)) == (FORCED_HZ, SOURCE)


@pytest.mark.parametrize("oddity", ["a dead first bus", "a spare current"])
def test_one_odd_phasor_leaves_the_source_named(tmp_path, oddity):
    def phasors(station, voltage, current):
        if oddity == "a dead first bus":
            return {"BUS1": 0 * voltage, "BUS2": voltage, "I1": current}
        return {"V1": voltage, "I1": current, "I SPARE": np.nan * current}

    assert forced_alarm(stream_file(tmp_path / "in.bin", phasors)) == (FORCED_HZ, SOURCE)


def test_one_stations_megawatts_leave_the_source_named(tmp_path):
    _, freq, voltage, current = forced_grid()
    polar = [part(phasor) for phasor in (voltage, current) for part in (np.abs, partial(np.angle, deg=True))]
    names = [f"{station}.{quantity}" for quantity in ("freq", "vm", "va", "im", "ia") for station in STATIONS]
    values = np.hstack([freq, *polar, 3e-6 * (voltage * current.conj()).real[:, -1:]])
    write_csv(tmp_path / "in.csv", [Block((*names, "G4.p"), TIMES, values)])
    assert forced_alarm(tmp_path / "in.csv") == (FORCED_HZ, SOURCE)


def test_a_zero_sequence_first(tmp_path):
    def phasors(station, voltage, current):
        residue = 150 * np.random.default_rng(0).normal(size=(len(voltage), 2)) @ [1, 1j]
        return {"V0": residue, "BUS": voltage, "I1": current}

    assert forced_alarm(stream_file(tmp_path / "in.bin", phasors)) == (FORCED_HZ, SOURCE)


@pytest.mark.parametrize(
    "times",
    [np.floor(TIMES), TIMES + (np.arange(len(TIMES)) % 10 == 9)],
    ids=["whole seconds", "early second"],
)
def test_bad_stamps_hide_no_alarm_and_make_none(tmp_path, times):
    path = stream_file(tmp_path / "in.bin", times=times)
    assert forced_alarm(path) == (FORCED_HZ, SOURCE)
    assert re.search(r"Data faults: .*stamps .* repaired", modewatch("replay", path).out)


@pytest.mark.parametrize(("lost", "of"), [(2, 10), (4, 10), (3, 20), (1, 3)])
def test_frames_lost_in_a_rhythm_hide_no_alarm_and_make_none(tmp_path, lost, of):
    write_csv(tmp_path / "in.csv", [plain_block().rows(np.arange(len(TIMES)) % of >= lost)])
    assert forced_alarm(tmp_path / "in.csv") == (FORCED_HZ, SOURCE)
    unused = re.search(r"([\d.]+) % gap", modewatch("replay", tmp_path / "in.csv").out)
    assert float(unused[1]) == pytest.approx(100 * lost / of, abs=0.5)


@pytest.mark.parametrize("filling", ["zeros", "the last sample"])
def test_a_slow_pmu_in_a_fast_stream_makes_no_alarm(tmp_path, filling):
    block, rows = plain_block(), np.arange(len(TIMES))
    slow = block.values[:, -5:]
    slow[:] = slow[rows // 10 * 10] * (rows[:, None] % 10 == 0 if filling == "zeros" else 1)
    write_csv(tmp_path / "in.csv", [block])
    assert forced_alarm(tmp_path / "in.csv") == (FORCED_HZ, SOURCE)


def test_inspect_shows_a_reversed_current_and_its_table_mends_it(tmp_path):
    def phasors(station, voltage, current):
        return {"V1": voltage, "I1": -current if station == SOURCE else current}

    def megawatts(text):
        return [
            float(megawatts) for megawatts in re.findall(r'(?m)^"G\d\.im" = .*# (\S+) MW with G\d\.vm', text)
        ]

    path, config = stream_file(tmp_path / "in.bin", phasors), tmp_path / "grid.toml"
    true = (3e-6 * forced_grid()[2] * forced_grid()[3].conj()).real.mean(axis=0)
    shown = modewatch("inspect", path).out
    assert megawatts(shown) == pytest.approx(true * [-1, 1, 1, 1], abs=0.06)
    table = shown[shown.index("[channels]") :]
    config.write_text(table.replace('"G1.im" = {}', '"G1.im" = { reverse = true }'))
    again = modewatch("inspect", path, "--config", config, "--starter").out
    assert megawatts(again) == pytest.approx(true, abs=0.06)
    assert tomllib.loads(again)["channels"] == tomllib.loads(config.read_text())["channels"]
    assert forced_alarm(path, "--config", config) == (FORCED_HZ, SOURCE)


def test_inspect_says_why_a_station_cannot_be_a_source(tmp_path):
    def phasors(station, voltage, current):
        odd = {
            "G1": {"VA": voltage, "IB": current},
            "G2": {"V1": voltage},
            "G3": {"V1": 0 * voltage, "I1": current},
        }
        return odd.get(station, {"V1": voltage, "I1": current})

    shown = modewatch("inspect", stream_file(tmp_path / "in.bin", phasors)).out
    assert re.findall(r"(?m)^  G\d  .*  (yes|no: .*)$", shown) == [
        "no: the station has no voltage of phase B",
        "no: it has no current or power",
        "no: it or its voltage has no samples",
        "yes",
    ]


def test_flagged_frames_are_no_all_clear_and_can_be_accepted(tmp_path):
    path = stream_file(tmp_path / "in.bin", stat=0x8000)
    done = modewatch("replay", path)
    assert (done.status, done.out) == (2, "")
    assert f"STAT flags all frames of {', '.join(STATIONS)} as invalid" in done.err
    assert re.search("Unusable: every sample is missing. STAT flags", modewatch("inspect", path).out)
    (tmp_path / "grid.toml").write_text('[channels]\n"G*" = { accept_flagged = true }')
    assert forced_alarm(path, "--config", tmp_path / "grid.toml") == (FORCED_HZ, SOURCE)


@pytest.mark.parametrize("flags", [[], ["--jsonl"]])
@pytest.mark.parametrize(
    ("cells", "rows", "cause"),
    [(",", 20, "missing"), ("n/a,n/a", 900, "missing"), ("50,50.1", 9, "too short")],
)
def test_a_file_with_nothing_usable_ends_with_status_2(tmp_path, cells, rows, cause, flags):
    (tmp_path / "in.csv").write_text(
        "time,A.freq,B.freq\n" + "".join(f"{n / 25},{cells}\n" for n in range(rows))
    )
    done = modewatch("replay", tmp_path / "in.csv", *flags)
    assert done.status == 2 and cause in done.err and "none" not in done.out


def test_a_short_recording_is_no_all_clear_for_damping(tmp_path):
    rows = (f"{at / 10},{hz}\n" for at, hz in enumerate(forced_grid()[1][:150, 0]))
    (tmp_path / "in.csv").write_text("time,A.freq\n" + "".join(rows))
    assert re.search(r"Incidents: none\n.*never enough data", modewatch("replay", tmp_path / "in.csv").out)


@pytest.mark.parametrize(("lost_s", "every_s"), [(0.5, 3), (1, 5)])
def test_gaps_too_long_to_bridge_make_no_oscillation_of_their_own(tmp_path, lost_s, every_s):
    write_csv(tmp_path / "in.csv", [plain_block().rows((TIMES - TIMES[0]) % every_s >= lost_s)])
    messages = map(json.loads, modewatch("replay", tmp_path / "in.csv", "--jsonl").out.splitlines())
    swings = [
        message for message in messages if message["type"] == "alarm" and message["kind"] != "data_loss"
    ]
    assert [swing["frequency_hz"] for swing in swings] == pytest.approx([FORCED_HZ] * len(swings), abs=0.02)
    assert ("forced_oscillation", SOURCE) in {(swing["kind"], swing["source"]) for swing in swings}
