import json

import numpy as np
import pytest

import modewatch
from modewatch import Block, ZoneSettings, energy_flow
from modewatch.recordings.plain import write_csv
from modewatch_sim import Forcing, Pulse, Simulation, two_area
from modewatch_sim.pmu import CURRENTS
from tests.support.command import modewatch as command

START = 1_750_075_200


@pytest.fixture(scope="module")
def event(tmp_path_factory):
    events = [Pulse("G1", -600, start_s=70), Forcing("G2", 1.4, 60, start_s=130)]
    path = tmp_path_factory.mktemp("study") / "event.csv"
    write_csv(path, Simulation(two_area(), events, quantities=CURRENTS, start_time=START).blocks(220))
    return path


def test_a_study_has_what_the_command_says(event):
    study = modewatch.replay(modewatch.read(event))
    said = [json.loads(line) for line in command("replay", event, "--jsonl").out.splitlines()]
    raised = [
        (own["time"], own["kind"]) for own in said if own["type"] == "alarm" and own["state"] == "raised"
    ]
    alarms = study.alarms.to_frame()
    assert list(zip(alarms["raised"].map(lambda at: at.timestamp()), alarms["kind"], strict=True)) == raised
    assert [own.model_dump(mode="json") for own in study.ringdowns] == [
        m for m in said if m["type"] == "ringdown"
    ]
    assert study.incidents.to_frame()[["kind", "source"]].to_numpy().tolist() == [
        ["forced_oscillation", "G2"]
    ]
    assert len(study.modes.over_time()) == sum(len(own["modes"]) for own in said if own["type"] == "modes")
    assert study.ringdowns.to_frame()["damping_pct"][0] == pytest.approx(10, abs=1.5)
    assert modewatch.pool(study.ringdowns)[0].frequency_hz == pytest.approx(0.578, abs=0.01)
    for part in (study.alarms, study.ringdowns):
        assert part.plot().axes and f"{type(part).__name__}: {len(part)}" in repr(study)


def test_a_calm_study_has_empty_tables_and_says_so(event):
    study = modewatch.replay(modewatch.read(event).cut(0, 30), ZoneSettings(window_s=120))
    for part in (study.incidents, study.alarms, study.modes, study.ringdowns):
        assert part.to_frame().empty and part.plot().texts[0].get_text()
    assert "too short for an estimate of damping" in repr(study)


def swinging(powers_mw, hz, seconds=200, rate_hz=30, lasts=(0, np.inf)):
    """Each terminal's power swings in phase with a frequency that swings by 10 mHz everywhere."""
    times, rng = np.arange(seconds * rate_hz) / rate_hz, np.random.default_rng(0)
    wave = np.cos(2 * np.pi * hz * times) * (times >= lasts[0]) * (times < lasts[1])
    columns = {f"{name}.p": 100 + size * wave for name, size in powers_mw.items()}
    columns |= {f"{name.split('.')[0]}.freq": 50 + 0.01 * wave for name in powers_mw}
    values = np.column_stack(list(columns.values()))
    noise = [0.05 if name.endswith(".p") else 1e-4 for name in columns] * rng.normal(size=values.shape)
    return Block(tuple(columns), times, values + noise)


@pytest.mark.parametrize("hz", [0.2, 1.3, 8.0])
def test_the_energy_is_the_integral_of_power_over_angle(hz):
    flow = energy_flow(swinging({"A": 10, "B": -7, "C": -3}, hz, seconds=300), hz + 0.002)
    a_second = 10 * 2 * np.pi * 0.01 / 2  # the mean of P · dθ/dt
    assert flow.to_frame()["energy"].tolist() == pytest.approx(
        300 * a_second * np.array([1, -0.7, -0.3]), rel=0.04
    )
    assert (flow.source, flow.source_outside, flow.unit) == ("A", False, "MW·rad")


def test_a_brief_swing_in_a_long_stretch_is_located_and_timed():
    flow = energy_flow(swinging({"A": -10, "B": 10}, 0.9, seconds=400, lasts=(300, 360)), 0.9)
    curve = flow.over_time()["B"]
    assert flow.source == "B"
    assert np.interp([280, 330, 380], curve.index, curve / curve.iloc[-1]) == pytest.approx(
        [0, 0.5, 1], abs=0.03
    )


def test_every_terminal_is_listed_and_the_station_of_entry_ranks_first():
    powers = {"A.tie": -60, "A.out": 25} | {f"S{number}.line": -1 - number / 10 for number in range(14)}
    flow = energy_flow(swinging(powers | {"Z.line": 3}, 1.1), 1.1)
    assert (flow.source, flow.source_terminal, flow.source_outside) == ("A", "tie", True)
    assert len(flow.to_frame()) == 17 and [own.role for own in flow.terminals[:2]] == ["entry", "passes on"]
    assert next(iter(flow.stations.items())) == ("A", 1) and "passes on 42%" in flow.reason


def test_no_source_is_named_where_nothing_swings():
    flow = energy_flow(Simulation(two_area(), seed=3).record(300), 1.6)
    assert flow.source is None and "clear of the noise" in flow.reason


def test_the_command_finds_the_frequency_and_writes_a_report(event, tmp_path):
    done = command("locate", event, "--json", "--report", tmp_path / "flow.html")
    found = json.loads(done.out)
    assert (found["source"], len(found["terminals"])) == ("G2", 4)
    assert found["frequency_hz"] == pytest.approx(1.4, abs=0.01)
    assert "The source is G2" in (tmp_path / "flow.html").read_text("utf-8")
    assert "No source is named" in command("locate", event, "--frequency", 1.4, "--to", "+60").out
    assert command("locate", event, "--frequency", 1.4, "--zone", "south").status == 2


def test_the_toolboxs_results_have_tables_and_plots(event):
    frequencies = modewatch.read(event).cut(channels="*.freq")
    spectrogram = modewatch.spectrogram(frequencies, window_s=40, step_s=40)
    table = spectrogram.to_frame()
    last = table[(table["time"] == table["time"].max()) & (table["frequency_hz"] > 0.1)]
    assert last["frequency_hz"][last["G2.freq"].idxmax()] == pytest.approx(1.4, abs=0.03)
    (followed,) = modewatch.track(
        frequencies.cut(71, 90), None, "era", window_s=10, step_s=4, targets_hz=[0.58]
    )
    assert followed.to_frame()["damping_pct"][0] == pytest.approx(10, abs=2)
    assert spectrogram.plot().axes and followed.plot().axes
