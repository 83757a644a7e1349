import comtrade
import numpy as np
import pytest

import modewatch
from modewatch.model.block import Block
from modewatch.recordings.comtrade_writer import comtrade_files
from tests.support.examples import NOON

CHANNELS = ("Süd.freq", "Süd.vm", "Süd.va", "Süd.L1.im", "Süd.L1.ia", "B,2.freq", "B,2.p")


@pytest.fixture
def block():
    """With a gap, a hole and a constant channel."""
    times = NOON + np.delete(np.arange(300) / 30, slice(100, 130))
    values = np.random.default_rng(0).normal(
        [50, 2e5, 10, 400, -20, 50, 0], [0.01, 99, 9, 9, 9, 0.01, 0], (270, 7)
    )
    values[7, 1] = np.nan
    return Block(CHANNELS, times, values.astype(np.float32))


@pytest.fixture
def path(block, tmp_path):
    for suffix, content in zip(("cfg", "dat"), comtrade_files(block, "north", NOON + 4), strict=True):
        (tmp_path / f"event.{suffix}").write_bytes(content)
    return tmp_path / "event.cfg"


def test_another_programs_reader_gets_the_samples(block, path):
    theirs = comtrade.load(str(path), use_double_precision=True, encoding="utf-8")
    assert (theirs.rev_year, theirs.frequency, theirs.trigger_time) == ("2013", 50, 4)
    assert theirs.analog_channel_ids == [name.replace(",", "_") for name in CHANNELS]
    assert np.array(theirs.time) == pytest.approx(block.times - NOON, abs=1e-6)
    assert pytest.approx(block.values, abs=1e-6, nan_ok=True) == np.array(theirs.analog).T


def test_a_reader_that_knows_no_mark_for_a_missing_sample_still_sees_none(block, path):
    """As that of the Grid Protection Alliance, which only multiplies and adds."""
    stored = np.frombuffer(path.with_suffix(".dat").read_bytes(), "<f4").reshape(270, -1)[:, 2:]
    assert "FLOAT32" in path.read_text().split() and np.argwhere(np.isnan(stored)).tolist() == [[7, 1]]


@pytest.mark.parametrize(
    ("channels", "row", "line"),
    [
        (("A.freq", "B.freq", "C.freq"), [np.nan, 0, 60.0000001], "60"),
        (("A.va", "A.vm", "A.p"), [10, 230000.001, 50], "0"),
    ],
)
def test_the_line_frequency_is_always_a_number_and_fine_values_keep_their_digits(
    channels, row, line, tmp_path
):
    block = Block(channels, NOON + np.arange(50) / 10, np.outer(1 + 1e-9 * np.arange(50), row))
    configuration, data = comtrade_files(block, "north", NOON)
    assert configuration.decode().split()[5] == line
    (tmp_path / "a.cfg").write_bytes(configuration), (tmp_path / "a.dat").write_bytes(data)
    theirs = comtrade.load(str(tmp_path / "a.cfg"), use_double_precision=True)
    assert pytest.approx(block.values, rel=1e-12, nan_ok=True) == np.array(theirs.analog).T
    assert modewatch.read(tmp_path / "a.cfg")[channels[2]] == pytest.approx(block.values[:, 2])


def test_it_can_be_replayed(block, path):
    recording = modewatch.read(path)
    assert recording.times == pytest.approx(block.times, rel=0, abs=1e-5)
    for name, column in zip(CHANNELS, block.values.T, strict=True):
        assert recording[name.replace(",", "_")] == pytest.approx(column, abs=1e-5, nan_ok=True)
