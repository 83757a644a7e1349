import numpy as np
import pytest

from modewatch import Block
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.intake import Intake
from modewatch.oscillations.narrowband import phasors

TIMES = 1.7e9 + np.arange(900) / 30
SWING = 0.01 * np.sin(2 * np.pi * 0.7 * np.arange(900) / 30)


def taken(times=TIMES, **channels):
    intake = Intake()
    names = tuple(f"A.{quantity}" for quantity in channels)
    runs = list(intake.push(Block(names, times, np.column_stack(list(channels.values())))))
    return intake, runs, np.concatenate([run.values for run in runs])


def test_stamps_rounded_to_milliseconds_give_the_true_rate_and_times():
    intake, [run], values = taken(TIMES.round(3), freq=50 + SWING)
    assert intake.rate_hz == 30
    assert run.times == pytest.approx(TIMES, abs=1e-6)
    assert values[:, 0] == pytest.approx(50 + SWING, abs=1e-12)


def test_repeats_and_wild_stamps_are_dropped_and_counted():
    rows = np.sort([*range(900), 100, 200])
    times = TIMES[rows]
    times[[400, 500]] = 0, 2.1e9
    intake, runs, values = taken(times, freq=50 + SWING[rows])
    assert (intake.counts["repeated"], intake.counts["wild_stamp"]) == (2, 2)
    assert len(values) == 900
    assert np.isnan(values).sum() == 2
    assert [run.break_s for run in runs[1:]] == [None] * (len(runs) - 1)


def test_a_spike_is_blanked_but_a_lasting_step_is_kept():
    freq = 50 + SWING + 0.5 * (np.arange(900) >= 600)
    freq[300] += 0.5
    _, _, values = taken(freq=freq)
    assert np.flatnonzero(np.isnan(values)).tolist() == [300, 600, 601]


@pytest.mark.parametrize(("freq", "vm"), [(0, 0), (65.536, 0), (50, 0)])
def test_a_dead_pmus_zeros_are_holes_but_a_zero_power_is_a_value(freq, vm):
    hole = np.arange(900) == 500
    _, _, values = taken(
        freq=np.where(hole, freq, 50 + SWING), vm=np.where(hole, vm, 1 + SWING), p=np.zeros(900)
    )
    assert np.isnan(values).all(axis=1).tolist() == np.isnan(values).any(axis=1).tolist() == hole.tolist()


def test_angles_are_unwrapped_across_a_gap():
    true = 100 * np.arange(900) / 30 + 100 * SWING
    wrapped = (true + 180) % 360 - 180
    wrapped[400:420] = np.nan
    _, _, values = taken(va=wrapped)
    assert values[420:, 0] == pytest.approx(true[420:])


@pytest.mark.parametrize("slow", [False, True])
def test_the_buffers_give_a_swing_back_in_each_channels_unit(slow):
    buffers = SignalBuffers()
    buffers.extend(taken(freq=50 + SWING, va=20 + 300 * SWING)[1][0], window_s=600)
    samples, rate_hz = (buffers.slow_since(20), 5) if slow else (buffers.full_since(20), 30)
    sizes = np.abs(phasors(samples, 0.7, rate_hz) * buffers.gain(0.7, slow) * buffers.to_channel_units(0.7))
    assert sizes == pytest.approx([0.01, 3], rel=0.01)


def test_snapshots_fed_one_by_one_come_out_as_from_one_block():
    rng = np.random.default_rng(0)
    times = np.delete(TIMES + rng.choice([0, 0.001, 0.012], 900, p=[0.6, 0.37, 0.03]), [50, 400, 401])
    block = Block(("A.freq", "A.va"), times, rng.normal(50, 0.01, (897, 2)), 30.0)
    whole, intake = list(Intake().push(block)), Intake()
    single = [run for row in range(897) for run in intake.push(block.rows(slice(row, row + 1)))]
    for name in ("times", "values", "blanked"):
        np.testing.assert_array_equal(
            *(np.concatenate([getattr(r, name) for r in runs]) for runs in (whole, single))
        )
