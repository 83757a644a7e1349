import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from modewatch import Block, InputError, Monitor, ZoneSettings
from modewatch_sim import Damping, Forcing, Pulse, Simulation, faults, two_area
from tests.support.watching import alarms, nearest, of_type, report_at, watch_block

GRID = two_area()
EVENTS = [Damping(1.0), Forcing("G1", 1.6, 30, start_s=150, stop_s=260), Pulse("G3", start_s=100)]
FAULTS = [faults.LostFrames(0.02), faults.Spikes(), faults.Gap(start_s=280, stop_s=290), faults.WildStamps()]
BLOCK = Simulation(GRID, EVENTS, faults=FAULTS, start_time=1.7e9).record(400)


@pytest.fixture(scope="module")
def whole():
    return watch_block(BLOCK, phasors=True)


def pieces(sizes):
    cuts = np.cumsum(np.resize(sizes, len(BLOCK)))
    return [BLOCK.rows(rows) for rows in np.split(np.arange(len(BLOCK)), cuts[cuts < len(BLOCK)])]


def test_the_recording_brings_out_every_type_of_message(whole):
    assert {message.type for message in whole} - {"notice"} == {
        "modes",
        "phasors",
        "alarm",
        "incident",
        "ringdown",
        "status",
    }
    assert "NaN" not in "".join(json.dumps(message.model_dump()) for message in whole)


@pytest.mark.parametrize("sizes", [[1], [7, 0, 1, 113]])
def test_blocks_of_any_size_give_the_same_messages_with_the_slow_work_on_a_thread(whole, sizes):
    with ThreadPoolExecutor(1) as executor:
        monitor = Monitor(executor=executor)
        assert [m for piece in pieces(sizes) for m in monitor.feed(piece)] + monitor.finish() == whole


@pytest.mark.parametrize("later", [False, True])
def test_a_restored_monitor_goes_on_exactly(whole, later):
    with ThreadPoolExecutor(1) as executor:
        monitor, messages = Monitor(executor=executor), []
        for piece in pieces([1, 303]):
            messages += monitor.feed(piece)
            state = monitor.save_later() if later else monitor.save()
            monitor.feed(BLOCK.rows(slice(len(BLOCK) - 70, None)))  # what comes after must not leak in
            monitor = Monitor.restore(state.result() if later else state, executor=executor)
        assert messages + monitor.finish() == whole


def test_settings_may_change_across_a_restart():
    monitor = Monitor()
    monitor.feed(BLOCK.rows(slice(2500)))
    settings = ZoneSettings(window_s=1200, estimators=["rrls"], phasor_window_s=1.0)
    before, messages = (
        monitor.alarms,
        Monitor.restore(monitor.save(), settings).feed(BLOCK.rows(slice(2500, None))),
    )
    assert before
    assert {name for mode in of_type(messages, "modes")[-1].modes for name in mode.estimates} == {"rrls"}


def test_stations_may_join_and_leave_and_the_rate_may_change():
    fast = Simulation(GRID, [Damping(3.0)], rate_hz=20).record(900)
    slow = replace(fast.rows(slice(12000, None, 2)), rate_hz=10)
    parts = [
        fast.rows(slice(4000)).columns(range(15)),
        fast.rows(slice(4000, 8000)),
        fast.rows(slice(8000, 12000)).columns(range(5, 20)),
        slow,
    ]
    monitor = Monitor()
    messages = [message for part in parts for message in monitor.feed(part)]
    assert len({nearest(report_at(messages, time).modes, 0.58).id for time in range(150, 900, 10)}) == 1
    assert [alarm.state for alarm in alarms(messages, "data_loss")] == ["raised", "cleared"]
    assert not alarms(messages, "forced_oscillation", "high_amplitude")


def test_a_clock_that_is_set_back_is_followed():
    block = Simulation(GRID, start_time=1.7e9).record(400)
    block.times[2000:] -= 3600
    messages = watch_block(block, phasors=True)
    assert of_type(messages, "modes")[-1].time == pytest.approx(block.times[-1])
    assert of_type(messages, "modes")[-1].modes
    assert not alarms(messages)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0.0, 50.0, np.nan, np.inf, 1e14, "noise", "sine"])
@pytest.mark.parametrize("channels", [("A.freq",), ("A.va", "A.p", "B.vm", "thing")])
def test_degenerate_samples_never_break_it(value, channels):
    times, rng = np.arange(2000) / 10, np.random.default_rng(0)
    made = {"noise": rng.normal(size=(2000, len(channels))), "sine": np.sin(4 * times)[:, None]}
    values = np.zeros((2000, len(channels))) + (50 + made[value] if value in made else value)
    messages = watch_block(Block(channels, times, values), phasors=True)
    assert len(of_type(messages, "modes")) >= 40
    assert "NaN" not in "".join(json.dumps(message.model_dump()) for message in messages)
    assert not alarms(messages, "low_damping")


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (Block(("A.freq",), np.arange(30.0), np.ones((30, 1))), "too low"),
        (Block(("A.freq",), np.arange(30) / 1000, np.ones((30, 1))), "too high"),
        (Block(("A.freq",), np.arange(30) / 10, np.ones((1, 30))), "snapshots × channels"),
        (Block(("A.freq", "A.freq"), np.arange(30) / 10, np.ones((30, 2))), "two channels"),
    ],
)
def test_unusable_blocks_are_refused_with_their_cause(block, cause):
    with pytest.raises(InputError, match=cause):
        Monitor().feed(block)
