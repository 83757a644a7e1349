"""Events through their whole lives, and those outside the band of the machines' modes."""

import numpy as np
import pytest

from modewatch_sim import Damping, Forcing, Simulation, two_area
from modewatch_sim.scenarios import staged
from tests.support.made import block_of, clock, coordinate, noise, tone
from tests.support.watching import alarms, nearest, of_type, report_at, watch, watch_block

pytestmark = pytest.mark.slow

GRID = two_area()
MODE_HZ = Simulation(GRID).modes()[0].frequency_hz


def incidents(messages):
    return {incident.id for incident in of_type(messages, "incident")}


@pytest.mark.parametrize("frequency_hz", [1.6, MODE_HZ])
def test_a_force_that_steps_pauses_and_shrinks_is_one_forced_incident(frequency_hz):
    steps = [(20, 300, 380), (28, 380, 460), (60, 500, 580), (10, 580, 700)]
    events = [Forcing("G3", frequency_hz, size, start_s=start, stop_s=stop) for size, start, stop in steps]
    messages = watch(GRID, events, 850)
    assert len(incidents(messages)) == 1
    assert not alarms(messages, "low_damping")
    assert {alarm.source for alarm in alarms(messages)} - {None} == {"G3"}
    assert min(alarm.amplitude for alarm in alarms(messages) if alarm.unit == "MW") > 5
    assert alarms(messages, "forced_oscillation")[-1].state == "cleared"
    assert any("has gone" in incident.text for incident in of_type(messages, "incident"))


@pytest.mark.parametrize(("frequency_hz", "lasts_s"), [(MODE_HZ, 30), (1.6, 20), (3.7, 25)])
def test_a_force_that_ends_before_its_verdict_leaves_no_weak_mode_behind(frequency_hz, lasts_s):
    events = [Forcing("G3", frequency_hz, 40, at="power", start_s=s, stop_s=s + lasts_s) for s in (300, 450)]
    messages = watch(GRID, events, 800)
    assert not alarms(messages, "low_damping")
    assert alarms(messages)[-1].state == "cleared"
    assert min(mode.damping_pct for mode in report_at(messages, 800).modes) > 5


def test_a_force_that_comes_from_another_station_is_a_new_incident():
    events = [Forcing("G3", 1.6, 30, start_s=200, stop_s=330), Forcing("G1", 1.6, 30, start_s=330)]
    forced = alarms(watch(GRID, events, 480), "forced_oscillation")
    named = {(alarm.incident, alarm.source): alarm.since for alarm in forced if alarm.source}
    assert [source for _, source in named] == ["G3", "G1"]
    assert len({incident for incident, _ in named}) == 2
    assert list(named.values()) == pytest.approx([200, 330], abs=10)


def test_a_cure_is_told_with_its_fall_and_its_damping_and_a_relapse_is_a_new_incident():
    events = [Damping(pct, start_s=start) for pct, start in ((-1, 300), (9, 410), (-1, 700))]
    messages = watch(GRID, events, 800)
    cured = [incident for incident in of_type(messages, "incident") if 425 < incident.time < 600]
    assert "from its height of" in cured[0].text
    assert "damping (95 % interval" in cured[0].text
    assert (cured[-1].state, cured[-1].time < 510) == ("cleared", True)
    for time in (435, 500, 690):
        assert nearest(report_at(messages, time).modes, MODE_HZ).damping_pct == pytest.approx(9, abs=2)
    assert len({alarm.incident for alarm in alarms(messages, "low_damping")}) == len(incidents(messages)) == 2
    assert not alarms(messages, "forced_oscillation")


@pytest.mark.parametrize("seed", [1, 5])
def test_a_cure_that_takes_20_s_clears_the_alarm_and_leaves_the_right_damping(seed):
    messages = watch_block(staged("growing", 400, seed=seed).record(720))
    last = alarms(messages, "low_damping")[-1]
    assert (last.state, last.time < 650) == ("cleared", True)
    assert nearest(report_at(messages, 700).modes, MODE_HZ).damping_pct == pytest.approx(10, abs=2)


def cure(ramp_s, to_pct=10):
    return [Damping(-1, start_s=300), Damping(to_pct, start_s=390, ramp_s=ramp_s)]


@pytest.mark.parametrize(("ramp_s", "to_pct", "seed"), [(180, 10, 1), (180, 10, 3), (30, 2, 4)])
def test_a_mode_whose_damping_comes_back_slowly_is_never_called_forced(ramp_s, to_pct, seed):
    messages = watch(GRID, cure(ramp_s, to_pct), 620, seed=seed)
    assert {alarm.kind for alarm in alarms(messages)} == {"high_amplitude", "low_damping"}
    assert len(incidents(messages)) == 1


@pytest.mark.parametrize(("ramp_s", "seed"), [(60, 5), (180, 1)])
def test_a_cure_that_goes_on_after_the_swing_has_gone_is_followed(ramp_s, seed):
    messages = watch(GRID, cure(ramp_s), 905, seed=seed)
    assert alarms(messages, "low_damping")[-1].state == "cleared"
    # Five minutes of ambient data tell 10 % to within about four points.
    assert nearest(report_at(messages, 900).modes, MODE_HZ).damping_pct == pytest.approx(10, abs=4)


def test_a_swing_that_has_died_away_is_no_harmonic_of_the_noise():
    messages = watch(GRID, cure(20), 755, seed=0)
    assert all(abs(alarm.frequency_hz - MODE_HZ) < 0.02 for alarm in alarms(messages))
    assert nearest(report_at(messages, 750).modes, MODE_HZ).damping_pct == pytest.approx(10, abs=3)


@pytest.mark.parametrize("frequency_hz", [1.803, 1.806])
def test_a_later_force_near_twice_the_frequency_of_another_is_its_own_incident(frequency_hz):
    events = [Forcing("G3", 0.9, 30, start_s=200), Forcing("G1", frequency_hz, 30, start_s=400)]
    messages = watch(GRID, events, 700)
    forced = [alarm for alarm in alarms(messages, "forced_oscillation") if alarm.source]
    assert {(round(alarm.frequency_hz, 1), alarm.source) for alarm in forced} == {(0.9, "G3"), (1.8, "G1")}
    assert len(incidents(messages)) == 2


def stations(times, quantity, level, floor, swing, parts=(1, 0.7, -0.5)):
    return {
        f"S{n}.{quantity}": level + part * swing + noise(times, floor, n + 9) for n, part in enumerate(parts)
    }


def test_a_swing_that_wanders_is_one_incident():
    times = clock(900)
    turns = np.cumsum(0.19 + 0.03 * np.sin(times / 40) * np.sin(times / 17)) / 10
    swing = 0.15 * (1 + 0.3 * np.sin(times / 11)) * np.cos(2 * np.pi * turns)
    assert len(incidents(watch_block(block_of(times, stations(times, "freq", 50, 2e-3, swing))))) == 1


def test_a_slow_train_of_pulses_is_one_force_of_its_whole_size():
    times = clock(700)
    pulses = 0.011 * np.exp(-(((0.07 * times % 1 - 0.5) / 0.05) ** 2)) * (times > 300)
    wander = np.cumsum(noise(times, 1e-4))
    messages = watch_block(block_of(times, stations(times, "freq", 50, 2e-4, pulses + wander, [1])))
    forced = alarms(messages, "forced_oscillation")[0]
    assert (forced.frequency_hz, forced.time < 420) == (pytest.approx(0.07, abs=0.003), True)
    assert (len(incidents(messages)), alarms(messages, "low_damping")) == (1, [])
    assert of_type(messages, "incident")[-1].amplitude == pytest.approx(10, abs=2)
    assert not of_type(messages, "modes")[-1].modes


def test_a_fast_mode_is_read_has_a_phasor_and_its_fall_gets_a_converters_advice():
    times = clock(260, 50)
    mode = coordinate(times, 8, np.where(times < 200, 8, 0.5))
    block = block_of(times, stations(times, "vm", 400, 0.02, 1.3 * mode.real))
    messages = watch_block(block, phasors=True)
    healthy = nearest(report_at(messages, 195).modes, 8)
    assert healthy.damping_pct == pytest.approx(8, abs=1.5)
    alarm = alarms(messages, "low_damping")[0]
    assert (200 < alarm.time < 245, "converters" in alarm.text, "transfer" in alarm.text) == (
        True,
        True,
        False,
    )
    phasor = nearest(of_type(messages, "phasors")[-1].phasors, 8)
    found = phasor.amplitude * np.exp(1j * np.radians(phasor.angle_deg))
    assert (phasor.id, phasor.reference) == (healthy.id, "S0.vm")
    assert abs(found - 1.3 * mode[-1]) < 0.5 * 1.3 * np.abs(mode[-1500:]).mean()
    assert not alarms(watch_block(block, {"fast_band": False}))


@pytest.mark.parametrize("frequency_hz", [4.5, 16.7])
def test_a_fast_burst_is_alarmed_within_4_s_and_a_faults_ringing_is_not(frequency_hz):
    times = clock(60, 50)
    since = np.maximum(times - 40.3, 0)
    wave = 16 * np.sin(2 * np.pi * frequency_hz * since)
    burst, ringing = (
        watch_block(block_of(times, stations(times, "vm", 400, 0.02, wave * size)))
        for size in (np.clip(2 * since, 0, 1), np.exp(-0.5 * frequency_hz * since))
    )
    first = alarms(burst)[0]
    assert (first.time < 44.3, first.severity, first.amplitude) == (
        True,
        "critical",
        pytest.approx(4, abs=0.5),
    )
    assert not alarms(ringing)


@pytest.mark.parametrize(("millihertz", "raised"), [(120, 1), (25, 0)])
def test_a_governors_swing_is_alarmed_only_where_no_wander_reaches(millihertz, raised):
    times = clock(560)
    swing = tone(times, 0.03, millihertz / 1000 * (times > 300)) + np.cumsum(noise(times, 2e-4))
    block = block_of(times, stations(times, "freq", 50, 2e-4, swing, [1, 1]))
    assert len(incidents(watch_block(block))) == raised
    assert not alarms(watch_block(block, {"governor_band": False}))


def test_a_glitch_at_each_second_is_a_notice_and_no_swing():
    times = clock(200, 30)
    messages = watch_block(block_of(times, stations(times, "freq", 60, 2e-3, 0.02 * (times % 1 < 0.09))))
    assert [notice.kind for notice in of_type(messages, "notice")] == ["clock_glitch"]
    assert not alarms(messages)


@pytest.mark.parametrize(("seed", "rate_hz"), [(2, 10), (3, 30)])
def test_a_pulsing_load_whose_rhythm_drifts_is_one_incident_and_makes_no_weak_modes(seed, rate_hz):
    messages = watch_block(staged("pulsing-load", 300, seed=seed, rate_hz=rate_hz).record(700))
    assert len(incidents(messages)) == 1
    assert [alarm.source for alarm in alarms(messages, "forced_oscillation")] == ["DATA"]
    assert all(mode.damping_pct > 5 for mode in report_at(messages, 700).modes)


def test_a_mode_that_collapses_beside_a_pulsing_load_gets_its_own_alarm():
    events = [Forcing("B7", 0.13, 20, at="power", start_s=200, square=True), Damping(-0.5, start_s=500)]
    first = alarms(watch(GRID, events, 750), "low_damping")[0]
    assert first.frequency_hz == pytest.approx(MODE_HZ, abs=0.02)


def test_an_inverter_plant_on_a_weak_grid_gets_low_damping():
    first = alarms(watch_block(staged("weak-grid", 300, seed=1).record(400)), "low_damping")[0]
    assert (first.channel, first.unit, first.frequency_hz) == ("WIND.vm", "%", pytest.approx(5.77, abs=0.05))


def test_a_healthy_mode_is_not_the_fundamental_of_a_steady_line_at_thrice_its_frequency():
    messages = watch(GRID, [Forcing("B9", 1.72, 1.5, at="power")], 2400, seed=4, quantities=("freq", "p"))
    lines_hz = {
        round(line.frequency_hz, 1) for report in of_type(messages, "modes") for line in report.forced
    }
    assert lines_hz == {1.7}


def test_a_load_is_not_told_to_check_its_governor():
    messages = watch(GRID, [Forcing("G3", 1.6, 30, start_s=100)], 200, {"station_kinds": {"G3": "load"}})
    assert "ask the customer" in of_type(messages, "incident")[-1].text
