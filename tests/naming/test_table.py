"""The power that the monitor works out from a table's channels is held against the power that flows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch import Block
from modewatch.c37118.config import Analog, Component, Phasor
from modewatch.c37118.decoder import Decoder
from modewatch.c37118.encoder import Encoder
from modewatch.conditioning.signals import Signals
from modewatch.model.settings import Settings
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.table import ChannelTable
from modewatch.recordings.rows import in_slices
from tests.support.pmus import T0, config_of

VOLTAGE, CURRENT = 230e3 * np.exp(0.4j), 700 * np.exp(0.1j)
FLOW = VOLTAGE * CURRENT.conjugate()
OTHER_BUS = 12e3 * np.exp(0.9j)
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))
# Wrongly paired phases sum to the zero sequence's power, which here has the other sign.
VOLTAGES, CURRENTS = VOLTAGE * TURNS, CURRENT * (TURNS - 0.02)


def frames(voltages, currents, rows=1):
    """A block as the decoder gives it, from phasors by name."""
    phasors = (*map(Phasor, voltages), *(Phasor(name, True) for name in currents))
    config = config_of(phasors=phasors)
    values = np.array([*voltages.values(), *currents.values()])
    return Decoder(config).decode(Encoder(config).encode(T0 + np.arange(rows) / 50, 50, values))


def table_for(block, corrections=None, for_monitor=True):
    corrections = CorrectionList(Settings(channels=corrections or {}).channels)
    return ChannelTable(block.channels, corrections, for_monitor=for_monitor)


def flows(block, corrections=None):
    """By terminal, the complex power of one phase as the monitor has it at the last snapshot."""
    *_, last = table_for(block, corrections).follow(block)
    signals = Signals(last.channels)
    values = dict(zip(signals.names, signals.of(last.values)[-1], strict=True))
    return {
        name[:-2]: values[name] + 1j * values.get(name[:-1] + "q", 0) for name in values if name[-2:] == ".p"
    }


def named(names, values):
    return dict(zip(names.split(","), values, strict=True))


@pytest.mark.parametrize("turn", [1, -1], ids=["abc", "acb"])
@pytest.mark.parametrize(
    ("voltages", "currents"),
    [
        ("VA,VB,VC", "IA,IB,IC"),
        ("UL1,UL2,UL3", "IL1,IL2,IL3"),
        ("PHASOR CH 1:VA,PHASOR CH 2:VB,PHASOR CH 3:VC", "PHASOR CH 4:IA,PHASOR CH 5:IB,PHASOR CH 6:IC"),
        ("APV,BPV,CPV", "API,BPI,CPI"),
        ("VAN,VBN,VCN", "IAW,IBW,ICW"),
        ("VALPM,VBLPM,VCLPM", "IAWPM,IBWPM,ICWPM"),
        ("A PH V,B PH V,C PH V", "A PH I,B PH I,C PH I"),
        ("VR,VY,VB", "IR,IY,IB"),
        ("UR,US,UT", "IR,IS,IT"),
        ("V1,V2,V3", "I1,I2,I3"),
        ("BUS_U1,BUS_U2,BUS_U3", "GEN_I1,GEN_I2,GEN_I3"),
        ("VA,VB,VC", "GEN L1,GEN L2,GEN L3"),
        ("CH0,CH1,CH2", "CH3,CH4,CH5"),
        (",x,y", "k,l,m"),
    ],
)
def test_three_phases_give_the_true_power_once_under_any_names(voltages, currents, turn):
    order = [0, turn, -turn]
    block = frames(named(voltages, VOLTAGES[order]), named(currents, CURRENTS[order]))
    assert list(flows(block).values()) == pytest.approx([FLOW], rel=1e-4)


@pytest.mark.parametrize(
    ("voltages", "currents"),
    [
        (named("VAB,VBC,VCA", VOLTAGES - np.roll(VOLTAGES, -1)), named("IA,IB,IC", CURRENTS)),
        (named("U12,U23,U31", VOLTAGES - np.roll(VOLTAGES, -1)), {"I1": CURRENT}),
        (named("VA,VB,VC,V1", [*VOLTAGES, VOLTAGE]), named("IA,IB,IC,I1,IN", [*CURRENTS, CURRENT, 40])),
        (named("V0,V1,V2", [90, VOLTAGE, 9e3]), named("I0,I1,I2", [30, CURRENT, 30j])),
        ({"V0": 9e3, "BUS": VOLTAGE}, {"I1": CURRENT}),
        ({"RESIDUAL": 150j, "BUS": VOLTAGE}, {"I1": CURRENT}),
        ({"V1": 150j, "BUS": VOLTAGE}, {"I1": CURRENT}),
        ({"VBUS": VOLTAGE}, {"IBUS": CURRENT}),
        (named("VA,VB,VC", VOLTAGES), {"IB": CURRENT * TURNS[1]}),
        (named("VA,VB,VC", VOLTAGES), {"IC": CURRENT * TURNS[2], "IB": CURRENT * TURNS[1]}),
        ({"LV_V1": OTHER_BUS, "HV_V1": VOLTAGE}, {"HV_I1": CURRENT}),
    ],
)
def test_a_current_gets_the_voltage_of_its_own_phase_and_bus(voltages, currents):
    assert list(flows(frames(voltages, currents)).values()) == pytest.approx([FLOW], rel=1e-4)


@pytest.mark.parametrize("names", ["IL1,IL2,IL3", "LINE A,LINE B,LINE C", "I1,I2,I3"])
def test_three_lines_are_not_three_phases(names):
    block = frames({"V1": VOLTAGE}, named(names, [CURRENT, CURRENT, -2 * CURRENT]))
    assert sorted(flow.real for flow in flows(block).values()) == pytest.approx(
        np.array([-2, 1, 1]) * FLOW.real
    )


@pytest.mark.parametrize(
    ("voltages", "currents", "why"),
    [
        ({"VA": VOLTAGE}, {"IB": CURRENT}, "no voltage of phase B"),
        ({"VAB": VOLTAGE}, {"I1": CURRENT}, "no voltage of the positive sequence"),
        (named("X,Y", VOLTAGES[:2]), {"Z": CURRENT}, "different phases"),
        (named("VL1,VL2,VL3", [VOLTAGE] * 3), {"I1": CURRENT}, "not 120° apart"),
    ],
)
def test_what_cannot_be_told_gives_no_power_and_a_reason(voltages, currents, why):
    block = frames(voltages, currents)
    table = table_for(block)
    table.look(block.values)
    assert not flows(block)
    assert why in table.currents[0].why_not and why in table.notes["unpaired"]


@pytest.mark.parametrize(
    ("phasors", "terminal"),
    [
        ([Phasor(name) for name in ("VA", "VB", "VC")], ""),
        ([Phasor(name) for name in ("UL1", "UL2", "UL3")], ""),
        ([Phasor(name) for name in ("BUS2_VA", "BUS2_VB", "BUS2_VC")], "BUS2_V1."),
        (
            [
                Phasor("x", component=component)
                for component in (Component.PHASE_A, Component.PHASE_B, Component.PHASE_C)
            ],
            "",
        ),
    ],
)
def test_the_positive_sequence_comes_first_and_is_formed_only_once(phasors, terminal):
    config = config_of(phasors=tuple(phasors))
    block = Decoder(config).decode(Encoder(config).encode(T0, 50, [90, 100, 110] * TURNS * np.exp(1j)))
    (named_block,) = table_for(block, for_monitor=False).follow(block)
    assert named_block.channels[2:] == (f"OSLO.{terminal}vm", f"OSLO.{terminal}va", *block.channels[2:])
    assert named_block.values[0, 2:4] == pytest.approx([100, np.degrees(1)])
    assert next(table_for(named_block, for_monitor=False).follow(named_block)) is named_block


@pytest.mark.parametrize("rows", [1, 37, 400])
def test_phases_that_come_to_life_later_are_found_at_the_same_moment_however_it_is_cut(rows):
    block = frames(named("a,b,c", VOLTAGES), named("d,e,f", CURRENTS), rows=400)
    block.values[:130] = np.nan
    table = table_for(block)
    parts = [part for piece in in_slices([block], rows) for part in table.follow(piece)]
    assert next(part.times[0] for part in parts if "OSLO.im" in part.channels) == T0 + 4
    assert sum(map(len, parts)) == 400


TWO_BUSES = {"V1": OTHER_BUS, "BUS2": VOLTAGE}


@pytest.mark.parametrize(
    ("voltages", "currents", "corrections", "expected"),
    [
        ({"V1": VOLTAGE}, {"I1": -CURRENT}, {"OSLO.im": {"reverse": True}}, {"OSLO": FLOW}),
        ({"V1": VOLTAGE}, {"G": -CURRENT}, {"OSLO.G": {"reverse": True}}, {"OSLO.G": FLOW}),
        ({"V1": VOLTAGE}, {"G": CURRENT / 5}, {"OSLO.G.im": {"scale": 5}}, {"OSLO.G": FLOW}),
        ({"V1": VOLTAGE}, {"G": CURRENT, "T": 5}, {"*.T": {"skip": True}}, {"OSLO.G": FLOW}),
        ({"V1": VOLTAGE}, {"G": CURRENT}, {"OSLO": {"rename": "BERGEN"}}, {"BERGEN.G": FLOW}),
        ({"V1": VOLTAGE}, {"I1": CURRENT}, {"OSLO.im": {"rename": "OSLO.G"}}, {"OSLO.G": FLOW}),
        (TWO_BUSES, {"G": CURRENT}, {"OSLO.G.im": {"voltage": "OSLO.BUS2.vm"}}, {"OSLO.G": FLOW}),
        (TWO_BUSES, {"I1": CURRENT}, {"OSLO.im": {"voltage": "BUS2"}}, {"OSLO.at OSLO_BUS2": FLOW}),
        (
            TWO_BUSES,
            {"G": -CURRENT, "T": CURRENT},
            {"OSLO": {"reverse": True, "voltage": "BUS2"}, "OSLO.T": {"reverse": False}},
            {"OSLO.G": FLOW, "OSLO.T": FLOW},
        ),
        ({"V1": VOLTAGE}, named("IA,IB,IC", -CURRENTS), {"OSLO": {"reverse": True}}, {"OSLO": FLOW}),
        ({"V1": VOLTAGE}, named("IA,IB,IC", -CURRENTS), {"OSLO.im": {"reverse": True}}, {"OSLO": FLOW}),
        (
            {"V1": VOLTAGE},
            named("IA,IB,IC", CURRENTS * [1, 1, -1]),
            {"*.IC": {"reverse": True}},
            {"OSLO": FLOW},
        ),
        ({"V1": VOLTAGE}, named("IA,IB,IC", CURRENTS), {"OSLO.im": {"skip": True}}, {}),
    ],
)
def test_corrections(voltages, currents, corrections, expected):
    assert flows(frames(voltages, currents), corrections) == pytest.approx(expected, rel=1e-4)


def test_corrections_of_other_channels_and_those_that_cannot_be_made():
    block = Block(
        ("A.freq", "A.x", "A.q", "B.p", "B.im", "B.ia"), np.zeros(1), np.array([[30.0, 2, 3, 4, 5, 6]])
    )
    corrections = {
        "A.freq": {"scale": 0.001, "offset": 50},
        "A.x": {"rename": "A.p"},
        "A.q": {"reverse": True},
        "B.p": {"rename": "A.q"},
        "B.im": {"voltage": "BUS9"},
        "C": {"skip": True},
    }
    table = table_for(block, corrections)
    corrected = table.apply(block)
    assert corrected.channels == ("A.freq", "A.p", "A.q", "B.im", "B.ia")
    assert corrected.values[0] == pytest.approx([50.03, 2, -3, 5, 6])
    assert all(
        words in " ".join(table.notes.values()) for words in ("A.q is taken", "BUS9", "for C match none")
    )


def test_an_analog_power_comes_in_megawatts():
    config = config_of(analogs=(Analog("G1 KW"), Analog("G1 KVAR"), Analog("G2 MW")))
    block = Decoder(config).decode(Encoder(config).encode(T0, 50, 1, analogs=5000))
    assert dict(zip(block.channels[4:], block.values[0, 4:], strict=True)) == pytest.approx(
        {"OSLO.G1.p": 5, "OSLO.G1.q": 5, "OSLO.G2.p": 5000}
    )


NAMES = st.lists(st.text("VIABC012L _", max_size=4), max_size=7, unique=True)
CORRECTIONS = st.dictionaries(
    st.sampled_from(["OSLO", "OSLO.im", "OSLO.vm", "OSLO.IA", "*.V*", "OSLO.B.va"]),
    st.fixed_dictionaries(
        {},
        optional={
            "skip": st.booleans(),
            "reverse": st.booleans(),
            "voltage": st.sampled_from(["VB", "OSLO", "B"]),
        },
    ),
    max_size=2,
)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(NAMES, NAMES, CORRECTIONS, st.sampled_from([None, "OSLO.B", "X.p", "OSLO.IA.im"]), st.booleans())
def test_any_names_give_sound_blocks(voltages, currents, corrections, rename, for_monitor):
    block = frames(
        *({name: 100 * TURNS[at % 3] for at, name in enumerate(kind)} for kind in (voltages, currents))
    )
    corrections |= {"OSLO.im": {"rename": rename}} if rename else {}
    (out,) = table_for(block, corrections, for_monitor).follow(block)
    assert out.values.shape == (1, len(set(out.channels))) and np.isfinite(out.values).all()


def test_a_station_with_thousands_of_phasors_pairs_only_within_terminals():
    channels = (
        *(f"A.V{n}.{part}" for n in range(3000) for part in ("vm", "va")),
        "A.V7.im",
        "A.V7.ia",
        "A.im",
        "A.ia",
    )
    table = ChannelTable(channels, for_monitor=True)
    assert {row.key: row.voltage for row in table.currents} == {"A.V7.im": "A.V7.vm", "A.im": None}
    assert table.channels == channels[:-1]
