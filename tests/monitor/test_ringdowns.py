import pytest

from modewatch_sim import Damping, Forcing, Pulse, Simulation, two_area
from tests.support.watching import nearest, of_type, watch_block

GRID = two_area()
MODE_HZ = Simulation(GRID).modes()[0].frequency_hz


def ringdowns(events, seconds=55, only=""):
    block = Simulation(GRID, events, rate_hz=30).record(seconds)
    block = block.columns([index for index, name in enumerate(block.channels) if name.startswith(only)])
    return of_type(watch_block(block), "ringdown")


def holds(ringdown, damping_pct):
    low, high = nearest(ringdown.modes, MODE_HZ).damping_ci_pct
    return low < damping_pct < high


@pytest.mark.parametrize("damping_pct", [3, 10])
def test_brakes_30_s_apart_are_each_reported(damping_pct):
    rung = ringdowns([Damping(damping_pct), Pulse("G1", start_s=25, every_s=30)], seconds=110)
    assert [ringdown.event_time for ringdown in rung] == pytest.approx([25, 55, 85], abs=0.7)
    assert all(holds(ringdown, damping_pct) for ringdown in rung)


def test_at_one_station_the_swing_between_a_switching_and_the_next_brake_is_fitted():
    switching = Pulse("G3", 100, at="reactive", start_s=22, length_s=1e9)
    [rung] = ringdowns([Damping(6), switching, Pulse("G3", start_s=25.5, every_s=14.5)], only="G3")
    assert 26 < rung.start_time < rung.start_time + rung.modes[0].window_s <= 40.1
    assert holds(rung, 6)


@pytest.mark.parametrize(
    "events",
    [
        [Forcing("G3", 1.05 * MODE_HZ, 100, at="inverter", start_s=25)],
        [Pulse("G3", -30, start_s=25), Forcing("G3", MODE_HZ, 60, start_s=25, ramp_s=20)],
    ],
    ids=["at once", "building up after a jolt"],
)
def test_the_onset_of_a_force_is_no_ringdown(events):
    assert ringdowns([Damping(10), *events]) == []
