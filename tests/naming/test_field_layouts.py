"""Layouts from the field, each with the channels that it truly holds."""

import shlex

import numpy as np
import pytest

import modewatch
from modewatch.model.settings import Settings
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reading import open_recording
from tests.support.exports import plants, write

TIMES, (ALDER, BIRCH) = plants(np.random.default_rng(1), 2)
ROWS = np.arange(len(TIMES))


def polar(phasor, magnitude, angle):
    return [(magnitude, np.abs(phasor)), (angle, np.angle(phasor, deg=True))]


def five(plant, names):
    freq, *parts = names.split(",")
    return [(freq, plant.freq), *polar(plant.voltage, *parts[:2]), *polar(plant.current, *parts[2:])]


def phases(phasor):
    return [phasor * np.exp(-2j * np.pi * at / 3) for at in range(3)]


def numbered():
    """As a campus's PMUs publish it: three voltages, three unbalanced currents and a spare input."""
    currents = np.array(phases(ALDER.current)) * [[1], [1.2], [1.1]]
    inputs = enumerate([*phases(ALDER.voltage), *currents, 0 * ALDER.current], 1)
    pairs = (polar(phasor, f"Magnitude{at:02}", f"Angle{at:02}") for at, phasor in inputs)
    return [("Frequency", ALDER.freq), *(column for pair in pairs for column in pair)]


@pytest.fixture
def read(tmp_path):
    return lambda named, **options: modewatch.read(write(tmp_path / "in.csv", TIMES, named), **options)


@pytest.fixture
def for_monitor(tmp_path):
    def first_block(named, corrections=None):
        options = ReadOptions().for_monitor(Settings(channels=corrections or {}).channels)
        reader = open_recording([write(tmp_path / "in.csv", TIMES, named)], options)
        block = next(reader.blocks())
        return dict(zip(block.channels, block.values.T, strict=True)), " ".join(reader.notes.values())

    return first_block


@pytest.mark.parametrize(
    ("names", "channels"),
    [
        ("f,v_bay1_v1_1_m,v_bay1_v1_1_a,i_bay1_i1_1_m,i_bay1_i1_1_a", "PMU PMU.v_bay1_v1_1 PMU.i_bay1_i1_1"),
        ("A:FREQ,A:BUS_1:MAG,A:BUS_1:ANG,A:LINE_1:MAG,A:LINE_1:ANG", "A A.BUS_1 A.LINE_1"),
        ("Kiel Frequenz,Kiel Spannung,Kiel Spannungswinkel,Kiel Strom,Kiel Stromwinkel", "Kiel Kiel Kiel"),
        ("北京频率,北京电压幅值,北京电压相角,北京电流幅值,北京电流相角", "北京 北京.电压 北京.电流"),
        ("Freq,V1,Phase1,I1,Phase2", "PMU PMU PMU"),
        ("Freq,B1 Voltage Mag,B1 Voltage Ang,L7 Current Mag,L7 Current Ang", "PMU PMU.B1 PMU.L7"),
        (",".join(f"{at}c9a10e2-77aa-4b1c-9d3e-00a1b2c3d45f" for at in "abcde"), "PMU PMU PMU.2"),
    ],
)
def test_one_pmu_is_one_station(read, names, channels):
    recording, (station, bus, line) = read(five(ALDER, names)), channels.split()
    assert recording.channels == (f"{station}.freq", f"{bus}.vm", f"{bus}.va", f"{line}.im", f"{line}.ia")
    np.testing.assert_allclose(recording[f"{line}.ia"], np.angle(ALDER.current, deg=True), atol=1e-5)


def test_a_header_that_repeats_has_a_station_for_each_round(read):
    names = "Frequency,Voltage Magnitude,Voltage Angle,Current Magnitude,Current Angle"
    recording = read(five(ALDER, names) + five(BIRCH, names))
    np.testing.assert_allclose(recording["PMU2.im"], np.abs(BIRCH.current))


def test_numbered_phasors_are_voltages_or_currents_by_their_steadiness(read):
    recording = read(numbered())
    kinds = {column.name: (column.channel or "")[-2:] for column in recording.columns}
    assert [kinds[f"Angle0{at}"] for at in range(1, 8)] == ["va"] * 3 + ["ia"] * 3 + [""]


def test_the_option_that_a_note_gives_wins(read):
    note = next(note for note in read(numbered()).notes if "less steady" in note)
    name, reading = shlex.split(note.partition("--column")[2])[0].split("=")
    assert {"PMU.04.vm", "PMU.04.va"} <= set(read(numbered(), columns={name: reading}).channels)


def test_a_steady_phasor_of_another_size_is_asked_about(read):
    named = five(ALDER._replace(current=ALDER.voltage / 20), "F,Mag1,Ang1,Mag2,Ang2")
    recording = read(named)
    assert recording.channels == ("PMU.freq", "PMU.vm", "PMU.va")
    assert any("a voltage or a current" in note and "--column Mag2=im" in note for note in recording.notes)


def test_red_yellow_and_blue_with_their_sequences_give_one_power(for_monitor):
    named = [("F", ALDER.freq)]
    for kind, positive in (("V", ALDER.voltage), ("I", ALDER.current)):
        unbalanced = np.array(phases(positive)) * [[1], [1.4 if kind == "I" else 1], [1]]
        for letter, phasor in zip("RYBNZP", [*unbalanced, positive / 9, positive / 9, positive], strict=True):
            named += polar(phasor, f"{kind}{letter}M", f"{kind}{letter}A")
    channels, _ = for_monitor(named)
    assert [name for name in channels if name.endswith(".ia")] == ["PMU.IP.ia"]
    assert {name.partition(".")[0] for name in channels} == {"PMU"}


@pytest.mark.parametrize("factor", [1e6, 1e3, -1, -1e6])
def test_a_power_takes_its_unit_and_sign_from_its_phasors(for_monitor, factor):
    powers = [("A MW", factor * ALDER.power.real), ("A MX", factor * ALDER.power.imag)]
    named = five(ALDER, "A.freq,A.vm,A.va,A.im,A.ia") + powers
    channels, notes = for_monitor(named)
    np.testing.assert_allclose(channels["A.p"] + 1j * channels["A.q"], ALDER.power)
    assert "--column 'A MW=p:MW'" in notes
    corrected, _ = for_monitor(named, {"A.p": {"scale": 2}})
    np.testing.assert_allclose(corrected["A.p"], 2 * factor * ALDER.power.real)


def test_the_users_unit_of_a_power_stands(read):
    named = [*five(ALDER, "A.freq,A.vm,A.va,A.im,A.ia"), ("A MW", -1e3 * ALDER.power.real)]
    np.testing.assert_allclose(read(named, columns={"A MW": "p:MW"})["A.p"], -1e3 * ALDER.power.real)


def test_watts_without_phasors_are_told_by_their_size(read):
    np.testing.assert_allclose(read([("Tie MW", 2.6e8 + 1e6 * np.sin(TIMES))])["Tie.p"], 260 + np.sin(TIMES))


def test_what_measures_nothing_takes_no_part(for_monitor, read):
    junk = {
        "Frame": ROWS % 25,
        "A.breaker": ROWS // 300,
        "Voltage alarm": ROWS // 500,
        "scratch": np.sin(TIMES),
    }
    named = [*five(ALDER, "A.freq,A.vm,A.va,A.im,A.ia"), *junk.items(), ("Nominal Frequency", 0 * ROWS + 50)]
    channels, notes = for_monitor(named)
    assert list(channels) == ["A.freq", "A.vm", "A.va", "A.im", "A.ia"]
    assert all(repr(name) in notes for name in junk)
    np.testing.assert_array_equal(read(named)["A.breaker"], ROWS // 300)  # it may be a probing signal


def test_the_mean_stands_for_a_streams_figures(read):
    figures = {"Min": ALDER.freq - 0.01, "Mean": ALDER.freq, "Max": ALDER.freq + 0.01, "Count": 0 * ROWS + 4}
    recording = read([(f"A Frequency ({word})", values) for word, values in figures.items()])
    assert recording.channels == ("A.freq",)
    np.testing.assert_allclose(recording["A.freq"], ALDER.freq)


def test_unwrapped_radians_are_told_by_how_fast_they_turn(read):
    radians = 20 + np.unwrap(np.angle(ALDER.voltage))
    recording = read([("A Frequency", ALDER.freq), ("A Angle", radians)])
    np.testing.assert_allclose(recording["A.va"], np.degrees(radians))


def test_a_lone_rectangular_part_is_no_magnitude(for_monitor):
    channels, notes = for_monitor([("Frequency", ALDER.freq), ("Real Voltage", ALDER.voltage.real)])
    assert list(channels) == ["PMU.freq"] and "'Real Voltage' is named as vm" in notes


def test_own_names_above_a_row_of_quantities_that_errs(tmp_path):
    named = five(ALDER, "NW_BUS.F,NW_BUS.VPM,NW_BUS_VPA,NW_LINE.IPM,NW_LINE.IPA")
    top, *rows = write(tmp_path / "in.csv", TIMES, named).read_text().splitlines()
    (tmp_path / "in.csv").write_text("\n".join([top, "T,F,VPM,VPA,VPM,VPA", "sec,Hz,V,DEG,A,DEG", *rows, ""]))
    channels = ("NW_BUS.freq", "NW_BUS.vm", "NW_BUS.va", "NW_BUS.NW_LINE.im", "NW_BUS.NW_LINE.ia")
    assert modewatch.read(tmp_path / "in.csv").channels == channels


@pytest.mark.parametrize("frequency", ["Frequency", "A Frequency"])
def test_stations_that_share_one_frequency_stay_apart(read, frequency):
    named = five(ALDER, f"{frequency},A VRM,A VRA,A IRM,A IRA") + five(BIRCH, ",B VRM,B VRA,B IRM,B IRA")[1:]
    np.testing.assert_allclose(read(named)["B.IR.im"], np.abs(BIRCH.current))


def test_a_word_means_the_same_at_a_station_whose_line_is_steadier_than_its_bus(read):
    odd = ALDER._replace(current=900 * ALDER.current / np.abs(ALDER.current))
    names = "{0} Sagedus,{0} Pinge Suurus,{0} Pinge Nurk,{0} Vool Suurus,{0} Vool Nurk"
    stations = {"Tartu": ALDER, "Narva": BIRCH, "Paide": odd}
    recording = read(
        [column for name, plant in stations.items() for column in five(plant, names.format(name))]
    )
    assert recording["Paide.Vool.im"] == pytest.approx(900)
