"""The simulators' hard scenarios, each against what truly happens in it."""

import numpy as np
import pytest

from modewatch import Monitor
from modewatch.alarms.active import MOST_OF_A_KIND
from modewatch_sim import Damping, Forcing, Pulse, Simulation, faults, staged, two_area
from tests.support.made import block_of, clock, coordinate, noise, tone
from tests.support.watching import alarms, nearest, of_type, report_at, watch, watch_block

pytestmark = pytest.mark.slow

START_S = 400
FREQUENCIES = ("freq",)


def played(name, seconds, **options):
    simulation = staged(name, start_s=START_S, **options)
    return simulation, watch_block(simulation.record(START_S + seconds))


def last_words(messages, *kinds):
    return list({alarm.id: alarm for alarm in alarms(messages, *kinds)}.values())


def test_a_collapse_is_natural_and_critical_and_one_incident():
    simulation, messages = played("collapse", 700)
    [alarm] = last_words(messages, "low_damping")
    assert START_S < alarms(messages, "low_damping")[0].time < START_S + 180
    assert (alarm.severity, alarm.state != "cleared") == ("critical", True)
    assert alarm.frequency_hz == pytest.approx(simulation.modes()[0].frequency_hz, abs=0.02)
    assert not last_words(messages, "forced_oscillation")
    assert {incident.id for incident in of_type(messages, "incident")} == {alarm.incident}
    assert len(alarms(messages)) <= 10


def test_a_mode_that_has_only_half_recovered_keeps_its_alarm():
    _, messages = played("half-recovery", 1900, quantities=FREQUENCIES)
    [alarm] = last_words(messages, "low_damping")
    assert alarm.state != "cleared"
    mode = nearest(of_type(messages, "modes")[-1].modes, alarm.frequency_hz)
    assert mode.damping_pct == pytest.approx(3.5, abs=1.2)


def test_forcing_that_comes_on_slowly_ends_as_forced_with_no_call_to_reduce_the_transfer():
    simulation, messages = played("ramped-forcing", 500)
    [alarm] = last_words(messages, "forced_oscillation")
    assert (alarm.source, alarm.state != "cleared") == (simulation.events[0].station, True)
    assert {word.state for word in last_words(messages, "low_damping")} <= {"cleared"}
    last = of_type(messages, "incident")[-1]
    assert (last.kind, "reduce" in last.text) == ("forced_oscillation", False)


def test_a_swing_that_creeps_up_is_first_only_listed_and_in_the_end_critical():
    """It takes longer than any sample is kept, so at no moment has it risen by much."""
    event = Forcing("G3", 1.8, 160, start_s=0, ramp_s=3600, ramp_from=1 / 400)
    messages = watch(two_area(), [event], 3600, quantities=FREQUENCIES)
    first = alarms(messages)[0]
    assert nearest(report_at(messages, first.time - 120).oscillations, 1.8)
    assert first.severity == "warning"
    assert {(alarm.kind, alarm.severity) for alarm in last_words(messages)} == {
        ("high_amplitude", "critical"),
        ("forced_oscillation", "critical"),
    }
    assert "cleared" not in {alarm.state for alarm in alarms(messages)}


def test_two_sources_at_a_ratio_near_two_are_two_alarms():
    simulation, messages = played("near-harmonic", 200)
    found = {
        round(alarm.frequency_hz, 2): alarm.source for alarm in last_words(messages, "forced_oscillation")
    }
    assert found == {event.frequency_hz: event.station for event in simulation.events}
    assert len({incident.id for incident in of_type(messages, "incident")}) == 2
    assert not alarms(messages, "low_damping")


def test_steps_dips_and_a_trip_raise_nothing_and_are_no_force():
    _, messages = played("steps", 700)
    assert not alarms(messages)
    assert not [force for report in of_type(messages, "modes") for force in report.forced]


@pytest.mark.parametrize("stations", [4, 1])
def test_a_weak_mode_is_found_where_all_pmus_swing_together(stations):
    simulation = staged("common-mode", start_s=START_S, quantities=FREQUENCIES)
    messages = watch_block(simulation.record(START_S + 1100).columns(range(stations)))
    true = simulation.modes(START_S + 1)[0]
    [mode] = of_type(messages, "modes")[-1].modes
    assert mode.frequency_hz == pytest.approx(true.frequency_hz, abs=0.01)
    assert mode.damping_pct == pytest.approx(true.damping_pct, abs=1.5)
    [alarm] = last_words(messages, "low_damping")
    assert alarm.since > START_S - 60


def test_a_fast_resonance_makes_no_mode_by_aliasing():
    simulation, messages = played("fast-resonance", 400, quantities=FREQUENCIES)
    *slow, fast = (mode.frequency_hz for mode in simulation.modes())
    assert fast > 2.5
    for report in of_type(messages, "modes"):
        for mode in report.modes:
            assert min(abs(mode.frequency_hz - true_hz) for true_hz in (*slow, fast)) < 0.1
    assert not [alarm for alarm in alarms(messages) if abs(alarm.frequency_hz - fast) > 0.1]
    assert not alarms(messages, "forced_oscillation")


@pytest.mark.parametrize("seed", range(2))
def test_where_nothing_swings_no_mode_gets_an_id(seed):
    _, messages = played("no-mode", 1400, seed=seed, quantities=FREQUENCIES)
    reports = of_type(messages, "modes")
    assert not [found for report in reports for found in (*report.modes, *report.oscillations)]
    assert not alarms(messages)


def test_a_ringdown_at_half_a_per_cent_raises_the_alarm_though_the_window_looks_healthy():
    events = [Damping(0.5, start_s=START_S), Pulse("G1", start_s=START_S)]
    messages = watch(two_area(), events, START_S + 150)
    [ringdown] = of_type(messages, "ringdown")
    assert nearest(ringdown.modes, 0.58).damping_pct == pytest.approx(0.5, abs=0.4)
    assert START_S < alarms(messages, "low_damping")[0].time < START_S + 90
    assert [alarm.severity for alarm in last_words(messages, "low_damping")] == ["critical"]
    assert not alarms(messages, "forced_oscillation")


def test_a_frequency_in_coarse_steps_has_no_spikes_but_the_true_ones():
    block = Simulation(two_area(), faults=[faults.CoarseFrequency(0.005)], quantities=FREQUENCIES).record(300)
    assert np.mean(np.diff(block.values, axis=0) == 0) > 0.8
    block.values[[1000, 2000], 0] += 0.5
    (monitor := Monitor()).feed(block)
    assert 2 <= monitor.counts["spike"] <= 6


def test_a_plant_that_swings_now_here_now_there_has_few_alarms_at_once():
    times, rng = clock(1800), np.random.default_rng(0)
    bursts = [
        tone(times, rng.uniform(0.3, 4.5), rng.uniform(10, 60) * (np.abs(times - at_s) < rng.uniform(10, 40)))
        for at_s in range(100, 1800, 20)
    ]
    messages = watch_block(block_of(times, {"A.p": 300 + sum(bursts) + noise(times, 0.2)}))
    steps = [{"raised": 1, "changed": 0, "cleared": -1}[alarm.state] for alarm in alarms(messages)]
    assert 1 <= np.cumsum(steps).max() <= 4 * MOST_OF_A_KIND  # two kinds, at two severities


@pytest.mark.parametrize("seed", range(3))
def test_an_alias_that_a_common_wander_hides_in_each_channel_is_no_mode(seed):
    times = clock(600, 30)
    wander = np.cumsum(noise(times, 4e-4, seed))
    ringing = 3e-3 * coordinate(times, 4.25, 0.5, seed).real / coordinate(times, 4.25, 0.5, seed).real.std()
    columns = {
        f"S{n}.freq": 50 + wander + part * ringing + noise(times, 2e-4, 10 + n)
        for n, part in enumerate((0.6, -0.5, 0.7, -0.6))
    }
    reports = of_type(watch_block(block_of(times, columns)), "modes")
    assert {round(mode.frequency_hz, 1) for report in reports for mode in report.modes} <= {4.2, 4.3}
    assert reports[-1].modes[0].damping_pct == pytest.approx(0.5, abs=0.5)
