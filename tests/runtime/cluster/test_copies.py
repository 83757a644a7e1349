import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.runtime.cluster.copies import Copies
from modewatch.runtime.cluster.records import Samples, Silence, unpack

CHANNELS = ("A.freq", "<b> é.freq")


def record(writer, numbers, host_time=0.0, lacking=()):
    numbers = np.asarray(numbers, float)
    values = np.column_stack([numbers, np.where(np.isin(numbers, lacking), np.nan, -numbers)])
    return Samples(Block(CHANNELS, 100 + numbers / 10, values, 10), writer, host_time, 0.0)


def taken(records):
    """With a checkpoint after each."""
    copies, blocks = Copies(), []
    for record in records:
        blocks += copies.take(record)
        copies = Copies.model_validate_json(copies.model_dump_json())
    return np.concatenate([block.values for block in blocks])


@settings(derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from("ab"), st.integers(1, 5), st.sampled_from([0.01, 0.01, 2])), max_size=40
    ),
    st.sets(st.integers(0, 100)),
    st.sampled_from("ab"),
)
def test_however_a_pair_interleaves_and_whichever_dies_each_snapshot_comes_once(turns, lacking, survivor):
    written, records, now = {"a": 0, "b": 0}, [], 0.0
    for writer, rows, pause_s in [*turns[:25], (survivor, 200, 2)]:
        now += pause_s
        records.append(record(writer, range(written[writer], written[writer] + rows), now, list(lacking)))
        written[writer] += rows
    assert taken(records)[:, 0].tolist() == list(range(written[survivor]))


def test_a_writer_that_has_lost_a_station_is_passed_over_though_it_is_first():
    records = [
        record(writer, [n], lacking=range(2, 9) if writer == "a" else ()) for n in range(9) for writer in "ab"
    ]
    assert taken(records).tolist() == [[n, -n] for n in range(9)]


def test_a_writer_that_starts_ahead_leaves_no_hole():
    records = [
        record("a", [0, 1]),
        record("b", [5]),
        record("b", [6]),
        record("a", [2, 3, 4, 5]),
        record("b", [7]),
    ]
    assert taken(records)[:, 0].tolist() == list(range(8))


def test_one_writers_stamps_are_left_to_the_engine():
    numbers = [5, 5, 9e9, 6, 2]
    assert taken(record("a", [n]) for n in numbers)[:, 0].tolist() == numbers


def test_a_clock_set_back_under_a_new_writer_is_followed_in_the_end():
    assert taken([record("a", [900]), record("b", [1], 30), record("b", [2], 61)])[:, 0].tolist() == [900, 2]


def test_a_record_comes_back_exactly():
    values = np.array([[0.1, np.nan], [1e-300, -np.pi]])
    block = Block(CHANNELS, np.array([1.7e9 + 0.02, 1.7e9 + 0.04]), values, None, values > 0)
    again = unpack(Samples(block, "w", 5.5, 0.25).pack())
    assert (again.writer, again.host_time, again.age_s, again.block.channels) == ("w", 5.5, 0.25, CHANNELS)
    for part in "times", "values", "unlocked":
        np.testing.assert_array_equal(getattr(again.block, part), getattr(block, part), strict=True)
    assert unpack(Silence(3.5, 9.0).pack()) == Silence(3.5, 9.0)


def test_a_record_that_is_cut_short_or_from_a_later_release_is_refused():
    data = record("a", [1, 2]).pack()
    for size in range(len(data)):
        with pytest.raises(InputError, match="damaged"):
            unpack(data[:size])
    with pytest.raises(InputError, match="later release"):
        unpack(data.replace(b'"version": 1', b'"version": 2'))
