"""Live streams: buses, powers and channels that are not understood, snapshot by snapshot."""

import json

import numpy as np
import pytest

from modewatch import Block
from modewatch.c37118.config import Phasor
from modewatch.c37118.decoder import Decoder
from modewatch.c37118.encoder import Encoder
from modewatch.ingress.json_samples import JsonSamples
from modewatch.ingress.vendor_names import VendorNames
from modewatch.model.block import join
from modewatch.model.settings import Settings
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.table import ChannelTable
from modewatch.recordings.rows import in_slices
from tests.support.exports import plants
from tests.support.pmus import T0, config_of

TIMES, (ALDER, BIRCH) = plants(np.random.default_rng(2), 2, seconds=40)


def corrected(corrections=None):
    return CorrectionList(Settings(channels=corrections or {}).channels)


def stream(voltages, currents, **others):
    columns = {"A.freq": ALDER.freq} | {f"A.{name}": values for name, values in others.items()}
    for kind, phasors in (("v", voltages), ("i", currents)):
        for name, phasor in phasors.items():
            columns |= {f"A.{name}.{kind}m": np.abs(phasor), f"A.{name}.{kind}a": np.angle(phasor, deg=True)}
    return Block(tuple(columns), TIMES, np.column_stack(list(columns.values())))


def followed(block, corrections=None, rows=7, **options):
    table = ChannelTable(block.channels, corrected(corrections), for_monitor=True, **options)
    return table, [part for piece in in_slices([block], rows) for part in table.follow(piece)]


def buses(table):
    return [row.voltage for row in table.currents]


@pytest.mark.parametrize(
    ("first", "second", "current"),
    [
        ("BUS 1", "BUS 2", "BUS 2 LINE 1"),
        ("400KV", "220KV", "TR1 220KV"),
        ("NORTH V", "SOUTH V", "SOUTH GEN I"),
    ],
)
def test_a_current_takes_the_bus_that_its_name_holds(first, second, current):
    table, _ = followed(stream({first: BIRCH.voltage, second: ALDER.voltage}, {current: ALDER.current}))
    assert buses(table) == [f"A.{second}.vm"] and not table.doubts


def test_a_frame_that_lists_each_bus_with_its_current_pairs_them_so():
    config = config_of(phasors=(Phasor("HV"), Phasor("LINE", True), Phasor("LV"), Phasor("GEN", True)))
    sent = Encoder(config).encode(np.array([T0]), 50, np.array([230e3, 700, 12e3, 9000], complex))
    table, _ = followed(Decoder(config).decode(sent))
    assert [bus.split(".")[1] for bus in buses(table)] == ["HV", "LV"]


def test_a_current_takes_the_bus_whose_angle_it_keeps_near():
    island = BIRCH.voltage * np.exp(0.2j * TIMES)
    table, _ = followed(stream({"X": island, "Y": ALDER.voltage}, {"GEN": ALDER.current}))
    assert buses(table) == ["A.Y.vm"]


def test_a_measured_power_shows_the_bus():
    block = stream(
        {"X": ALDER.voltage / 2 * np.exp(0.1j), "Y": ALDER.voltage},
        {"GEN": ALDER.current},
        **{"GEN.p": ALDER.power.real},
    )
    assert buses(followed(block)[0]) == ["A.Y.vm"]


def test_where_two_buses_stay_possible_it_asks_and_the_answer_wins():
    block = stream({"X": ALDER.voltage * np.exp(0.1j), "Y": ALDER.voltage}, {"GEN": ALDER.current})
    (doubt,) = followed(block)[0].doubts.values()
    assert '"A.GEN.im" = { voltage = "A.Y.vm" }' in doubt
    for table, _ in (
        followed(block, {"A.GEN.im": {"voltage": "A.Y.vm"}}),
        followed(block, voltages={"A.GEN.im": "A.Y.vm"}),
    ):
        assert buses(table) == ["A.Y.vm"] and not table.doubts
    assert buses(followed(block, voltages={"A.GEN.im": "B.vm"})[0]) == [None]


@pytest.mark.parametrize("rows", [1, 333])
def test_a_power_in_watts_and_the_wrong_way_round_is_mended_from_the_first_sample(rows):
    block = stream({"BUS": ALDER.voltage}, {"GEN": ALDER.current}, p=-1e6 * ALDER.power.real)
    table, parts = followed(block, rows=rows)
    np.testing.assert_allclose(join(parts).values[:, 1], ALDER.power.real)
    assert '"A.p" = { scale = 1 }' in " ".join(table.doubts.values())
    np.testing.assert_array_equal(join(followed(block, {"A.p": {"scale": 1}})[1]).values, block.values)


def test_an_analog_that_is_not_understood_takes_part_only_when_the_user_names_it():
    block = stream({}, {}, CB52=TIMES // 20)
    table, _ = followed(block)
    assert table.channels == ("A.freq",) and "'A.CB52'" in table.doubts["idle"]
    assert followed(block, {"A.CB52": {}})[0].channels == block.channels


def test_a_stated_magnitude_that_goes_negative_is_remarked_on():
    assert "'A.vm' are negative" in followed(stream({}, {}, vm=ALDER.voltage.real))[0].doubts["vm"]


def test_json_in_unknown_words_is_read_like_a_file_and_no_sample_is_lost():
    sent = {
        "Łódź Częstotliwość": ALDER.freq,
        "Łódź Moduł": np.abs(ALDER.voltage),
        "Łódź Kąt": np.angle(ALDER.voltage),
    }
    reader, names, blocks = JsonSamples(), VendorNames(), []
    for row, time in enumerate(TIMES[:200]):
        message = {"time": time, "values": {name: values[row] for name, values in sent.items()} | {"n": row}}
        blocks += names.take(reader.read(json.dumps(message).encode()), corrected())
    assert {block.channels for block in blocks} == {("Łódź.freq", "Łódź.vm", "Łódź.va")}
    np.testing.assert_allclose(join(blocks).values[:, 2], np.angle(ALDER.voltage[:200], deg=True))
    assert "'n' was left out as a counter" in " ".join(names.notes.values())


def test_a_tag_that_the_user_renames_is_left_for_that_correction():
    block = Block(("OSLO_Frequency",), TIMES, ALDER.freq[:, None])
    (taken,) = VendorNames().take(block, corrected({"OSLO_Frequency": {"rename": "NO1.freq"}}))
    assert taken.channels == block.channels


def test_the_users_scale_is_for_json_as_it_is_sent():
    block = Block(("GPA_OSLO:FREQ",), TIMES, 1e3 * ALDER.freq[:, None])
    (taken,) = VendorNames().take(block, corrected({"GPA_OSLO.freq": {"scale": 0.001}}))
    np.testing.assert_array_equal(taken.values, block.values)
