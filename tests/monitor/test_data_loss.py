from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from modewatch import Monitor
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.monitor.analysis import Analysis
from modewatch_sim import Forcing, Simulation, faults, two_area
from tests.support.watching import alarms, of_type, story, watch

GRID = two_area()
STATIONS = ["G1", "G2", "G3", "G4"]


def states(messages):
    told = [status.state for status in of_type(messages, "status")]
    return [state for state, before in zip(told, [None, *told], strict=False) if state != before]


def test_blind_since_is_when_the_last_station_went_and_the_incident_has_the_extent():
    dead = [faults.DeadPmu(station, start_s=20 if station == "G1" else 80) for station in STATIONS]
    messages = watch(GRID, seconds=100, faults=dead)
    partly, wholly = alarms(messages)
    assert "G1 (1 of 4 stations) since 20 s" in partly.text
    assert (wholly.severity, "blind since 80 s" in wholly.text) == ("critical", True)
    assert [incident.stations_lost for incident in of_type(messages, "incident")] == [["G1"], STATIONS]


def test_a_silence_after_a_lost_station_is_blind_since_the_last_sample():
    monitor = Monitor(phasors=False)
    monitor.feed(Simulation(GRID, faults=[faults.DeadPmu("G1", start_s=20)]).step(800))
    [blind] = alarms(monitor.silence(5))
    assert "blind since 80 s" in blind.text


def test_a_station_that_stays_lost_keeps_its_own_time_through_a_blackout():
    troubles = [faults.DeadPmu("G1", start_s=20), faults.Gap(start_s=50, stop_s=60)]
    assert "G1 (1 of 4 stations) since 20 s" in alarms(watch(GRID, seconds=110, faults=troubles))[-1].text


@pytest.mark.parametrize("whole_frames", [True, False])
def test_each_blackout_gives_a_transition_however_soon_after_the_last(whole_frames):
    starts_s = range(20, 140, 20)
    gaps = [faults.Gap(start_s=start_s, stop_s=start_s + 10) for start_s in starts_s]
    dead = [faults.DeadPmu(name, start_s=at_s, stop_s=at_s + 10) for at_s in starts_s for name in STATIONS]
    told = alarms(watch(GRID, seconds=140, faults=gaps if whole_frames else dead))
    blind = [alarm.text.split(";")[0] for alarm in told if "blind" in alarm.text]
    assert blind == [f"The monitor has been blind since {start_s} s" for start_s in starts_s]
    assert len({alarm.id for alarm in told}) == 1


def failing(monkeypatch, fails):
    """Makes each update raise for which `fails(analysis, time)` holds."""
    work = Analysis.work

    def spoiled(analysis, block, zone, settings, update, fit, time, *rest):
        findings = work(analysis, block, zone, settings, update, fit, time, *rest)
        if update and fails(analysis, time):
            raise ArithmeticError("made to fail")
        return findings

    monkeypatch.setattr(Analysis, "work", spoiled)


@pytest.mark.parametrize("cause", ["passing", "estimates", "samples"])
def test_a_failing_analysis_is_blind_is_logged_and_recovers(monkeypatch, analysis_failures, cause):
    simulation = Simulation(GRID, [Forcing("G1", 1.6, 60, start_s=100)])
    with ThreadPoolExecutor(1) as executor:
        monitor = Monitor(phasors=False, executor=executor)
        before = monitor.feed(simulation.step(2010))
        in_force, spoiled = {alarm.id for alarm in monitor.alarms}, monitor._state.analysis
        fails = {
            "passing": lambda _, time: time < 206,
            "estimates": lambda analysis, _: analysis is spoiled,
            "samples": lambda analysis, _: analysis.buffers is spoiled.buffers,
        }
        failing(monkeypatch, fails[cause])
        messages = monitor.feed(simulation.step(1500))
    assert len(analysis_failures) == list(fails).index(cause) + 1
    assert str(analysis_failures[0].exc_info[1]) == "made to fail"
    analysis_failures.clear()
    assert story(messages, "data_loss") == [("raised", "critical"), ("cleared", "critical")]
    assert "its analysis fails" in alarms(messages, "data_loss")[0].text
    assert (states(messages)[0], states(messages)[-1]) == ("blind", "running")
    assert in_force and in_force <= {alarm.id for alarm in monitor.alarms}
    old, new = ({mode.id for mode in of_type(told, "modes")[-1].modes} for told in (before, messages))
    assert new and (cause == "passing" or not new & old)


def test_an_analysis_that_always_fails_stays_blind_and_logs_little(monkeypatch, analysis_failures):
    monkeypatch.setattr(SignalBuffers, "extend", lambda *_: np.linalg.inv([[0]]))
    monitor, simulation = Monitor(phasors=False), Simulation(GRID)
    messages = monitor.feed(simulation.step(301))
    messages += Monitor.restore(monitor.save()).feed(simulation.step(600))
    assert len(analysis_failures) == 3
    analysis_failures.clear()
    assert story(messages) == [("raised", "critical")]
    assert states(messages)[-1] == "blind"
