import numpy as np
import pytest

import modewatch
from modewatch.model.block import join
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reading import open_recording
from tests.support.exports import plants, write

TIMES, (PLANT,) = plants(np.random.default_rng(3), 1, seconds=80)
TRUE = {"A.freq": PLANT.freq, "A.vm": np.abs(PLANT.voltage), "A.va": np.angle(PLANT.voltage, deg=True)}
TOLERANCES = {"A.freq": 2e-4, "A.vm": 5.0, "A.va": 0.02}


def apart(first, second):
    return np.abs((first - second + 180) % 360 - 180)


@pytest.mark.parametrize("count", [1, 8, 40])
@pytest.mark.parametrize("low", [-180, 0])
def test_a_line_through_the_wrap_is_mended_across_pieces(tmp_path, small_pieces, count, low):
    true = (TRUE["A.va"] - low) % 360 + low
    drawn = true.copy()
    for last in np.flatnonzero(np.abs(np.diff(true[:-50])) > 180):
        drawn[last : last + count + 2] = np.linspace(true[last], true[last + count + 1], count + 2)
    recording = modewatch.read(write(tmp_path / "in.csv", TIMES, [("A.va", drawn)]))
    assert apart(recording["A.va"], true).max() < 1 < apart(drawn, true).max()
    assert "through a wrap" in recording.notes[0]


def test_fast_turning_and_a_jump_of_phase_are_left_alone(tmp_path):
    true = np.column_stack([TIMES * 700, TIMES + 150 * (TIMES > 30)]) % 360 - 180
    recording = modewatch.read(
        write(tmp_path / "in.csv", TIMES, [("A.va", true[:, 0]), ("B.va", true[:, 1])])
    )
    assert apart(recording.values, true).max() < 1e-5 and not recording.notes


def stored(values, tolerance):
    """NaN wherever the line between the neighbours that are kept is close enough."""
    kept, last = [0], 0
    for row in range(2, len(values)):
        if (
            np.abs(np.linspace(values[last], values[row], row - last + 1) - values[last : row + 1]).max()
            > tolerance
        ):
            kept.append(last := row - 1)
    return np.where(np.isin(np.arange(len(values)), [*kept, len(values) - 1]), values, np.nan)


STORED = {name: stored(values, TOLERANCES[name]) for name, values in TRUE.items()}


def for_monitor(tmp_path, columns):
    lines = [
        f"{name},{time},{value}\n"
        for name, values in columns.items()
        for time, value in zip(TIMES, values, strict=True)
        if np.isfinite(value)
    ]
    (tmp_path / "in.csv").write_text("".join(["tag,time,value\n", *lines]))
    reader = open_recording([tmp_path / "in.csv"], ReadOptions().for_monitor({}))
    return join(list(reader.blocks())), reader.faults


@pytest.mark.parametrize("names", [list(TRUE), ["A.freq"]])
def test_compressed_samples_are_joined_up_for_the_monitor_alone(tmp_path, names):
    block, faults = for_monitor(tmp_path, {name: STORED[name] for name in names})
    np.testing.assert_allclose(block.times, TIMES, atol=1e-6)
    for name, values in zip(block.channels, block.values.T, strict=True):
        assert apart(values, TRUE[name]).max() <= 1.01 * TOLERANCES[name]
    assert f"{sum(np.isnan(STORED[name]).sum() for name in names):,} samples were not measured" in faults[0]
    measured = modewatch.read(tmp_path / "in.csv")["A.freq"]
    assert np.isfinite(measured).sum() == np.isfinite(STORED["A.freq"]).sum()


def test_an_outage_in_compressed_samples_stays_a_gap(tmp_path):
    away = (TIMES > 30) & (TIMES < 45)
    block, _ = for_monitor(tmp_path, {name: np.where(away, np.nan, STORED[name]) for name in TRUE})
    assert not np.isfinite(block.values[(block.times > 30) & (block.times < 45)]).any()


def test_lost_frames_and_a_slower_channel_are_not_taken_for_compression(tmp_path):
    lost = np.random.default_rng(0).random(len(TIMES)) < 0.3
    columns = {name: np.where(lost, np.nan, values) for name, values in TRUE.items()}
    slow = np.where(np.arange(len(TIMES)) % 5, np.nan, PLANT.freq)
    assert not for_monitor(
        tmp_path, columns | {"B.freq": PLANT.freq, "B.p": slow, "C.freq": columns["A.freq"]}
    )[1]
