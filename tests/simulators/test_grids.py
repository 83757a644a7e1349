"""The grids' eigenvalues and power flow, held against published figures and plain physics."""

import numpy as np
import pytest

from modewatch import InputError
from modewatch_sim import Simulation, random_grid, two_area


def test_the_two_area_power_flow_is_the_published_one():
    steady = Simulation(two_area()).model.steady
    # Real power as in table A.1 of Rai (2017), and reactive power as in Kundur's example 12.6.
    assert steady["p"] == pytest.approx([700, 700, 716, 700], abs=4)
    assert steady["q"] == pytest.approx([185, 235, 176, 202], abs=1)


def test_without_stabilisers_the_modes_are_those_that_haugdal_states():
    """A negatively damped inter-area mode at 0.61 Hz, and two local ones near 1 Hz and 9 %."""
    inter_area, *local = Simulation(two_area(stabilisers=False)).modes()
    assert inter_area.frequency_hz == pytest.approx(0.61, abs=0.005)
    assert -1 < inter_area.damping_pct < 0
    assert [mode.frequency_hz for mode in local] == pytest.approx([1.0, 1.0], abs=0.15)
    assert [mode.damping_pct for mode in local] == pytest.approx([9, 9], abs=1.5)


def test_with_stabilisers_the_inter_area_mode_is_near_that_of_rai():
    """Table 2.9 has -0.25 ± j3.38. Its stabilisers differ from ours, so the match is loose."""
    pole = Simulation(two_area()).model.poles[0]
    assert abs(pole - complex(-0.25, 3.3765)) < 0.1 * abs(pole)


def test_the_areas_swing_against_each_other_and_the_local_modes_stay_at_home():
    inter_area, first, second = (mode.shape for mode in Simulation(two_area(stabilisers=False)).modes())
    assert [np.sign(part.real) for part in inter_area.values()] == [-1, -1, 1, 1]
    for shape, (machine, other), away in ((first, ("G1", "G2"), "G3"), (second, ("G3", "G4"), "G1")):
        assert (shape[machine] / shape[other]).real < -1
        assert abs(shape[away]) < 0.2


@pytest.mark.parametrize(("stations", "modes", "seed"), [(2, 1, 0), (6, 3, 1), (40, 6, 2), (1000, 3, 3)])
def test_a_random_grid_is_stable_and_has_the_modes_asked_for(stations, modes, seed):
    simulation = Simulation(random_grid(stations, modes=modes, seed=seed))
    assert len(simulation.channels) == 5 * stations
    assert len(simulation.modes()) == modes
    assert all(0.1 < mode.frequency_hz < 2.5 for mode in simulation.modes())
    assert simulation.model.poles.real.max() < 1e-4  # all angles may drift together, so one pole is zero


@pytest.mark.parametrize(("stations", "modes"), [(3, 3), (5, 0), (10_001, 3)])
def test_a_grid_that_cannot_be_is_refused(stations, modes):
    with pytest.raises(InputError, match="stations"):
        random_grid(stations, modes=modes)
