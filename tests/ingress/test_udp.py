import socket
import subprocess
import sys

from modewatch.c37118.config_frames import pack_config
from tests.support.pmus import column, config_of, data_frames, frequency_at, running
from tests.support.programs import free_port, lacking, require
from tests.support.waiting import until

CONFIG = config_of()


def send(port, datagrams, sender="127.0.0.1"):
    with socket.socket(type=socket.SOCK_DGRAM) as out:
        out.bind((sender, 0))
        for datagram in datagrams:
            out.sendto(datagram, ("127.0.0.1", port))


async def test_spontaneous_data_waits_for_its_configuration_and_outlives_a_restart():
    port, frames = free_port(), data_frames(CONFIG, 9)
    async with running(f"udp-listen://127.0.0.1:{port}") as (health, blocks):
        await until(lambda: health.connections)
        send(
            port,
            [*frames[:3], b"junk that is longer than a frame's head", *pack_config(CONFIG), *frames[3:6]],
        )
        send(port, [b"".join(frames[6:])])  # from another port
        await until(lambda: health.snapshots == 9)
    assert column(blocks) == frequency_at(range(9)).tolist() and health.faults["corrupt"] == 1


async def test_other_senders_and_idcodes_are_counted_and_left_out():
    port, other = free_port(), config_of("BERGEN", id_code=8)
    async with running(f"udp-listen://127.0.0.1:{port}?id=7,9&from=127.0.0.1") as (health, blocks):
        await until(lambda: health.connections)
        send(port, pack_config(CONFIG) + data_frames(CONFIG, 1, 5), sender="127.0.0.2")
        send(
            port,
            [
                datagram
                for config in (other, CONFIG)
                for datagram in pack_config(config) + data_frames(config, 2)
            ],
        )
        await until(lambda: health.snapshots == 2)
    assert column(blocks) == frequency_at(range(2)).tolist() and health.faults["foreign"] == 5


async def test_a_taken_port_silence_and_a_missing_configuration_are_named(impatient):
    port = free_port()
    url = f"udp-listen://127.0.0.1:{port}"
    async with running(url) as (health, _):
        await until(lambda: "no data comes" in health.detail)
        async with running(url) as (second, _):
            await until(lambda: "cannot listen" in second.detail)
        send(port, data_frames(CONFIG, 2))
        await until(lambda: "no configuration" in health.detail)


def test_multicast_in_a_network_of_its_own():
    """A namespace without any way out, so that no group is joined on a real network."""
    isolated, ip = [require("unshare"), "--map-root-user", "--net"], require("ip")
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        lacking("needs a network namespace")
    setup = f"{ip} link set lo up multicast on && {ip} route add 224.0.0.0/4 dev lo src 127.0.0.1"
    inside = ["env", "OWN_NETWORK=1", sys.executable, "-m", "tests.ingress.multicast"]
    done = subprocess.run(
        [*isolated, "sh", "-c", f'{setup} && exec "$@"', "sh", *inside], capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert done.stdout.split() == [b"OSLO", b"OSLO", b"BERGEN", b"OSLO"]
