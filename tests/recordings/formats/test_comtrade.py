import gc
import struct
import zipfile

import comtrade
import numpy as np
import pytest

import modewatch
from modewatch import InputError

START_S = 1709294400.5  # 1 March 2024, 12:00:00.5 UTC
ROWS = 100
# Name, phase, circuit, unit, gain and offset.
POLAR = [
    "ÅS:V1,Pm,,kV,0.02,0",
    "ÅS:V1,Pa,,Rads,0.0001,0",
    "ÅS:Line 2,+m,,A,0.05,0",
    "ÅS:Line 2,+a,,deg,0.005,0",
    "ÅS:Frequency,F,,Hz,0.001,50",
    "OSLO:df/dt,dF,,Hz/s,0.01,0",
]
RAW = np.random.default_rng(0).integers(1, 30000, (ROWS, len(POLAR)))
NUMBERS = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def write(
    folder, kind="ASCII", analogs=POLAR, raw=RAW, *, rate=50, stamps=None, bits=None, zone="0", side="P"
):
    stamps = np.arange(ROWS) * round(1e6 / rate) if stamps is None else stamps
    bits = np.zeros((ROWS, 2), int) if bits is None else bits
    cfg = [
        *("Export,17,2013", f"{len(analogs) + 2},{len(analogs)}A,2D"),
        *(f"{at},{line},0,-32767,32767,400,0.1,{side}" for at, line in enumerate(analogs, 1)),
        *("1,ÅS:SYNC,SD,,0", "2,OSLO:DTVLD,SF,,0", "50", "1", f"{rate},{ROWS}"),
        *["01/03/2024,12:00:00.500000"] * 2,
        *(kind, "1", f"{zone},{zone}", "0,0"),
    ]
    rows = zip(range(1, ROWS + 1), stamps, raw[:, : len(analogs)].tolist(), bits.tolist(), strict=True)
    if kind == "ASCII":
        data = "".join(",".join(map(str, [n, t, *a, *s])) + "\r\n" for n, t, a, s in rows).encode()
    else:
        layout = f"<II{len(analogs)}{NUMBERS[kind]}H"
        data = b"".join(struct.pack(layout, n, t, *a, s[0] + 2 * s[1]) for n, t, a, s in rows)
    (folder / "in.dat").write_bytes(data)
    (folder / "in.cfg").write_bytes("\r\n".join(cfg).encode())
    return folder / "in.cfg"


@pytest.mark.parametrize("kind", ["ASCII", *NUMBERS])
def test_the_same_values_as_the_comtrade_package(tmp_path, small_pieces, kind):
    path = write(tmp_path, kind)
    ours, theirs = modewatch.read(path), comtrade.load(str(path), use_double_precision=True)
    assert ours.channels == ("ÅS.vm", "ÅS.va", "ÅS.Line 2.im", "ÅS.Line 2.ia", "ÅS.freq", "OSLO.rocof")
    np.testing.assert_allclose(ours.values, np.transpose(theirs.analog) * [1, 180 / np.pi, 1, 1, 1, 1])
    np.testing.assert_allclose(ours.times - START_S, theirs.time, atol=1e-6)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_one_file_or_either_of_two(tmp_path, kind):
    cfg, dat = write(tmp_path, kind), tmp_path / "in.dat"
    parts = [b"--- file type: CFG ---", cfg.read_bytes(), b"--- file type: HDR ---", b"A remark"]
    parts += [f"--- file type: DAT {kind}: {dat.stat().st_size} ---".encode(), dat.read_bytes()]
    (tmp_path / "one.cff").write_bytes(b"\r\n".join(parts))
    for path in (dat, tmp_path / "one.cff"):
        np.testing.assert_array_equal(modewatch.read(path).values, modewatch.read(cfg).values)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = write(tmp_path)
    for file in (path, tmp_path / "in.dat"):
        file.write_bytes(file.read_bytes().decode().replace("\r\n", "\r").encode(encoding))
    np.testing.assert_allclose(modewatch.read(path)["ÅS.vm"], 0.02 * RAW[:, 0])


def test_rectangular_and_secondary_values(tmp_path):
    analogs = ["V1 Re,+r,,V,0.002,0", "V1 Im,+i,,V,0.002,0", "V0,0m,,V,1,0"]
    recording = modewatch.read(
        write(tmp_path, analogs=analogs, raw=np.tile([15000, -20000, 1], (ROWS, 1)), side="S")
    )
    assert recording.channels == ("Export.vm", "Export.va")
    np.testing.assert_allclose(recording.values[0], [50 * 4000, -53.130102])


def test_names_outside_the_schema(tmp_path):
    analogs = ["Frequency,,,Hz,0.001,50", "Tie 1 P,,,MW,1,0", "BERGEN.va,,,deg,0.001,0"]
    assert modewatch.read(write(tmp_path, analogs=analogs)).channels == (
        "Export.freq",
        "Export.Tie 1.p",
        "BERGEN.va",
    )


@pytest.mark.parametrize(("kind", "missing"), [("ASCII", 99999), ("BINARY", -32768), ("BINARY32", -(2**31))])
def test_missing_and_flagged_samples(tmp_path, kind, missing):
    raw, bits = RAW.copy(), np.zeros((ROWS, 2), int)
    raw[2, 4], bits[5, 0], bits[7, 1] = missing, 1, 1
    recording = modewatch.read(write(tmp_path, kind, raw=raw, bits=bits))
    assert np.argwhere(np.isnan(recording.values)).tolist() == [[2, 4], [5, 1], [5, 3], [7, 5]]


def test_stamps_show_a_gap_and_run_over(tmp_path, small_pieces):
    micros = np.arange(ROWS) * 20_000 + 2**32 - 900_000 + 5_000_000 * (np.arange(ROWS) > 80)
    recording = modewatch.read(write(tmp_path, "BINARY", stamps=micros % 2**32, zone="-5h30"))
    np.testing.assert_allclose(recording.times - START_S - 5.5 * 3600, micros / 1e6, rtol=0, atol=1e-6)


@pytest.mark.parametrize("stamp", [0, 2**32 - 1])
def test_without_stamps_the_rate_counts(tmp_path, stamp):
    recording = modewatch.read(write(tmp_path, "BINARY", stamps=[stamp] * ROWS))
    np.testing.assert_allclose(recording.times - START_S, np.arange(ROWS) / 50, atol=1e-6)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_cut_short(tmp_path, kind):
    path, dat = write(tmp_path, kind), tmp_path / "in.dat"
    dat.write_bytes(dat.read_bytes()[:-15])
    assert modewatch.read(path).notes == ("in.dat is cut short: it has 99 of 100 samples",)


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="waveforms"):
        modewatch.read(write(tmp_path, rate=4000))
    other = write(tmp_path, "BINARY", POLAR[:2]).read_bytes()
    write(tmp_path, "BINARY").write_bytes(other)
    with pytest.raises(InputError, match="do not fit"):
        modewatch.read(tmp_path / "in.cfg")
    (tmp_path / "in.cfg").write_text("[section]\nkey = 1")
    with pytest.raises(InputError, match="not a COMTRADE"):
        modewatch.read(tmp_path / "in.cfg")
    (tmp_path / "in.dat").unlink()
    with pytest.raises(InputError, match=r"in\.dat beside it"):
        modewatch.read(tmp_path / "in.cfg")


@pytest.mark.parametrize("filler", [b"\x1a", b"\0"])
@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "FLOAT32"])
def test_padding_is_no_sample(tmp_path, kind, filler):
    path = write(tmp_path, kind)
    clean = modewatch.read(path)
    for file in (path, tmp_path / "in.dat"):
        file.write_bytes(file.read_bytes() + filler * 200)
    padded = modewatch.read(path)
    assert np.array_equal(padded.times, clean.times) and np.array_equal(padded.values, clean.values)


@pytest.mark.parametrize(
    "order", [(0, 1, 2, 3, 4, 5, 6, 7), (0, 4, 2, 6, 1, 5, 3, 7), (7, 6, 5, 4, 3, 2, 1, 0)]
)
@pytest.mark.parametrize(
    "names",
    [
        ["{}:V1,Pm", "{}:V1,Pa", "{}:I1,Pm", "{}:I1,Pa"],
        ["{}-PM1:ABBV,Pm", "{}-PA1:ABBVH,Pa", "{}-PM2:ABBI,Pm", "{}-PA2:ABBIH,Pa"],
        ["{}-PM1,Pm", "{}-PA1,Pa", "{}-PM2,Pm", "{}-PA2,Pa"],
        ["{}:V1LPM:Magnitude,", "{}:V1LPM:Angle,", "{}:I1WPM:Magnitude,", "{}:I1WPM:Angle,"],
    ],
)
def test_an_angle_stays_with_its_phasor_in_any_order_and_under_a_historians_names(tmp_path, names, order):
    stations, units = ("CO_A", "CO_B"), ("V", "deg", "A", "deg")
    analogs = [
        f"{name.format(station)},,{unit},1,0"
        for station in stations
        for name, unit in zip(names, units, strict=True)
    ]
    analogs = [*(analogs[at] for at in order), *(f"{station}:Frequency,F,,Hz,1,0" for station in stations)]
    raw = np.tile([*(10 + at for at in order), 50, 50], (ROWS, 1))
    recording = modewatch.read(write(tmp_path, analogs=analogs, raw=raw))
    parts = [name.split(".") for name in recording.channels]
    found = {(part[0], part[-1]): value for part, value in zip(parts, recording.values[0], strict=True)}
    assert [found[station, quantity] for station in stations for quantity in ("vm", "va", "im", "ia")] == [
        *range(10, 18)
    ]
    assert len({tuple(part[:-1]) for part in parts if part[-1] in ("im", "ia")}) == 2


def test_a_single_file_that_lacks_a_section_names_it(tmp_path):
    (tmp_path / "event.cff").write_text("--- file type: CFG ---\nstation,device,2013\n")
    with pytest.raises(InputError, match="no line that begins '--- file type: DAT'"):
        modewatch.read(tmp_path / "event.cff")


@pytest.mark.parametrize("phases", [("", ""), ("Pm", "Pa")], ids=["no schema", "schema"])
def test_a_device_a_bus_and_a_part_in_one_name(tmp_path, phases):
    analogs = [
        f"DEV:BUS_1:MAG,{phases[0]},,kV,1,0",
        f"DEV:BUS_1:ANG,{phases[1]},,deg,1,0",
        "DEV:FREQ,,,Hz,1,0",
    ]
    recording = modewatch.read(write(tmp_path, analogs=analogs, raw=np.tile([230, 17, 50], (ROWS, 1))))
    assert recording.channels == ("DEV.BUS_1.vm", "DEV.BUS_1.va", "DEV.freq")


def test_a_zip_of_its_files_leaves_nothing_behind(tmp_path, monkeypatch):
    path, scratch = write(tmp_path, "BINARY32"), tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    with zipfile.ZipFile(tmp_path / "saved.zip", "w") as archive:
        archive.writestr("../incident.hdr", "A remark")
        for suffix in (".cfg", ".dat"):
            archive.write(path.with_suffix(suffix), f"../incident{suffix}")
    np.testing.assert_array_equal(modewatch.read(tmp_path / "saved.zip").values, modewatch.read(path).values)
    gc.collect()
    assert not list(scratch.iterdir())
    with zipfile.ZipFile(tmp_path / "saved.zip", "a") as archive:
        archive.write(path, "another.cfg")
    with pytest.raises(InputError, match="holds 2 recordings"):
        modewatch.read(tmp_path / "saved.zip")
