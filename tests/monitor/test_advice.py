"""The whole engine, on a grid whose damping follows its dispatch."""

from dataclasses import replace

import numpy as np
import pytest

from modewatch import Monitor, ZoneSettings
from modewatch.monitor.saved import working
from modewatch_sim import Forcing, Simulation, faults, two_area
from modewatch_sim.dispatching import DispatchedSimulation
from modewatch_sim.grids.dispatch import dispatched
from tests.support.levers import estimates, learned, lever, taught, wandering
from tests.support.watching import alarms, nearest, of_type

MACHINES = ("G1", "G2", "G3", "G4")
MEASURED = {"rate_hz": 5, "quantities": ("freq", "p")}


def at(machines_mw, stabilisers=0.45):
    return dispatched(two_area(stabilisers=stabilisers), dict.fromkeys(MACHINES, 600) | machines_mw)


def true_pct(grid):
    return Simulation(grid, rate_hz=1).modes()[0].damping_pct


@pytest.fixture(scope="module")
def settings():
    """With the levers that the eigenvalues give."""
    usual_pct = true_pct(at({}))
    levers = [lever(f"{name}.p", true_pct(at({name: 700})) - usual_pct) for name in MACHINES]
    procedure = {"kind": "low_damping", "text": "<b>Call</b> the desk", "link": "https://example.org/7"}
    return ZoneSettings(learned_modes=[learned(*levers, usual_pct=usual_pct)], procedures=[procedure])


@pytest.mark.slow
def test_following_the_advice_cures_the_mode(settings):
    simulation, monitor = DispatchedSimulation(at({}), **MEASURED), Monitor(settings, phasors=False)
    monitor.feed(simulation.record(300))
    simulation.dispatch(dict.fromkeys(MACHINES, 840))
    messages = monitor.feed(simulation.record(600))
    (notice,) = [own for own in of_type(messages, "notice") if own.kind == "little_headroom"]
    assert notice.time < min(400, alarms(messages, "low_damping")[0].time)
    (incident,) = monitor.incidents
    assert [(own.text, own.link) for own in incident.procedures] == [
        ("<b>Call</b> the desk", "https://example.org/7")
    ]
    assert simulation.modes()[0].damping_pct < 4

    monitor = Monitor.restore(monitor.save(), settings, phasors=False)
    simulation.dispatch({move.channel.removesuffix(".p"): move.to_mw for move in incident.relief})
    cured_pct = simulation.modes()[0].damping_pct
    assert 5 < cured_pct < 8
    outcome = alarms(monitor.feed(simulation.record(900)), "low_damping")[-1].outcome
    assert {move.channel for move in outcome.moves} == {move.channel for move in incident.relief}
    assert outcome.expected_pct == pytest.approx(cured_pct, abs=0.8)
    assert outcome.measured_pct > 5


def test_a_failed_stabiliser_is_not_blamed_on_the_flows(settings):
    monitor = Monitor(settings, phasors=False)
    messages = monitor.feed(Simulation(at({}, stabilisers=0.1), **MEASURED).record(420))
    alarm = alarms(messages, "low_damping")[-1]
    assert ("the flows are not the cause" in alarm.text, alarm.relief) == (True, [])
    mode = nearest(of_type(messages, "modes")[-1].modes, 0.6)
    assert mode.expected_pct == pytest.approx(true_pct(at({})), abs=0.1)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 3),
        ({"events": [Forcing("G1", 1.6, 30, start_s=260)]}, 1),
        ({"faults": [faults.Gap(start_s=270, stop_s=310)]}, 2),
    ],
)
def test_each_calm_window_is_a_lesson_in_megawatts(options, count):
    block = Simulation(at({"G2": 500}), **MEASURED | options).record(490)
    in_watts = block.values * np.tile([1, 1e6], 4)
    monitor = Monitor(ZoneSettings(window_s=120), phasors=False)
    monitor.feed(replace(block, values=in_watts).rows(block.times >= 50))
    assert monitor.lessons.subjects[0].count == count
    assert monitor.lessons.flows_mw[0] == pytest.approx([600, 500, 600, 600], abs=5)


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_what_was_learned_outlasts_a_restart(monkeypatch, is_upgraded):
    simulation, monitor = Simulation(at({}), **MEASURED), Monitor(phasors=False)
    mode = nearest(of_type(monitor.feed(simulation.record(150)), "modes")[-1].modes, 0.6)
    flows_mw = wandering(rng := np.random.default_rng(0), 100, 5)
    taught(
        flows_mw, estimates(rng, flows_mw, {3: -1.5}), monitor.lessons, mode.model_copy(update={"id": "old"})
    )
    monitor.feed(simulation.record(10))
    saved = monitor.save()
    monkeypatch.setattr(working, "CODE", working.CODE + is_upgraded)
    messages = Monitor.restore(saved, phasors=False).feed(simulation.record(30))
    mode = nearest(of_type(messages, "modes")[-1].modes, 0.6)
    assert [(own.channel, own.pct_per_100_mw) for own in mode.levers] == [
        ("G3.p", pytest.approx(-1.5, abs=0.25))
    ]
    assert mode.expected_pct == pytest.approx(8, abs=0.4)
