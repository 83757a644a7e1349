"""One recording gives the same messages when replayed, fed in any blocks, or streamed through a socket."""

import json

import numpy as np
import pytest

from benchmarks.control.trial import no_wall_clock
from modewatch.c37118.decoder import Decoder
from modewatch.monitor.monitor import Monitor
from modewatch.recordings.plain import write_csv
from modewatch_sim import Damping, Forcing, Pulse, Simulation, faults, two_area
from modewatch_sim.rig import start_rig
from modewatch_sim.serving.device import Device
from tests.support.command import modewatch
from tests.support.waiting import until

pytestmark = pytest.mark.slow

EVENTS = [Pulse("G1", start_s=150), Damping(0.5, start_s=200), Forcing("G3", 1.6, start_s=300)]
FAULTS = [faults.LostFrames(0.01), faults.Spikes(), faults.DeadPmu("G4", start_s=400, stop_s=420)]
GRID = Simulation(two_area(), EVENTS, faults=FAULTS, rate_hz=30, start_time=1.7e9)
DEVICE = Device(GRID.channels, GRID.rate_hz, GRID.nominal_hz)


@pytest.fixture(scope="module")
def frames():
    return DEVICE.frames(GRID.record(480))


@pytest.fixture(scope="module")
def recording(frames):
    """As the wire rounds it."""
    return Decoder(DEVICE.config).decode(frames)


@pytest.fixture(scope="module")
def replayed(recording, tmp_path_factory):
    path = tmp_path_factory.mktemp("same") / "recording.csv"
    write_csv(path, [recording])
    messages = [
        json.loads(line) for line in modewatch("replay", path, "--jsonl", "--phasors").out.splitlines()
    ]
    kinds = {message["type"] for message in messages}
    assert kinds >= {"status", "modes", "phasors", "ringdown", "alarm", "incident"}
    return messages


def plain(messages):
    """Less what only a running service can say."""
    dumped = [message.model_dump(mode="json") for message in messages]
    return [fields | {key: None for key in ("age_s", "instance") if key in fields} for fields in dumped]


def assert_same(messages, expected):
    for message, other in zip(messages, expected, strict=True):
        assert message == other


@pytest.mark.parametrize("longest", [8, 5000])
def test_in_any_blocks(recording, replayed, longest):
    monitor, rng, messages, start = Monitor(), np.random.default_rng(longest), [], 0
    while start < len(recording):
        stop = start + int(rng.integers(1, longest))
        messages += monitor.feed(recording.rows(slice(start, stop)))
        start = stop
    assert_same(plain(messages + monitor.finish()), replayed)


async def test_through_a_socket(frames, recording, replayed):
    messages = []
    with no_wall_clock():
        async with start_rig(GRID, on_message=messages.append) as rig:
            await rig.outlet.heard.wait()
            await rig.outlet.send_frames(frames)
            await until(lambda: rig.view.snapshots == len(frames), 240)
            live = plain(message for message in messages if message.type != "phasors")
    # Phasors do not wait for the analysis, so they take up each new shape a little later than in a replay.
    numbers = {message["time"]: message["sequence"] for message in replayed if message["type"] == "phasors"}
    phasors = [message for message in messages if message.type == "phasors"]
    assert phasors and all(numbers.get(said.time) == said.sequence for said in phasors)
    replayed = [message for message in replayed if message["type"] != "phasors"]
    # Only a replay has an end, at which it gives what was still being worked out.
    assert all(message["time"] > recording.times[-1] - 5 for message in replayed[len(live) :])
    assert_same(live, replayed[: len(live)])
