"""The toolbox on simulated grids, whose eigenvalues are known."""

import numpy as np
import pytest

from modewatch import estimate
from modewatch.estimators.methods import AMBIENT, RINGDOWN
from modewatch.estimators.ringdown.event import analyse_event
from modewatch.estimators.ringdown.finding import find_ringdown
from modewatch_sim import Damping, Forcing, Pulse, Simulation, two_area
from tests.support import swings

GRID = two_area()


def record(seconds, *events, quantity="freq", seed=0):
    simulation = Simulation(GRID, [Damping(4.0), *events], rate_hz=30, quantities=[quantity], seed=seed)
    return simulation.record(seconds).values, simulation.modes()[0]


@pytest.fixture(scope="module", params=["freq", "va"])
def quiet(request):
    values, true = record(600, quantity=request.param)
    return np.unwrap(values, period=360, axis=0), true


@pytest.fixture(scope="module")
def braked():
    return record(60, Pulse("G1", start_s=20))


@pytest.mark.parametrize("method", AMBIENT)
def test_ambient_methods_see_past_the_common_drift(method, quiet):
    values, true = quiet
    mode = swings.nearest(estimate(values, 30, method), true.frequency_hz)
    assert mode.frequency_hz == pytest.approx(true.frequency_hz, abs=0.02)
    assert mode.damping_pct == pytest.approx(4, abs=2)


@pytest.mark.parametrize("method", RINGDOWN)
def test_an_event_is_fitted_by_any_ringdown_method(method, braked):
    values, true = braked
    (mode,) = analyse_event(values[600:1200], 30, method).modes
    assert mode.damping_ci_pct[0] < 4 < mode.damping_ci_pct[1]
    assert mode.shape == pytest.approx(np.array(list(true.shape.values())), abs=0.15)


def test_the_loads_work_during_a_ringdown_is_not_taken_for_modes():
    stretches = [record(22, Pulse("G1", start_s=0.5), seed=seed)[0][60:] for seed in range(6)]
    assert sum(len(estimate(values, 30, "era")) for values in stretches) <= 7


def test_ambient_data_fitted_as_a_ringdown_is_doubted():
    values, _ = record(200)
    fits = [estimate(values[first : first + 300], 30, "varpro") for first in range(0, 6000, 300)]
    growing = [fit for fit in fits if any(fit.damping_pct < 0)]
    assert growing and all(fit.notes for fit in growing)


def test_a_ringdown_is_found_past_its_start(braked):
    assert 21 < find_ringdown(braked[0], 30).start / 30 < 23


def test_neither_quiet_nor_forcing_is_a_ringdown(quiet):
    assert find_ringdown(quiet[0], 30) is None
    assert analyse_event(quiet[0][:600], 30) is None
    assert find_ringdown(record(100, Forcing("G1", 0.9, 100.0, start_s=30))[0], 30) is None


def test_a_gap_is_no_ringdown(quiet):
    values = quiet[0].copy()
    values[6000:10000] = np.nan
    assert find_ringdown(values, 30) is None


def test_a_forced_line_is_doubted_and_one_above_the_band_is_not_folded_into_it():
    values, _ = record(300)
    time = np.arange(len(values))[:, None] / 30
    modes = estimate(values + 0.002 * np.sin(2 * np.pi * time * [1.6, 1.6, 3.9, 3.9]), 30)
    assert modes.frequency_hz.round(1).tolist() == [0.6, 1.6]
    assert modes[1].amplitude == pytest.approx(0.002, rel=0.2)
    assert "1.60 Hz is steady" in modes.notes[0]
