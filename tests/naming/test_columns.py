"""Exports as other programs write them, each of the same two stations."""

import json

import numpy as np
import pytest

import modewatch
from modewatch.ingress.json_samples import JsonSamples
from modewatch.ingress.vendor_names import VendorNames
from modewatch.model.channels import Channel
from modewatch.naming.corrections import CorrectionList
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reading import open_recording

TIMES = np.arange(100) / 25
SWING = np.sin(5 * TIMES)
TRUE = {
    station: {
        "freq": 50 + 0.02 * SWING * size,
        "vm": 230e3 + 100 * size * SWING,
        "va": 40 * size + 3 * SWING,
        "im": 700 * size + 20 * SWING,
        "ia": 10 * size + 4 * SWING,
    }
    for size, station in enumerate(("ALDER", "BIRCH"), 1)
}
# For freq, vm, va, im and ia, with {} for the station. A slash parts the rows of a header.
POLAR = [
    "[1] NGC_{}:ABBF,[2] NGC_{}-PM1:ABBV,[3] NGC_{}-PA1:ABBVH,[4] NGC_{}-PM2:ABBI,[5] NGC_{}-PA2:ABBIH",
    "GPA_{}:FREQ,GPA_{}-PM1:VPHM,GPA_{}-PA1:VPHA,GPA_{}-PM12:IPHM,GPA_{}-PA12:IPHA",
    "TVA_{}:SELF,TVA_{}-BUS1:SELV,TVA_{}-BUS1:SELVH,TVA_{}-CORD:SELI,TVA_{}-CORD:SELIH",
    "GPA_{}:FREQ,GPA_{}-BUS1_V1_500:MAG,GPA_{}-BUS1_V1_500:ANG,GPA_{}-LN2_I1_500:MAG,GPA_{}-LN2_I1_500:ANG",
    "GPA_{}:FREQ,GPA_{}-BUS1_V1:MAG,GPA_{}-BUS1_V1:ANG,GPA_{}-LN2_I1:MAG,GPA_{}-LN2_I1:ANG",
    "GPA_{}:Frequency,GPA_{}-PM1:PosSeq_VoltageMagnitude,GPA_{}-PA1:PosSeq_VoltageAngle,"
    "GPA_{}-PM2:PosSeq_CurrentMagnitude,GPA_{}-PA2:PosSeq_CurrentAngle",
    "ngc_{}:abbf,ngc_{}-pm1:abbv,ngc_{}-pa1:abbvh,ngc_{}-pm2:abbi,ngc_{}-pa2:abbih",
    "Ngc {}:Abbf,Ngc {} Pm1:Abbv,Ngc {} Pa1:Abbvh,Ngc {} Pm2:Abbi,Ngc {} Pa2:Abbih",
    "NGC_{}:XYZF,NGC_{}-BUS:XYZV,NGC_{}-BUS:XYZVH,NGC_{}-GEN:XYZI,NGC_{}-GEN:XYZIH",
    "{}_frequency,{}_v1lpm_magnitude,{}_v1lpm_angle,{}_i1wpm_magnitude,{}_i1wpm_angle",
    "{}-FQ,{}-PM1 (V),{}-PA1,{}-PM2 (A),{}-PA2",
    "{}_Frequency,{}_V1LPM_Magnitude,{}_V1LPM_Angle,{}_I1WPM_Magnitude,{}_I1WPM_Angle",
    "{}.Frequency,{}.V1YPM.Mag,{}.V1YPM.Ang,{}.I1SPM.Mag,{}.I1SPM.Ang",
    "{} Freq,{} Magnitude V1,{} Angle V1,{} Magnitude I1,{} Angle I1",
    "{} Freq,{} Voltage Bus Magnitude,{} Voltage Bus Angle,{} Current Gen Magnitude,{} Current Gen Angle",
    "{}_freq,{}_vp_m,{}_vp_a,{}_ip_m,{}_ip_a",
    "{}.F,{}.V1.M,{}.V1.A,{}.I1.M,{}.I1.A",
    "{}_FREQ,{}_L1MAG,{}_L1ANG,{}_C1MAG,{}_C1ANG",
    "{} Freq,{} Voltage,{} Angle,{} Current,{} Angle",
    "{}_F,{}_V1LPM (V),{}_V1LPM (deg),{}_I1WPM (A),{}_I1WPM (deg)",
    "{}/Frequency,{}/V1LPM Magnitude,{}/V1LPM Angle,{}/I1WPM Magnitude,{}/I1WPM Angle",
]
RECTANGULAR = [
    "{}_Frequency,{}_V1_real,{}_V1_imag,{}_I1_real,{}_I1_imag",
    "{}_Frequency,{}_V1LPM_Re,{}_V1LPM_Im,{}_I1WPM_Re,{}_I1WPM_Im",
    "{} Freq,{} Voltage Real (V),{} Voltage Imaginary (V),{} Current Real (A),{} Current Imaginary (A)",
    "{}.freq,{}.Vr,{}.Vi,{}.Ir,{}.Ii",
    "{} Freq,{} Re(V1),{} Im(V1),{} Re(I1),{} Im(I1)",
]


def columns(patterns, change=lambda values: values):
    return [
        (pattern.format(station), values)
        for station, own in TRUE.items()
        for pattern, values in zip(patterns.split(","), change(list(own.values())), strict=True)
    ]


def write(tmp_path, named):
    header = list(zip(*(name.split("/") for name, _ in named), strict=True))
    lines = [",".join(["time" if not at else "", *row]) for at, row in enumerate(header)]
    lines += [",".join(map(str, row)) for row in zip(TIMES, *(values for _, values in named), strict=True)]
    (tmp_path / "in.csv").write_text("\n".join(lines) + "\n")
    return tmp_path / "in.csv"


def assert_is_true(names, values):
    channels = [Channel.parse(name) for name in names]
    assert len(channels) == 10 and len({channel.station for channel in channels}) == 2
    for channel, column in zip(channels, values.T, strict=True):
        np.testing.assert_allclose(column, TRUE[channel.station[-5:]][channel.quantity], err_msg=channel.name)
        if channel.quantity in ("vm", "im"):
            assert channel._replace(quantity=channel.quantity[0] + "a") in channels


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["forward", "backward"])
@pytest.mark.parametrize("patterns", POLAR)
def test_polar_phasors(tmp_path, patterns, order):
    named = columns(patterns)
    recording = modewatch.read(write(tmp_path, named[order] if len(dict(named)) == 10 else named))
    assert_is_true(recording.channels, recording.values)


@pytest.mark.parametrize("patterns", RECTANGULAR)
def test_rectangular_phasors(tmp_path, patterns):
    def in_parts(own):
        phasors = [own[at] * np.exp(1j * np.radians(own[at + 1])) for at in (1, 3)]
        return [own[0], *(part for phasor in phasors for part in (phasor.real, phasor.imag))]

    recording = modewatch.read(write(tmp_path, columns(patterns, in_parts)))
    assert_is_true(recording.channels, recording.values)


@pytest.mark.parametrize("patterns", [POLAR[1], POLAR[7]])
def test_json_under_a_vendors_names(patterns):
    values = {name: column.tolist() for name, column in columns(patterns)}
    sent = JsonSamples().read(json.dumps({"time": (2 * TIMES).tolist(), "values": values}).encode())
    (block,) = VendorNames().take(sent, CorrectionList({}))
    assert_is_true(block.channels, block.values)


@pytest.mark.parametrize(
    ("headers", "channels"),
    [
        ("PLANT U2 Frequency,PLANT U2 Angle", "PLANT U2.freq,PLANT U2.va"),
        ("G1 Frequency,G1 HV Voltage", "G1.freq,G1 HV.vm"),
        ("A.freq,A_2.im,A_2.ia", "A.freq,A_2.im,A_2.ia"),
        ("G1 Real Power,SUB_A:VREF", "G1.p,SUB_A:VREF"),
    ],
)
def test_names_that_were_clear_stay(tmp_path, headers, channels):
    named = [(name, TRUE["ALDER"]["freq" if "Freq" in name else "im"]) for name in headers.split(",")]
    assert modewatch.read(write(tmp_path, named)).channels == tuple(channels.split(","))


def test_a_historians_status_and_digital_tags(tmp_path):
    flags = np.where(np.arange(100) == 7, 0x8000, 0)
    named = [*columns(POLAR[0]), ("[6] NGC_ALDER:ABBS", flags), ("[7] NGC_ALDER:ABBDV1", flags)]
    recording = modewatch.read(write(tmp_path, named))
    assert np.argwhere(np.isnan(recording.values)).tolist() == [[7, column] for column in range(5)]
    assert len(recording.channels) == 10 and "5 samples are flagged" in recording.notes[0]


@pytest.mark.parametrize(
    ("sent", "read", "note"),
    [
        (30 + 20 * SWING, 0.03 + 0.02 * SWING, "deviation in mHz"),
        (np.round(52 + 4 * SWING), np.round(52 + 4 * SWING) / 1000, "deviation in mHz"),
        (np.round(3 * SWING), np.round(3 * SWING) / 1000, "deviation in mHz"),
        (50_000 + 20 * SWING, 50 + 0.02 * SWING, "as mHz"),
        (0.03 + 0.02 * SWING, 0.03 + 0.02 * SWING, "deviation in Hz"),
        (16.7 + 0.02 * SWING, 16.7 + 0.02 * SWING, "no nominal frequency"),
        (50 - TIMES, 50 - TIMES, None),
    ],
)
def test_a_frequency_that_is_not_in_hertz(tmp_path, sent, read, note):
    recording = modewatch.read(write(tmp_path, [("A Frequency", sent)]))
    np.testing.assert_allclose(recording["A.freq"], read)
    assert [note in text for text in recording.notes] == [True] * bool(note)


def test_the_monitor_gets_megawatts_and_amperes(tmp_path):
    path = write(
        tmp_path, [(name, 2 + 0 * TIMES) for name in ("A P (kW)", "A Q (var)", "A I (kA)", "A V (kV)")]
    )
    assert modewatch.read(path).values[0].tolist() == [2] * 4
    (block,) = open_recording([path], ReadOptions().for_monitor({})).blocks()
    assert block.values[0] == pytest.approx([2e-3, 2e-6, 2000, 2])
