import bz2
import gzip
import lzma

import numpy as np
import pytest

import modewatch
from modewatch import InputError
from tests.support.tables import CHANNELS, TIMES, VALUES, assert_is_the_recording, table


def comma(number):
    return str(number).replace(".", ",")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read_text, encoding, newline):
    assert_is_the_recording(read_text(table(), saved_as=encoding, newline=newline))


def test_another_code_page_is_noted_and_can_be_named(read_text):
    lines = [line.replace("Malmö", "Киев") for line in table()]
    assert "--encoding" in read_text(lines, saved_as="cp1251").notes[0]
    assert read_text(lines, saved_as="cp1251", encoding="cp1251").channels[0] == "Киев.freq"


SPELLINGS = {
    "semicolons": table(separator=";"),
    "tabs": table(separator="\t"),
    "bars": table(separator="|"),
    "padded": table(separator=" , "),
    "spaces": table(separator="   ", stamp=lambda stamp: stamp.isoformat(timespec="milliseconds")),
    "decimal commas": table(separator=";", number=comma),
    "quoted decimal commas": table(number=lambda number: f'"{comma(number)}"'),
    "thousands": table(separator=";", number=lambda number: f"{number:,.4f}"),
    "German thousands": table(separator=";", number=lambda n: f"{n:,.4f}".translate({44: ".", 46: ","})),
    "exponents": table(number=lambda number: f"{number:.9E}"),
    "a true minus": table(number=lambda number: str(number).replace("-", "−")),
    "a closing separator": [line + "," for line in table()],
    "title rows": ["Export of 15 March 2024", "Operator:,Nordic grid", "", *table()],
    "Excel's separator line": ["sep=;", *table(separator=";")],
    "comments": ["# two stations, 10 a second", *table()[:50], "# restarted", *table()[50:]],
    "empty rows": ["", *table()[:1], "", *table()[1:40], ",,,,", "   ", *table()[40:], ""],
    "a repeated header": [*table()[:60], table()[0], *table()[60:]],
    "a total": [*table(), "Total,1,2,3,4"],
    "a units row": [table()[0], "UTC,Hz,deg,MW,Hz", *table()[1:]],
    "upper case": table(["TIME", "Malmö.FREQ", "Malmö.VA", "Malmö.P", "OSLO.Freq"]),
    "accents kept apart": [line.replace("ö", "o\u0308") for line in table()],
    "the time last": [",".join([*line.split(",")[1:], line.split(",")[0]]) for line in table()],
    "a row counter": [f"{at - 1 if at else ''},{line}" for at, line in enumerate(table())],
    "newest first": [table()[0], *table()[:0:-1]],
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_however_it_was_saved(read_text, spelling):
    assert_is_the_recording(read_text(SPELLINGS[spelling]))


@pytest.mark.parametrize("spelling", ["decimal commas", "title rows", "a repeated header", "newest first"])
def test_pieces_give_the_same(read_text, small_pieces, spelling):
    assert_is_the_recording(read_text(SPELLINGS[spelling]))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_whole_and_cut_short(tmp_path, pack):
    path, packed = tmp_path / "any.name", pack("\n".join(table()).encode())
    path.write_bytes(packed)
    assert_is_the_recording(modewatch.read(path))
    path.write_bytes(packed[:-200])
    with pytest.raises(InputError, match="cut short"):
        modewatch.read(path)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_damage_inside_a_compressed_file(tmp_path, pack):
    packed = pack("\n".join(table()).encode())
    (tmp_path / "in.gz").write_bytes(packed[:100] + bytes(50) + packed[150:])
    with pytest.raises(InputError, match="damaged"):
        modewatch.read(tmp_path / "in.gz")


@pytest.mark.parametrize("cell", ["", "nan", "NaN", "n/a", "#N/A", "-", "inf", "Bad Input"])
def test_missing_samples(read_text, cell):
    recording = read_text([line.replace(str(VALUES[0, 2]), cell) for line in table()])
    assert recording.channels == CHANNELS
    assert np.argwhere(np.isnan(recording.values)).tolist() == [[0, 2]]


def test_a_cut_last_line_is_left_out(tmp_path):
    (tmp_path / "in.csv").write_text("\n".join(table())[:-12], encoding="utf-8")
    recording = modewatch.read(tmp_path / "in.csv")
    np.testing.assert_allclose(recording.times, TIMES[:-1], rtol=0, atol=1e-6)
    assert "cut short" in recording.notes[0]


@pytest.mark.parametrize("row", [0, 100])
def test_a_spoilt_number_is_named_with_its_line(read_text, small_pieces, row):
    with pytest.raises(InputError, match=rf"in\.csv: line {row + 2}, Malmö\.p: '12x4' is no number"):
        read_text([line.replace(str(VALUES[row, 2]), "12x4") for line in table()])


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([], "empty"),
        (table()[:1], "no rows of numbers"),
        (["\x00\x01\x02\x03" * 9 + "abcdefgh" * 20], "not a format"),
        ([*table(), *table()[1:], *table()[1:], table()[1] + ",7"], "line 362 has more cells"),
        (["time\tA.p", *(f"{at}\t1,{at + 200}" for at in range(20))], "--decimal"),
        (["1," * 1_600_000], "a line is over"),
    ],
)
def test_refusals(read_text, lines, cause):
    with pytest.raises(InputError, match=cause):
        read_text(lines)


@pytest.mark.parametrize(("decimal", "first"), [(",", 1.2), (".", 1200)])
def test_the_flag_settles_the_decimal_mark(read_text, decimal, first):
    lines = ["time\tA.p", *(f"{at}\t1,{at + 200}" for at in range(20))]
    assert read_text(lines, decimal=decimal)["A.p"][0] == first


def test_no_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.csv"):
        modewatch.read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        modewatch.read(tmp_path)
