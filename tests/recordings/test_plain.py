import csv

import numpy as np
import pytest

import modewatch
from modewatch import Block, InputError
from modewatch.recordings.plain import write_csv

NAMES = ("=SUM(A1).p", 'a "b", c.p', "<script>.line/1.q", "x;y.p", "-7.p")
BLOCK = Block(NAMES, 1.7e9 + np.arange(50) / 30, np.random.default_rng(0).normal(size=(50, 5)))
BLOCK.values[3, 1] = np.nan


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_names_and_numbers_come_back_exactly(tmp_path, name):
    assert write_csv(tmp_path / name, [BLOCK.rows(slice(20)), BLOCK.rows(slice(20, 50))]) == 50
    recording = modewatch.read(tmp_path / name)
    assert recording.channels == NAMES
    np.testing.assert_array_equal(recording.times, BLOCK.times)
    np.testing.assert_array_equal(recording.values, BLOCK.values)


def test_no_name_becomes_a_formula(tmp_path):
    write_csv(tmp_path / "out.csv", [BLOCK])
    header = next(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert (header[1], header[5]) == ("'=SUM(A1).p", "'-7.p")


def test_a_failure_leaves_the_old_file(tmp_path):
    def failing():
        yield BLOCK
        raise InputError("line 51")

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(InputError):
        write_csv(tmp_path / "out.csv", failing())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
