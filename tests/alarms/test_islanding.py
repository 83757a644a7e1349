import numpy as np
import pytest

from modewatch import Monitor
from modewatch_sim import Damping, Forcing, Pulse, Simulation, Split, faults, two_area
from tests.support.watching import alarms, of_type, watch, watch_block

GRID = two_area()
PARTING = Split(("G3",), -0.2, start_s=20, length_s=30)


def splits(messages):
    return alarms(messages, "islanding")


@pytest.mark.parametrize("quantities", [["freq"], ["va"], ["freq", "va", "p"]])
def test_a_split_is_named_within_6_s_and_cleared_a_minute_after_it_ends(quantities):
    raised, cleared = alarms(watch(GRID, [PARTING], 130, quantities=quantities))
    assert (raised.kind, raised.severity, cleared.state) == ("islanding", "critical", "cleared")
    assert 20 <= raised.since < raised.time <= 26
    assert ("with G3 " in raised.text, "mHz below the rest" in raised.text) == (True, True)
    assert cleared.time == pytest.approx(55 + 60, abs=6)


def test_no_mode_is_fitted_across_a_split_and_no_phasor_is_valid():
    messages = watch(GRID, [Damping(3), Split(("G3",), start_s=130, length_s=100)], 220, phasors=True)
    valid = {m.time: any(phasor.valid for phasor in m.phasors) for m in of_type(messages, "phasors")}
    assert (valid[129], any(valid[time] for time in valid if time > 137)) == (True, False)
    modes = of_type(messages, "modes")[-1].modes
    assert modes and not any("G3.freq" in mode.shape for mode in modes)


def test_a_further_split_and_a_data_loss_are_incidents_of_their_own():
    events = [PARTING, Split(("G1",), 0.3, start_s=35)]
    told = alarms(watch(GRID, events, 50, faults=[faults.DeadPmu("G4", start_s=43)]))
    assert [alarm.kind for alarm in told] == ["islanding", "islanding", "data_loss"]
    assert len({alarm.incident for alarm in told}) == 3


def test_an_island_that_goes_dark_stays_split_through_a_restart():
    simulation = Simulation(GRID, [PARTING], faults=[faults.DeadPmu("G3", start_s=30)])
    (monitor := Monitor()).feed(simulation.step(400))
    monitor = Monitor.restore(monitor.save())
    assert not splits(monitor.feed(simulation.step(1000)))
    assert "islanding" in {alarm.kind for alarm in monitor.alarms}


@pytest.mark.parametrize(
    "events",
    [
        [Damping(0.2), Pulse("G1", -2000, start_s=10)],
        [Forcing("G1", 0.1, 400)],
        [Pulse("G1", -600, start_s=10, length_s=1e9)],
    ],
    ids=["a swing of 1 Hz", "a slow force", "the loss of a plant"],
)
def test_what_one_grid_can_do_is_no_split(events):
    assert not splits(watch(GRID, events, 60))


@pytest.mark.parametrize(
    ("quantities", "spoil"),
    [
        (["freq"], lambda values: values + 0.02),
        (["freq", "va"], lambda values: values + 0.3),
        (["freq"], lambda values: values - 60),
        (["freq"], lambda values: np.full_like(values, 60.5)),
        (["freq"], lambda values: values + np.random.default_rng(0).normal(0, 0.8, len(values))),
    ],
    ids=["20 mHz high", "far off, but its angle is right", "a deviation", "stuck", "noisy"],
)
def test_a_faulty_frequency_is_no_split(quantities, spoil):
    block = Simulation(GRID, quantities=quantities).record(100)
    block.values[:, 0] = spoil(block.values[:, 0])
    assert not splits(watch_block(block))
