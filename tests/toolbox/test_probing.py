import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from modewatch import InputError, estimate, pool
from modewatch_sim import Damping, Probe, Pulse, Simulation, two_area
from tests.support import swings
from tests.support.command import modewatch

PROBE = Probe("G1", 20)


@pytest.fixture(scope="module")
def probed():
    grid = Simulation(two_area(), [PROBE], quantities=["freq"], seed=11)
    block = grid.record(300)
    return grid.model, pd.DataFrame(block.values, pd.Index(block.times, name="time"), block.channels)


@pytest.fixture(scope="module")
def mode(probed):
    return estimate(probed[1], inputs=PROBE.values(probed[1].index))[0]


def test_the_pole_and_the_residues_are_the_grids(probed, mode):
    model = probed[0]
    in_hertz = model.outputs["va"][:, 0] * model.poles[0] / (2 * np.pi)
    assert mode.residue == pytest.approx(in_hertz * model.inputs[0, 0] / 2, rel=0.06)
    assert mode.damping_ci_pct[0] < 10 < mode.damping_ci_pct[1]
    assert np.ptp(mode.damping_ci_pct) < np.ptp(estimate(probed[1])[0].damping_ci_pct) / 2


def test_a_controller_from_the_residue_moves_the_pole_as_the_manual_says(probed, mode):
    model, wanted = probed[0], -0.02 * abs(mode.pole)
    response = wanted / (mode.residue[0] - mode.residue[2])
    signal = (model.outputs["va"][0] - model.outputs["va"][2]) * model.poles / (2 * np.pi)
    weights = np.concatenate([signal, signal.conj()]) / 2
    poles, pushes = (np.concatenate([own, own.conj()]) for own in (model.poles, model.inputs[:, 0]))
    closed = np.linalg.eigvals(np.diag(poles) + response * np.outer(pushes, weights))
    assert min(closed - model.poles[0], key=abs) == pytest.approx(wanted, rel=0.15)


def driven(inputs, residues, rate_hz=25):
    """Two known modes, each with random loads, by the trapezium rule so that the input has no delay."""
    rng, outputs = np.random.default_rng(5), 0
    for pole, residue, shape in zip(
        swings.pole(swings.FREQUENCY_HZ, swings.DAMPING_PCT), residues, swings.SHAPES, strict=True
    ):
        root, push = np.exp(pole / rate_hz), inputs @ residue + 0.1 * rng.normal(size=len(inputs))
        outputs = outputs + 2 * np.outer(lfilter([0.5, 0.5 * root], [1, -root], push / rate_hz), shape).real
    return outputs + 0.002 * rng.normal(size=outputs.shape)


def test_two_random_inputs_through_gaps():
    inputs = np.sign(np.random.default_rng(1).normal(size=(1500, 2))).repeat(5, axis=0)
    residues = np.array([[1, 0.5j], [-0.7, 1 + 1j]])
    outputs = driven(inputs, residues)
    outputs[np.random.default_rng(2).random(outputs.shape) < 0.03] = outputs[1000:1300] = np.nan
    modes = estimate(outputs, 25, inputs=inputs)
    assert modes.damping_pct == pytest.approx(swings.DAMPING_PCT, abs=0.15)
    assert modes.residue == pytest.approx(swings.SHAPES[:, :, None] * residues[:, None], abs=0.05)
    assert "of 248 s" in modes.notes[0]


def test_an_input_that_was_never_injected_gives_no_mode():
    modes = estimate(swings.ambient(200), 10, inputs=np.random.default_rng(9).normal(size=2000))
    assert not modes and "no mode answers" in modes.notes[0]


def test_the_command_takes_the_input_from_a_channel(probed, mode, tmp_path):
    probed[1].assign(**{"HVDC.p": PROBE.values(probed[1].index)}).to_csv(tmp_path / "test.csv")
    (result,) = json.loads(modewatch("estimate", tmp_path / "test.csv", "--input", "HVDC.p", "--json").out)[
        "results"
    ]
    assert result["modes"][0]["residue"]["G1.freq"][0]["magnitude"] == pytest.approx(
        abs(mode.residue[0]), rel=1e-3
    )
    assert "no channel 'X'" in modewatch("estimate", tmp_path / "test.csv", "--input", "X").err


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"inputs": np.zeros(3000)}, "constant"),
        ({"inputs": np.arange(20.0)}, "one for each snapshot"),
        ({"inputs": "probe"}, "some, but not all"),
        ({"inputs": "G1.freq", "method": "ssi"}, "leave out either"),
        ({"method": "probing"}, "needs the test signal"),
    ],
)
def test_bad_inputs_are_named(probed, given, cause):
    with pytest.raises(InputError, match=cause):
        estimate(probed[1], **given)


def brakes(damping_pct, seeds):
    events = [Damping(damping_pct), Pulse("G1", -400, start_s=1)]
    runs = (Simulation(two_area(), events, quantities=["freq"], seed=seed).record(16) for seed in seeds)
    return [estimate(run.values[20:], 10) for run in runs]


def test_pooled_ringdowns_are_surer_than_the_usual_one():
    results = brakes(5.0, range(10, 18))
    pooled = pool(results)
    low, high = pooled[0].damping_ci_pct
    assert low < 5 < high and high - low < np.median([np.ptp(own[0].damping_ci_pct) for own in results])
    assert abs(pooled[0].damping_pct - 5) < np.std([own[0].damping_pct for own in results])
    assert pooled.to_frame()["events"][0] == 8


def test_events_that_disagree_widen_the_interval_and_say_so():
    pooled = pool(brakes(3.0, range(3)) + brakes(9.0, range(3, 6)))
    assert np.ptp(pooled[0].damping_ci_pct) > 3 and "may have changed" in pooled.notes[0]


def test_modes_of_one_frequency_and_another_shape_stay_apart():
    same, flipped = swings.ringdown(), swings.ringdown(seed=1)[:, ::-1] * [1, -1, 1]
    assert len(pool([estimate(same, 30, "era"), estimate(flipped, 30, "era")])) == 4
    with pytest.raises(InputError, match="several results"):
        pool(estimate(same, 30, "era"))
