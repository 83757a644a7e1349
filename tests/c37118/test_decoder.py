"""Frames packed by hand from the standard's tables, so that the encoder has no say in what is right."""

import math
import struct

import numpy as np
import pytest

from modewatch.c37118.config import Analog, Config, Format, Phasor, Pmu
from modewatch.c37118.config_frames import parse_config
from modewatch.c37118.decoder import Decoder
from modewatch.c37118.encoder import Encoder
from modewatch.c37118.frames import Frame, FrameError, Kind, seal
from tests.support.pmus import T0, config_of

POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
FLOATS = 15


def frame(first_bytes, body, fraction=0):
    return seal(first_bytes + struct.pack(">HHII", len(body) + 16, 7, T0, fraction) + body)


def pmu_entry(bits, name=b"A", phunit=100_000, is_60_hz=False):
    """One voltage, one current, one analog value and one digital word."""
    names = b"".join(text.ljust(16) for text in (b"V", b"I", b"P", *[b"BREAKER"] * 16))
    units = struct.pack(">4I", phunit, 1 << 24 | 50_000, 1 << 24 | 2, 0xFFFF)
    return (
        name.ljust(16) + struct.pack(">5H", 1, bits, 2, 1, 1) + names + units + bytes([0, not is_60_hz, 0, 0])
    )


def decode(entries, body, fraction=0, time_base=1_000_000, rate=50, version=1):
    setup = struct.pack(">IH", time_base, len(entries)) + b"".join(entries) + struct.pack(">h", rate)
    config = parse_config(Frame.parse(frame(bytes([0xAA, 0x30 | version]), setup)))
    return Decoder(config).decode([frame(bytes([0xAA, version]), body, fraction)])


def by_name(block):
    return dict(zip(block.channels, block.values[0].tolist(), strict=True))


def floats(stat=0, volts=230e3, angle=0.5, amperes=100, hz=50.25, power=12.5):
    return struct.pack(">H7fH", stat, volts, angle, amperes, 0, hz, -0.5, power, 0)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("is_60_hz", "hz"), [(False, 49.975), (True, 59.975)])
def test_integers_are_scaled_and_frequency_counts_from_nominal(version, is_60_hz, hz):
    body = struct.pack(">H7hH", 0, 3000, -4000, 0, 200, -25, -150, -30, 0)
    values = by_name(decode([pmu_entry(0, phunit=915_527, is_60_hz=is_60_hz)], body, version=version))
    assert values == pytest.approx(
        {
            "A.freq": hz,
            "A.rocof": -1.5,
            "A.vm": 45_776.35,
            "A.va": -53.130102,
            "A.im": 100,
            "A.ia": 90,
            "A.p": -60,
        }
    )


def test_a_polar_magnitude_is_unsigned_and_its_angle_signed():
    body = struct.pack(">HHhHh3hH", 0, 60_000, -15_708, 0x8000, 31_415, 0, 0, 0, 0)
    values = by_name(decode([pmu_entry(POLAR)], body))
    expected = [60_000, -90, 16_384, 179.995]
    assert [values[f"A.{name}"] for name in ("vm", "va", "im", "ia")] == pytest.approx(expected, abs=1e-3)


def test_floats_are_not_scaled_and_frequency_is_itself():
    values = by_name(decode([pmu_entry(FLOATS, phunit=915_527)], floats()))
    assert list(values.values()) == pytest.approx([50.25, -0.5, 230e3, math.degrees(0.5), 100, 0, 12.5])


def test_each_pmu_has_its_own_format():
    second = struct.pack(">H4f2hfH", 0, 3, 4, 0, 1, 10, 0, 7.5, 0)
    entries = [pmu_entry(FLOATS), pmu_entry(FLOAT_PHASORS | FLOAT_ANALOGS, b"B")]
    values = by_name(decode(entries, floats() + second))
    assert [values[name] for name in ("A.freq", "B.freq", "B.vm", "B.p")] == [50.25, 50.01, 5, 7.5]


def test_only_24_bits_of_time_base_and_fracsec_count():
    block = decode([pmu_entry(FLOATS)], floats(), 0x60 << 24 | 2**21, time_base=0xAB << 24 | 2**23, rate=4)
    assert block.times.tolist() == [T0 + 0.25]
    assert block.unlocked is None  # those top bits only announce a leap second


def test_a_negative_rate_is_seconds_a_frame():
    assert decode([pmu_entry(FLOATS)], floats(), rate=-5).rate_hz == 0.2


@pytest.mark.parametrize(("ms", "time"), [(33, 1 / 30), (67, 2 / 30), (50, 0.05)])
def test_a_rounded_stamp_goes_back_to_its_slot_and_another_stays(ms, time):
    block = decode([pmu_entry(FLOATS)], floats(), ms, time_base=1000, rate=30)
    assert block.times[0] - T0 == pytest.approx(time, abs=1e-6)


@pytest.mark.parametrize(
    ("bits", "body", "missing"),
    [
        (FLOATS, floats(hz=math.nan), "freq"),
        (FLOATS, floats(hz=0), "freq"),
        (FLOATS, floats(angle=math.inf), "vm va"),
        (FLOATS, floats(volts=0), "vm va"),
        (FLOATS, floats(angle=0, amperes=0, power=0), ""),
        (FLOATS, floats(volts=0, amperes=0, hz=65.536), "freq rocof vm va im ia p"),
        (FLOATS, floats(volts=0, amperes=0, hz=0), "freq rocof vm va im ia p"),
        *[(FLOATS, floats(stat), "freq rocof vm va im ia p") for stat in (0x4000, 0x8000, 0xC000)],
        (0, struct.pack(">H7hH", 0, -32768, -32768, 1, 1, -32768, 0, -32768, 0), "freq vm va p"),
        (POLAR, struct.pack(">H7hH", 0, 100, -32768, 1, 1, 0, 0, 0, 0), "vm va"),
    ],
)
def test_what_is_missing(bits, body, missing):
    values = by_name(decode([pmu_entry(bits), pmu_entry(FLOATS, b"B")], body + floats()))
    assert [name for name in values if math.isnan(values[name])] == [f"A.{name}" for name in missing.split()]


@pytest.mark.parametrize("stat", [0x2000, 0x1000, 0x0010, 0x01C0])
def test_a_lost_lock_in_stat_marks_that_pmu_alone(stat):
    block = decode([pmu_entry(FLOATS), pmu_entry(FLOATS, b"B")], floats(stat) + floats(0x0040))
    assert block.unlocked.tolist() == [[True] * 7 + [False] * 7]
    assert np.isfinite(block.values).all()


def test_a_lost_lock_in_fracsec_marks_the_frame():
    assert decode([pmu_entry(FLOATS)], floats(), 0x0B << 24).unlocked.all()


@pytest.mark.parametrize("code", [1, 2, 3, 4])
def test_a_time_within_a_microsecond_keeps_the_angles(code):
    block = decode([pmu_entry(FLOATS)], floats(), code << 24)
    assert block.unlocked is None or not block.unlocked.any()


def test_cfg3_has_its_own_scales_and_offsets():
    entry = b"\x0eA long station" + struct.pack(">H16x4H", 1, FLOATS, 1, 1, 0) + b"\1V\1Q"
    entry += struct.pack(">2xBx4f", 1, 1000, 0.25, 2, -1) + bytes(21) + b"\0\1\0\0"
    setup = struct.pack(">HIH", 0, 1000, 1) + entry + b"\0\x32"
    config = parse_config(Frame.parse(frame(b"\xaa\x52", setup)))
    block = Decoder(config).decode([frame(b"\xaa\2", struct.pack(">H5f", 0, 230, 0.75, 50, 0, 4))])
    assert block.channels[2:] == ("A long station.vm", "A long station.va", "A long station.q")
    assert block.values[0, 2:] == pytest.approx([230e3, math.degrees(0.5), 7])


@pytest.mark.parametrize(
    ("raw", "stations"),
    [
        ([b"OSLO\0\0junk", b"  BERGEN"], ["OSLO", "BERGEN"]),
        ([b"", b"\0" * 16], ["PMU1", "PMU1_1"]),
        ([b"X", b"X", b"X"], ["X", "X_1", "X_1_2"]),
        (
            ["Tromsø".encode(), "Bodø".encode("latin-1"), ("a" + "ø" * 8).encode()[:16]],
            ["Tromsø", "Bodø", "aøøøøøøø"],
        ),
        ([b"St. Olav\x1b[2J", b"<b>/+#=SUM("], ["St_ Olav [2J", "<b>/+#=SUM("]),
    ],
)
def test_names_are_padded_blank_repeated_or_not_ascii(raw, stations):
    block = decode([pmu_entry(FLOATS, name) for name in raw], floats() * len(raw))
    assert list(block.channels[::7]) == [f"{station}.freq" for station in stations]


def test_a_positive_sequence_that_is_sent_comes_first():
    config = config_of(phasors=tuple(map(Phasor, ("VALPM", "VBLPM", "VCLPM", "V1LPM"))))
    block = Decoder(config).decode(Encoder(config).encode(T0, 50, [1, 2, 3, 4]))
    assert (block.channels[2], block.values[0, 2::2].tolist()) == ("OSLO.V1LPM.vm", [4, 1, 2, 3])


def test_analog_values_are_powers_only_if_their_names_say_so():
    names = ("MW", "LINE2 MVAR", "TEMP", "freq", "")
    config = Config(1, (Pmu("A", 1, analogs=tuple(map(Analog, names)), format=Format()),), 50)
    assert Decoder(config).channels[2:] == ("A.p", "A.LINE2.q", "A.TEMP", "A.freq_2", "A.analog5")


@pytest.mark.parametrize(
    ("setup", "cause"),
    [
        (struct.pack(">IH", 1000, 2) + pmu_entry(0) + b"\0\1", "shorter"),
        (struct.pack(">IH", 1000, 1) + pmu_entry(0) + b"\0\1\0", "longer"),
        (struct.pack(">IH", 1 << 24, 1) + pmu_entry(0) + b"\0\1", "zero"),
    ],
)
def test_a_configuration_that_belies_itself_is_refused(setup, cause):
    with pytest.raises(FrameError, match=cause):
        parse_config(Frame(Kind.CFG2, 7, setup))


def test_the_checksum_is_that_of_the_standards_example():
    assert seal(b"ABCD")[-2:].hex() == "bffa"


@pytest.mark.parametrize(("code", "is_unlocked"), [(1, False), (4, False), (6, False), (7, True), (15, True)])
def test_a_time_that_is_good_to_100_microseconds_keeps_its_angles(code, is_unlocked):
    assert (decode([pmu_entry(FLOATS)], floats(), code << 24).unlocked is not None) == is_unlocked


@pytest.mark.parametrize("rows", [1, 500])
@pytest.mark.parametrize("offset_hz", [0.0, 0.05, -0.03])
@pytest.mark.parametrize(
    "sent", [lambda hz: 50 + hz, lambda hz: hz, lambda hz: 1000 * hz], ids=["Hz", "dHz", "mHz"]
)
def test_a_float_frequency_may_be_a_deviation(sent, offset_hz, rows):
    times, config = np.arange(500) / 50, config_of()
    deviation_hz = offset_hz + 0.02 * np.cos(2 * times)
    voltage = 230e3 * np.exp(2j * np.pi * (offset_hz * times + 0.01 * np.sin(2 * times)))
    frames = Encoder(config).encode(T0 + times, sent(deviation_hz)[:, None], voltage[:, None])
    decoder = Decoder(config)
    hz = np.concatenate([decoder.decode(frames[at : at + rows]).values[:, 0] for at in range(0, 500, rows)])
    np.testing.assert_allclose(hz[1:], 50 + deviation_hz[1:], atol=1e-5)
    assert decoder.deviating == ([] if sent(0) else ["OSLO"])


def test_a_machine_that_runs_up_is_not_taken_for_a_deviation():
    times, config = np.arange(3000) / 50, config_of()
    voltage = 10e3 * np.exp(2j * np.pi * (-40 * times + times**2 / 3))
    hz = 10 + times * 2 / 3
    block = Decoder(config).decode(Encoder(config).encode(T0 + times, hz[:, None], voltage[:, None]))
    np.testing.assert_allclose(block.values[1:, 0], hz[1:], atol=1e-4)
