import numpy as np
import pytest

from modewatch import Block, Monitor
from modewatch_sim import Damping, Forcing, Simulation, faults, two_area
from tests.support.watching import alarms, of_type, story, watch, watch_block

GRID = two_area()
MODE_HZ = Simulation(GRID).modes()[0].frequency_hz


@pytest.mark.parametrize("seed", range(2))
def test_lost_damping_is_raised_once_and_cleared_after_it_returns(seed):
    messages = watch(GRID, [Damping(1.0, start_s=700), Damping(10.0, start_s=1300)], 2200, seed=seed)
    transitions = alarms(messages, "low_damping")
    first, last = transitions[0], transitions[-1]
    assert 700 < first.time < 900
    assert first.frequency_hz == pytest.approx(MODE_HZ, abs=0.02)
    assert " against " in first.text
    assert "95 % interval" in first.text
    assert "critical" in {alarm.severity for alarm in transitions}
    assert [alarm.sequence for alarm in transitions] == list(range(1, len(transitions) + 1))
    assert {alarm.id for alarm in transitions} == {first.id}
    assert len(transitions) <= 5  # raised, critical, located, warning, cleared
    assert (last.state, last.time > 1300) == ("cleared", True)
    assert not alarms(messages, "forced_oscillation")


def test_a_growing_swing_goes_critical_fast():
    messages = watch(GRID, [Damping(-1.0, start_s=700)], 800)
    for kind in ("low_damping", "high_amplitude"):
        assert min(alarm.time for alarm in alarms(messages, kind) if alarm.severity == "critical") < 790
    assert not alarms(messages, "forced_oscillation")


def test_levels_can_be_set_for_a_zone_and_for_a_named_mode():
    block = Simulation(GRID, [Damping(2.0)], quantities=("freq",)).record(600)
    assert alarms(watch_block(block), "low_damping")
    lenient = {"warning_pct": 1.0, "critical_pct": 0.5}
    assert not alarms(watch_block(block, lenient), "low_damping")
    strict = {"name": "north-south", "frequency_hz": MODE_HZ, "warning_pct": 8, "critical_pct": 7}
    alarm, *_ = alarms(watch_block(block, lenient | {"modes": [strict]}), "low_damping")
    assert alarm.severity == "critical"
    assert "north-south" in alarm.text


def test_a_mode_that_goes_out_of_sight_keeps_its_alarm():
    dead = [faults.DeadPmu(station, start_s=300) for station in ("G1", "G2", "G3", "G4")]
    messages = watch(GRID, [Damping(1.0)], 2400, faults=dead, quantities=("freq",))
    last = alarms(messages, "low_damping")[-1]
    assert last.state == "changed"
    assert "out of sight" in last.text
    assert of_type(messages, "modes")[-1].modes == []
    assert of_type(messages, "status")[-1].state == "blind"


def test_high_amplitude_comes_within_seconds_and_is_one_alarm():
    messages = watch(GRID, [Forcing("G1", 1.6, 40, start_s=400, stop_s=500)], 620)
    raised, located, cleared = alarms(messages, "high_amplitude")
    assert (raised.severity, located.source, cleared.state) == ("warning", "G1", "cleared")
    assert (located.unit, located.channel) == ("MW", "G1.p")
    assert 400 < raised.time <= 417
    assert raised.frequency_hz == pytest.approx(1.6, abs=0.05)


@pytest.mark.parametrize(("channel", "level"), [("A.p", 300.0), ("A.va", 20.0)])
@pytest.mark.parametrize(("peak", "expected"), [(1.2, []), (1.7, ["warning"]), (3.2, ["critical"])])
def test_a_level_in_engineering_units_is_the_root_mean_square(channel, level, peak, expected):
    times = np.arange(3000) / 30
    values = level + peak * np.sin(2 * np.pi * 2.2 * times) + np.random.default_rng(0).normal(0, 0.01, 3000)
    limit = {"channels": ["A.*"], "band": "local", "warning_rms": 1, "critical_rms": 2}
    messages = watch_block(Block((channel,), times, values[:, None]), {"amplitude_limits": [limit]})
    assert [alarm.severity for alarm in alarms(messages, "high_amplitude")] == expected


def test_a_line_that_is_switched_in_is_no_high_amplitude():
    block = Simulation(GRID).record(600)
    power = block.channels.index("G1.p")
    block.values[:4000, power] = np.random.default_rng(0).normal(0, 0.002, 4000)
    assert not alarms(watch_block(block))


def test_a_lost_station_is_named_and_one_that_flaps_makes_one_alarm():
    flaps = [faults.DeadPmu("G2", start_s=start, stop_s=start + 8) for start in range(200, 300, 20)]
    messages = watch(GRID, seconds=400, faults=flaps)
    raised, cleared = alarms(messages)
    assert (raised.kind, raised.severity, cleared.state) == ("data_loss", "warning", "cleared")
    assert raised.time == pytest.approx(205, abs=1)
    assert raised.since == pytest.approx(200, abs=1)
    assert "G2" in raised.text


def test_the_status_lists_stuck_channels_and_unlocked_clocks():
    troubles = [faults.StuckChannel("G1.p", start_s=100), faults.LostLock("G3", start_s=100)]
    messages = watch(GRID, seconds=200, faults=troubles)
    first, *_, last = of_type(messages, "status")
    assert (first.state, first.stations, first.rate_hz) == ("warming_up", 4, 10)
    assert (last.state, last.stations_unlocked, last.stations_lost) == ("running", ["G3"], [])
    assert last.channels_lost == ["G1.p", "G3.va"]
    assert not alarms(messages)


def test_too_many_lost_frames_are_not_passed_over_in_silence():
    messages = watch(GRID, seconds=300, faults=[faults.LostFrames(0.7)])
    assert story(messages) == [("raised", "critical")]
    assert "Too many samples" in alarms(messages)[0].text


def test_silence_is_raised_once_and_ends_when_samples_come_again():
    monitor, simulation = Monitor(phasors=False), Simulation(GRID)
    monitor.feed(simulation.step(1000))
    assert monitor.silence(4) == []
    alarm, incident, status = monitor.silence(5)
    assert incident.alarms == [alarm.id]
    assert (alarm.kind, alarm.severity, status.state) == ("data_loss", "critical", "blind")
    assert monitor.silence(50) == []
    assert monitor.alarms == [alarm]
    simulation.step(500)
    assert story(monitor.feed(simulation.step(400))) == [("cleared", "critical")]


def test_a_source_that_never_came_is_silence_too():
    alarm, *_ = Monitor().silence(6, clock_s=1.7e9)
    assert (alarm.kind, alarm.time, alarm.since) == ("data_loss", 1.7e9, 1.7e9 - 6)
