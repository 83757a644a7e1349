import numpy as np
import pytest

import modewatch
from tests.support.exports import plants, write

TIMES, (ALDER, BIRCH) = plants(np.random.default_rng(4), 2, seconds=8)
MARKED = (TIMES >= 3) & (TIMES < 4)


def missing(tmp_path, name, usual, marked, spoil=lambda values: values, **options):
    """The channels that lack just the marked rows, and the notes."""
    named = {"A.freq": ALDER.freq, "A.va": np.angle(ALDER.voltage, deg=True), "B.freq": BIRCH.freq}
    columns = [(channel, np.where(MARKED, spoil(values), values)) for channel, values in named.items()]
    path = write(tmp_path / "in.csv", TIMES, [*columns, (name, np.where(MARKED, marked, usual))])
    recording = modewatch.read(path, **options)
    assert not np.isnan(recording.values[~MARKED]).any()
    return " ".join(own for own in named if np.isnan(recording[own][MARKED]).all()), " ".join(recording.notes)


ALL = "A.freq A.va B.freq"


@pytest.mark.parametrize(
    ("name", "usual", "marked", "lost"),
    [
        ("Valid", 1, 0, ALL),
        ("DataValid", 0, 1, ALL),
        ("DATA_PRESENT", 1, 0, ALL),
        ("is_bad", False, True, ALL),
        ("Error", 0, 7, ALL),
        ("Quality", 192, 24, ALL),
        ("Quality", 1, 0, ALL),
        ("Kwaliteit", "Good", "Bad Input", ALL),
        ("B_valid", 1, 0, "B.freq"),
        ("GPS lock", 1, 0, "A.va"),
        ("Status", 0, 0x0800, ""),  # a trigger marks the rows that matter most
        ("Breaker OK", 1, 0, ""),
    ],
)
def test_a_column_that_marks_bad_rows_is_obeyed(tmp_path, name, usual, marked, lost):
    assert missing(tmp_path, name, usual, marked)[0] == lost


def test_a_flag_in_unknown_words_is_obeyed_where_its_rows_stand_still(tmp_path):
    assert missing(tmp_path, "Błąd", 0, 1, lambda values: values[74])[0] == ALL
    assert missing(tmp_path, "Zwarcie", 0, 1, lambda values: values + 0.3)[0] == ""


def test_a_flag_on_sound_rows_is_asked_about_and_the_answer_wins(tmp_path):
    lost, notes = missing(tmp_path, "Flag", 0, 1)
    assert not lost and "--column Flag=bad" in notes
    assert missing(tmp_path, "Flag", 0, 1, columns={"Flag": "bad"})[0] == ALL


@pytest.mark.parametrize(("tag", "options"), [("A:STAT", {}), ("A:Błąd", {"columns": {"A:Błąd": "bad"}})])
def test_a_mark_that_is_a_tag_of_a_long_table(read_text, tag, options):
    tags = {"A:FREQ": ALDER.freq, tag: MARKED * 0x8000}
    rows = [f"{time},{name},{value}" for name in tags for time, value in zip(TIMES, tags[name], strict=True)]
    recording = read_text(["time,tag,value", *rows], **options)
    assert recording.channels == ("A.freq",)
    np.testing.assert_array_equal(np.isnan(recording["A.freq"]), MARKED)
