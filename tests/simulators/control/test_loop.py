"""The example controller, closed over C37.118, the service, the embedded broker and the client."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.control import activity
from benchmarks.control.trial import run_trial
from examples.pod.controller import command_mw, subscribe_c37118
from modewatch.model.settings.loading import load_settings
from modewatch_sim.control.bench import pin, weak_grid
from modewatch_sim.control.loop import close_loop
from modewatch_sim.rig import start_rig

EXAMPLE = Path(__file__).parents[3] / "examples" / "pod"


async def test_without_a_controller_the_judge_finds_the_models_damping():
    grid = weak_grid()
    (verdict,) = (await run_trial(grid, lambda feed: 0.0, 13)).verdicts
    assert verdict.damping_pct == pytest.approx(grid.modes()[0].damping_pct, abs=0.3)
    assert verdict.damping_pct < 1


@pytest.mark.parametrize("delay_s", [0, 0.1])
async def test_the_loop_lifts_the_damping_above_8_percent(delay_s):
    (verdict,) = (await run_trial(weak_grid(), command_mw, 13, delay_s=delay_s)).verdicts
    assert verdict.damping_pct > 8


async def test_the_loop_closes_over_c37118_as_it_does_over_mqtt():
    by_mqtt = await run_trial(weak_grid(), command_mw, 13)
    by_c37118 = await run_trial(weak_grid(), command_mw, 13, c37118=subscribe_c37118)
    assert by_c37118.verdicts[0].damping_pct > 8
    assert by_c37118.battery_mw == pytest.approx(by_mqtt.battery_mw, abs=0.01)


async def test_it_lets_go_when_the_feed_is_cut_and_takes_hold_again():
    trial = await run_trial(weak_grid(), command_mw, 43, cut_s=(7, 20))
    times, battery = np.array(trial.times), np.abs(trial.battery_mw)
    assert battery[times < 7].max() > 30
    assert not battery[(times > 7.3) & (times < 20)].any()
    assert trial.verdicts[1].damping_pct > 8


async def test_the_grid_goes_on_when_the_service_drops_a_late_phasor(monkeypatch):
    grid = weak_grid()
    async with start_rig(grid, pin(grid.modes())) as rig, close_loop(grid, rig) as loop:
        while loop.feed.time is None:
            await loop.step()
        with monkeypatch.context() as stalled:
            stalled.setattr("modewatch.egress.outbox.PHASOR_WAIT_S", -1)
            await loop.step()
            await loop.step(cut=True)
        assert loop.feed.time < rig.view.phasors.time and rig.board.dropped["phasors"]


def test_the_examples_configuration_pins_the_models_modes():
    pinned = load_settings(EXAMPLE / "modewatch.toml").zones["default"].modes
    for given, true in zip(pinned, pin(weak_grid().modes()).modes, strict=True):
        assert (given.name, given.frequency_hz) == (true.name, pytest.approx(true.frequency_hz, abs=1e-3))
        for channel, part in true.shape.items():
            assert given.shape[channel].model_dump() == pytest.approx(part.model_dump(), rel=0.01, abs=0.051)


def test_haugdals_three_modes_follow_the_linear_model():
    measured = activity.measure("freq")
    for mode in range(3):
        size_error, angle_error_deg = measured.errors(mode)
        assert size_error < 0.08 and angle_error_deg < 6
