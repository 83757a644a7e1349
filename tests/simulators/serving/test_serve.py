"""Each way of serving, received by the service's own sources."""

import asyncio
import math
import time

import numpy as np
import pytest
import trustme

from modewatch import InputError
from modewatch.model.block import join
from modewatch_sim import Simulation, faults, random_grid, two_area
from modewatch_sim.serving.damage import Damage
from modewatch_sim.serving.outlet import play
from modewatch_sim.serving.serve import serve
from tests.support.pmus import running
from tests.support.programs import free_port
from tests.support.waiting import until

START = 1.7e9
TRUE_GRID = Simulation(two_area(), start_time=START)
TRUE = TRUE_GRID.record(120)


def assert_true(block):
    rows = np.rint((block.times - START) * 10).astype(int)
    assert block.times == pytest.approx(TRUE.times[rows], abs=1e-6, rel=0)
    for channel in ("G1.freq", "G2.va", "G3.p", "G4.q"):
        expected = TRUE.values[rows, TRUE.channels.index(channel)]
        assert block.values[:, block.channels.index(channel)] == pytest.approx(expected, abs=1e-4)


async def receive_some(url, **settings):
    """Where nothing tells the sender of a listener, the first snapshots may be missed."""
    simulation = Simulation(two_area(), start_time=START)
    async with serve(simulation, url) as outlet, running(outlet.url, **settings) as (_, blocks):
        player = asyncio.create_task(play(simulation, outlet, speed=4, duration_s=120))
        await until(lambda: sum(map(len, blocks)) >= 10)
        player.cancel()
    return join(blocks)


@pytest.mark.parametrize("scheme", ["tcp", "udp", "udp-listen"])
async def test_c37118_arrives_as_simulated(scheme):
    assert_true(await receive_some(f"{scheme}://127.0.0.1:{free_port()}?id=7"))


@pytest.mark.parametrize("format", ["float-rectangular", "json"])
async def test_mqtt_arrives_as_simulated(format, broker):
    assert_true(await receive_some(f"{broker.url}/pmu/sim?format={format}"))


async def test_tls_with_certificates_on_both_sides(tmp_path):
    authority, ca, pair = trustme.CA(), tmp_path / "ca.pem", tmp_path / "pair.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pair)
    url = f"tls://127.0.0.1:0?cert_file={pair}&ca_file={ca}"
    assert_true(await receive_some(url, ca_file=ca, cert_file=pair))
    simulation = Simulation(two_area())
    async with serve(simulation, url) as outlet, running(outlet.url, ca_file=ca) as (health, _):
        await until(lambda: health.state == "down")
        assert not outlet.heard.is_set()


async def receive_all(simulation, damage=None, duration_s=100):
    async with serve(simulation, damage=damage) as outlet, running(outlet.url) as (health, blocks):
        await play(simulation, outlet, speed=math.inf, duration_s=duration_s)
        await outlet.send(simulation.step(20))  # the last frame may be one that was damaged
        await until(lambda: blocks and blocks[-1].times[-1] > START + duration_s - 0.05)
    block = join(blocks)
    return health, block.rows(block.times < START + duration_s - 0.05)


async def test_split_frames_lose_nothing():
    health, block = await receive_all(Simulation(two_area(), start_time=START), Damage(split=0.5))
    assert (len(block), health.faults["corrupt"]) == (1000, 0)
    assert_true(block)


async def test_corrupt_frames_are_lost_and_the_rest_are_true():
    health, block = await receive_all(Simulation(two_area(), start_time=START), Damage(corrupt=0.05))
    assert 925 < len(block) < 975
    assert health.faults["corrupt"] > 20
    assert_true(block)


async def test_a_dead_pmu_and_a_lost_lock_are_flagged_on_the_wire():
    spoilers = [faults.DeadPmu("G4", start_s=5), faults.LostLock("G1", start_s=5)]
    _, block = await receive_all(Simulation(two_area(), faults=spoilers, start_time=START), duration_s=10)
    late = [False] * 50 + [True] * 50
    assert np.isnan(block.values[:, block.channels.index("G4.freq")]).tolist() == late
    assert block.unlocked[:, block.channels.index("G1.va")].tolist() == late


async def test_a_thousand_pmus_fit_in_one_stream():
    _, block = await receive_all(Simulation(random_grid(1000), start_time=START), duration_s=1)
    assert (len(block), sum(name.endswith(".freq") for name in block.channels)) == (10, 1000)


def test_doubled_and_reordered_frames():
    frames = [number.to_bytes(2) for number in range(1000)]
    doubled, reordered = Damage(doubled=0.1).apply(frames), Damage(reordered=0.1).apply(frames)
    assert 1070 < len(doubled) < 1130
    assert list(dict.fromkeys(doubled)) == frames
    assert sorted(reordered) == frames
    assert {int.from_bytes(frame) - place for place, frame in enumerate(reordered)} == {-1, 0, 1}


async def test_no_snapshot_is_sent_before_its_stamp():
    simulation = Simulation(two_area(), rate_hz=50)
    async with serve(simulation) as outlet, running(outlet.url) as (_, blocks):
        began = time.time()
        await play(simulation, outlet, duration_s=0.5, host_clock=True)
        ended = time.time()
        await until(lambda: sum(map(len, blocks)) == 25)
    assert began - 0.021 < blocks[0].times[0] < blocks[-1].times[-1] < ended + 0.001


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://127.0.0.1:0", "the schemes are"),
        ("tcp://", "no host"),
        ("tcp://127.0.0.1:port", "write it like"),
        ("tcp://127.0.0.1:0?id=0", "from 1 to 65534"),
        ("tcp://127.0.0.1:0?format=json", "the formats are"),
        ("tcp://127.0.0.1:0?password=hunter2", "its options are id, format"),
        ("tls://127.0.0.1:0", "cert_file=PATH"),
        ("tls://127.0.0.1:0?cert_file=absent.pem", "cannot load absent.pem"),
        ("tls://127.0.0.1:0?key_file=key.pem", "without cert_file"),
        ("udp-listen://127.0.0.1:0", "give the port"),
        ("mqtt://127.0.0.1:0/pmu/#", "name one topic"),
        ("mqtt://anna:hunter2@127.0.0.1:0/pmu", "password_file"),
    ],
)
async def test_a_bad_url_is_refused_with_its_remedy(url, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        await serve(TRUE_GRID, url).__aenter__()
    assert "hunter2" not in str(refusal.value)


async def test_a_taken_port_and_a_stopped_broker_are_named(broker):
    async with serve(TRUE_GRID) as first:
        with pytest.raises(InputError, match="Take another address"):
            await serve(TRUE_GRID, first.url).__aenter__()
    broker.stop()
    with pytest.raises(InputError, match="connection is refused"):
        await serve(TRUE_GRID, f"{broker.url}/pmu").__aenter__()
