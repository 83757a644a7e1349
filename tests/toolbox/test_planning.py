import json

import numpy as np
import pandas as pd
import pytest

from modewatch import InputError, compare, estimate
from tests.support import swings
from tests.support.command import modewatch

FRAME = pd.DataFrame(
    swings.ringdown(), pd.Index(np.arange(600) / 30, name="time"), ["A.freq", "B.freq", "C.freq"]
)
POLES = swings.pole(swings.FREQUENCY_HZ, swings.DAMPING_PCT)
TABLE = """name,frequency_hz,damping_pct,\
A.magnitude,A.angle_deg,B.magnitude,B.angle_deg,C.magnitude,C.angle_deg
tie,0.42,8.5,1,0,0.6,180,0.3,90
plant,1.8,6,0,0,1,0,1,180
exciter,0.7,55,,,,,,
"""


@pytest.fixture(scope="module")
def measured():
    return estimate(FRAME)


def test_the_true_model_agrees_in_any_form(measured):
    both = np.concatenate([POLES, POLES.conj(), [-3, 0]])
    shapes = np.vstack([2j * swings.SHAPES, swings.SHAPES.conj(), np.ones((2, 3))])
    forms = [
        (both, shapes),
        ((both, dict(zip("ABC", shapes.T, strict=True))),),
        (POLES.conj(), swings.SHAPES.conj()),
    ]
    for form in forms:
        table = compare(measured, *form).to_frame()
        assert table["verdict"].tolist() == ["agrees"] * 2
        assert table["shape_agreement"].tolist() == pytest.approx([1, 1], abs=1e-3)
    written = {"eigenvalue": [POLES[0], f"{POLES[1].real} + {POLES[1].imag}i"]}
    for form in (
        written,
        [(0.4, 5), (1.1, 4)],
        pd.DataFrame({"real": POLES.real, "imag": POLES.imag}),
        measured,
    ):
        assert compare(measured, form).to_frame()["difference_pct"].tolist() == pytest.approx(
            [0, 0], abs=0.05
        )


def test_shape_decides_between_two_modes_near_one_frequency(measured):
    (pair, *_) = [
        own for own in compare(measured, [(0.40, 5), (0.44, 7)], swings.SHAPES[::-1]) if own.measured
    ]
    assert pair.model.frequency_hz == pytest.approx(0.44) and pair.verdict == "model too high"


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode(),
        (TABLE.replace("tie,", ",Hz,%\ntie,") + "Total,2.92,69.5\n").encode(),
        (
            "Summer peak\n\n"
            + TABLE.replace(",", ";").replace("0.", "0,").replace("8.5", "8,5 %").replace("1.8", "1,8")
        ).encode("utf-16"),
        TABLE.replace("frequency_hz", "Frequency (Hz)")
        .replace("damping_pct", "Damping [%]")
        .replace("\n", "\r\n")
        .encode("utf-8-sig"),
    ],
)
def test_a_table_gives_differences_and_the_modes_without_a_partner(measured, tmp_path, saved):
    (tmp_path / "model.csv").write_bytes(saved)
    check = compare(measured, tmp_path / "model.csv")
    table = check.to_frame()
    assert table["verdict"].tolist() == ["model too high", "not in model", "not measured"]
    assert table.loc[0, ["difference_hz", "difference_pct", "shape_agreement"]].tolist() == pytest.approx(
        [0.02, 3.5, 1], abs=0.02
    )
    assert table["name"][2] == "plant" and "has 1 more" in check.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("frequency_hz,damping\n0.4,0.05", "frequency_hz and damping_pct"),
        ("frequency_hz,damping_ratio\n0.4,5", "line 2: .* other unit"),
        ("real,imag\n-0.1,2.5\n-0.2,abc", "line 3: imag is 'abc'"),
        ("real,imag,A.magnitude\n-0.1,2.5,1", "half a shape"),
        ("real,imag\n(0.1),2.5", "line 2: real is"),
        ("eigenvalue\n-1\n-2", "none of the model's eigenvalues swings"),
    ],
)
def test_a_bad_table_is_refused_by_its_place(measured, tmp_path, text, cause):
    (tmp_path / "model.csv").write_text(text)
    with pytest.raises(InputError, match=f"model.csv: .*{cause}"):
        compare(measured, tmp_path / "model.csv")


def test_wrong_arguments_say_what_to_pass(measured):
    for arguments, remedy in [
        ((FRAME, POLES), "what `estimate` returns"),
        ((measured, [0.4, 1.1]), "complex eigenvalues"),
        ((measured, POLES, np.ones((3, 2))), "2 modes × 3 channels"),
    ]:
        with pytest.raises(InputError, match=remedy):
            compare(*arguments)
    assert "were not compared" in compare(measured, POLES, {"X": [1, 1], "Y": [1, 2]}).notes[0]


def test_the_command_puts_the_model_in_its_report(tmp_path):
    FRAME.to_csv(tmp_path / "event.csv")
    (tmp_path / "model.csv").write_text(TABLE)
    flags = (
        "estimate",
        tmp_path / "event.csv",
        "--from",
        0,
        "--method",
        "era",
        "--model",
        tmp_path / "model.csv",
    )
    done = modewatch(*flags, "--json", "--report", tmp_path / "out.html")
    assert [row["name"] for row in json.loads(done.out)["model"]] == ["tie", None, "plant"]
    assert "8.5 (+3.5)" in (tmp_path / "out.html").read_text("utf-8")
    assert "model too high" in modewatch(*flags).out
