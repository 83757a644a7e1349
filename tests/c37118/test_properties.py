import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch.c37118.config import Analog, Component, Config, Digital, Format, Phasor, Pmu
from modewatch.c37118.config_frames import Fragments, pack_config, parse_config
from modewatch.c37118.decoder import Decoded, Decoder, decoding
from modewatch.c37118.encoder import Encoder
from modewatch.c37118.frames import Command, Frame, Kind, pack_command, parse_command, seal
from modewatch.c37118.joint import joint_tables
from modewatch.c37118.receiver import Receiver
from modewatch.c37118.splitter import Splitter
from tests.support.pmus import T0, config_of, data_frames

quick = settings(max_examples=100, deadline=None, derandomize=True)
NAMES = st.text("VIABC1PQ._ø", max_size=8)
WORDS = st.integers(0, 0xFFFF)


@st.composite
def pmus(draw, is_cfg3):
    format = Format.from_bits(draw(st.integers(0, 15)))
    offsets = st.sampled_from([0.0, 0.5] if is_cfg3 else [0.0])
    components = st.sampled_from(Component) if is_cfg3 else st.none()

    def scales(is_float):
        return st.sampled_from([1.0] if is_float and not is_cfg3 else [1.0, 2.0, 8.0])

    def some(*arguments):
        return tuple(draw(st.lists(st.builds(*arguments), max_size=4)))

    return Pmu(
        draw(NAMES),
        draw(WORDS),
        some(Phasor, NAMES, st.booleans(), scales(format.float_phasors), offsets, components),
        some(Analog, NAMES, scales(format.float_analogs), offsets),
        some(Digital, st.just(("x",) * 16), WORDS, WORDS),
        format,
        draw(st.sampled_from([50, 60])),
        draw(WORDS),
    )


def configs(is_cfg3):
    some = st.lists(pmus(is_cfg3), min_size=1, max_size=3).map(tuple)
    versions = st.sampled_from([2] if is_cfg3 else [1, 2])
    return st.builds(Config, WORDS, some, st.integers(-60, 240), st.integers(10**4, 2**24 - 1), versions)


@quick
@given(configs(is_cfg3=False), st.sampled_from([Kind.CFG1, Kind.CFG2]))
def test_a_configuration_comes_back(config, kind):
    assert parse_config(Frame.parse(*pack_config(config, kind))) == config


@quick
@given(configs(is_cfg3=True), st.integers(20, 2000))
def test_a_cfg3_comes_back_from_any_fragments(config, size):
    fragments = Fragments()
    *early, whole = (fragments.add(Frame.parse(piece)) for piece in pack_config(config, Kind.CFG3, 0, size))
    assert not any(early) and parse_config(whole) == config


@pytest.mark.parametrize("command", Command)
def test_a_command_comes_back(command):
    assert parse_command(Frame.parse(pack_command(7, command))) is command


@quick
@given(configs(is_cfg3=True), st.floats(10e3, 30e3), st.floats(-179, 179), st.floats(49, 61))
def test_values_come_back_within_a_step_under_distinct_names(config, size, degrees, hz):
    frames = Encoder(config).encode(T0 + 0.5, hz, size * np.exp(1j * np.radians(degrees)), analogs=-80)
    block = Decoder(config).decode(frames)
    assert len(set(block.channels)) == len(block.channels)
    assert block.times[0] - T0 == pytest.approx(0.5, abs=1e-3)
    values = block.values[0]

    def count(value, step):
        return (np.abs(values - value) <= step).sum()

    phasors = sum(len(pmu.phasors) for pmu in config.pmus)
    assert count(hz, 6e-4) >= len(config.pmus) and min(count(size, 6), count(degrees, 0.04)) >= phasors
    assert count(-80, 4) >= sum(len(pmu.analogs) for pmu in config.pmus)


@quick
@given(st.lists(configs(is_cfg3=True), min_size=2, max_size=4), st.integers(0, 2**32 - 1))
def test_frames_of_any_bytes_are_decoded_together_as_they_are_alone(some, seed):
    alone, together = ([Decoder(config) for config in some] for _ in range(2))
    tables, rng = joint_tables(together), np.random.default_rng(seed)
    for _ in range(3):
        frames, found = [rng.bytes(config.frame_bytes) for config in some], Decoded.room(tables, 1)
        decoding(tables, found)(b"".join(frames))
        blocks = [decoder.decode([frame]) for decoder, frame in zip(alone, frames, strict=True)]
        flags = [np.zeros(b.values.shape, bool) if b.unlocked is None else b.unlocked for b in blocks]
        np.testing.assert_array_equal(found.values, np.hstack([block.values for block in blocks]))
        np.testing.assert_array_equal(found.unlocked[:, tables.owners], np.hstack(flags))
        assert found.times[0].tolist() == [block.times[0] for block in blocks]
        assert found.announcing[0].tolist() == [decoder.announcing[0] for decoder in alone]
    assert [(own.flagged, own.frames) for own in together] == [(own.flagged, 3) for own in alone]


FRAMES = data_frames(config_of(), 12)
JUNK = st.lists(st.sampled_from([b"\xaa\x01", b"\xff\xff", b"\0\x22", FRAMES[0][:20], b"x"]), max_size=6)


@quick
@given(st.lists(JUNK.map(b"".join), min_size=10, max_size=10), st.integers(1, 200))
def test_frames_are_found_among_junk_however_it_is_cut(junk, size):
    data = b"".join(before + frame for before, frame in zip([*junk, b"", b""], FRAMES, strict=True))
    splitter = Splitter()
    assert [
        piece for at in range(0, len(data), size) for piece in splitter.feed(data[at : at + size])
    ] == FRAMES
    assert splitter.faults["corrupt"] == sum(map(bool, junk))


def test_any_flipped_bit_costs_its_frame_and_no_other():
    for bit in range(8 * len(FRAMES[5])):
        damaged = (int.from_bytes(FRAMES[5]) ^ 1 << bit).to_bytes(len(FRAMES[5]))
        splitter = Splitter()
        found = [piece for sent in (*FRAMES[:5], damaged, FRAMES[6]) for piece in splitter.feed(sent)]
        assert (found, splitter.faults["corrupt"]) == ([*FRAMES[:5], FRAMES[6]], 1)


@quick
@given(configs(is_cfg3=True), st.lists(st.tuples(st.integers(14, 4000), st.integers(0, 255)), max_size=4))
def test_a_configuration_that_is_wrong_under_a_right_checksum_never_raises(config, changes):
    data = bytearray(pack_config(config, Kind.CFG3)[0][:-2])
    for at, value in changes:
        data[14 + at % (len(data) - 14)] = value
    receiver = Receiver()
    blocks = receiver.take([seal(bytes(data)), *Encoder(config).encode(T0, 50, 100)]) + receiver.settle()
    assert len(blocks) + receiver.faults["unconfigured"] == 1
