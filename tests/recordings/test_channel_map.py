import numpy as np
import pytest

from modewatch import InputError
from tests.support.tables import CHANNELS, VALUES, assert_is_the_recording, table


def columns(read_text, named, **options):
    rows = enumerate(zip(*named.values(), strict=True))
    lines = [",".join(map(str, [at / 10, *row])) for at, row in rows]
    return read_text([",".join(["time", *named]), *lines], **options)


def test_units_are_converted_and_the_reading_is_said(read_text):
    header = ["time", "Malmö freq (mHz)", "Malmö angle (rad)", "Malmö P (MW)", "OSLO freq (Hz)"]
    recording = read_text(table(header, values=VALUES * [1000, np.pi / 180, 1, 1]))
    assert_is_the_recording(recording)
    assert recording.columns[2] == ("Malmö angle (rad)", "Malmö.va", "in rad, times 57.2958")
    assert "in mHz, times 0.001" in repr(recording)


def test_powers_share_the_first_ones_unit(read_text):
    assert columns(read_text, {"A P (MW)": [1.5, 2], "B P (kW)": [500, 250]})["B.p"].tolist() == [0.5, 0.25]


def test_radians_are_told_by_their_wrapping(read_text):
    wrapped = np.angle(np.exp(0.1j * np.arange(1, 100)))
    recording = columns(read_text, {"A angle": wrapped})
    np.testing.assert_allclose(recording["A.va"], np.degrees(wrapped))
    assert "radians" in recording.notes[0]


def test_small_angles_need_their_unit_except_in_plain_csv(read_text):
    with pytest.raises(InputError, match="degrees or radians"):
        columns(read_text, {"A angle": [0.5, 0.6]})
    assert columns(read_text, {"A angle": [0.5, 0.6]}, angles="rad")["A.va"][0] == pytest.approx(28.6479)
    assert columns(read_text, {"A.va": [0.5, 0.6]})["A.va"][0] == 0.5


def test_zero_hertz_and_volts_are_holes_but_zero_angle_and_power_are_not(read_text):
    named = {"A.freq": [50, 0, 50], "A.vm": [400, 0, 400], "A.va": [0, 0, 20], "A.p": [0, 0, 0]}
    np.testing.assert_array_equal(
        columns(read_text, named).values, [[50, 400, 0, 0], [np.nan] * 4, [50, 400, 20, 0]]
    )


def test_a_deviation_may_be_zero(read_text):
    assert columns(read_text, {"A.freq": [0.01, 0, -0.01]})["A.freq"].tolist() == [0.01, 0, -0.01]


def test_flags_override_the_names(read_text):
    lines = table(["time", "x1", "x2", "Malmö Q", "f"], values=VALUES * [1, np.pi / 180, 1, 1])
    said = {"x1": CHANNELS[0], "X2": "Malmö.va:rad", "Malm* Q": "p"}
    assert_is_the_recording(read_text(lines, columns=said, station="OSLO"))
    assert read_text(table(), columns={"Malmö.*": "skip"}).channels == ("OSLO.freq",)
    assert "matches none" in read_text(table(), columns={"BERGEN": "skip"}).notes[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"*": "skip"}}, "every column"),
        ({"columns": {"OSLO*": "speed"}}, "as 'speed'"),
        ({"columns": {"OSLO*": "freq:kV"}}, "not measured in kV"),
        ({"time_column": "when"}, "no column 'when'"),
        ({"timezone": "Nowhere"}, "unknown time zone"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"rate_hz": 0}, "above zero"),
    ],
)
def test_bad_flags(read_text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_text(table(), **options)


def test_doubled_names_stay_apart(read_text):
    recording = read_text(table(["time", "A.freq", "A.va", "A.p", "A.freq"]))
    assert_is_the_recording(recording, ("A.freq", "A.va", "A.p", "A.2.freq"))
