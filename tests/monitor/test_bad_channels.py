"""No channel can stop a zone, hide its swings or invent others."""

import numpy as np
import pytest

from modewatch import Block
from modewatch_sim import Forcing, Simulation, two_area
from tests.support.watching import alarms, nearest, of_type, watch_block

FORCE_HZ = 1.6
SOUND = Simulation(two_area(), [Forcing("G1", FORCE_HZ, 60, start_s=100)]).record(170)
ROWS = len(SOUND)
KINDS = {
    "zero": lambda rng: np.zeros(ROWS),
    "constant": lambda rng: np.full(ROWS, 10 ** rng.uniform(-3, 9)),
    "empty": lambda rng: np.full(ROWS, rng.choice([np.nan, np.inf])),
    "wild": lambda rng: rng.normal(size=ROWS) * 10 ** rng.uniform(11, 14),
    "nearly empty": lambda rng: np.where(rng.random(ROWS) < 0.02, rng.normal(0, 100, ROWS), np.nan),
    "faint": lambda rng: rng.normal(size=ROWS) * 1e-30,
    "huge and flipping": lambda rng: 1e6 * (-1.0) ** np.arange(ROWS),
    "any size": lambda rng: rng.choice([-1, 1], ROWS) * 10 ** rng.uniform(-38, 38, ROWS),
}
# Each with the sound channel that it is a copy of until it goes bad.
CHANNELS = {"X.freq": "G3.freq", "Y.va": "G3.va", "G2.spare.va": "G2.va", "Z.thing": "G3.p"}
CHANNELS |= {f"G4.spare.{quantity}": f"G4.{quantity}" for quantity in ("vm", "p", "q")}


def with_bad(kinds, rng):
    columns = [SOUND.values[:, SOUND.channels.index(CHANNELS[name])].copy() for name in kinds]
    for column, kind in zip(columns, kinds.values(), strict=True):
        first = rng.choice([0, rng.integers(600)])
        column[first:] = KINDS[kind](rng)[first:]
    block = Block((*SOUND.channels, *kinds), SOUND.times, np.column_stack([SOUND.values, *columns]))
    return watch_block(block, phasors=True)


@pytest.mark.parametrize("seed", range(8))
def test_the_zone_goes_on_with_any_bad_channels(seed):
    rng = np.random.default_rng(seed)
    messages = with_bad({name: rng.choice(list(KINDS)) for name in CHANNELS}, rng)
    swings = [alarm for alarm in alarms(messages) if alarm.kind != "data_loss"]
    assert "forced_oscillation" in {alarm.kind for alarm in swings}
    assert [alarm.frequency_hz for alarm in swings] == pytest.approx([FORCE_HZ] * len(swings), abs=0.05)
    assert nearest(of_type(messages, "modes")[-1].modes, 0.58)
    assert of_type(messages, "status")[-1].state == "running"


@pytest.mark.parametrize("kind", ["constant", "empty", "wild"])
def test_a_bad_channel_is_left_out_and_named(kind):
    messages = with_bad(
        {name: kind for name in CHANNELS if name != "Z.thing"}, np.random.default_rng(len(kind))
    )
    status = of_type(messages, "status")[-1]
    assert status.stations_lost == ["X", "Y"]
    assert status.channels_lost == [name for name in CHANNELS if ".spare." in name]
    assert alarms(messages, "forced_oscillation")[-1].source == "G1"


def test_a_spare_angle_of_zero_is_left_out_but_a_reference_angle_and_an_open_line_are_not():
    zeros = dict.fromkeys(["G2.spare.va", "Y.va", "G4.spare.p"], "zero")
    status = of_type(with_bad(zeros, np.random.default_rng(0)), "status")[-1]
    assert (status.stations_lost, status.channels_lost) == ([], ["G2.spare.va"])
