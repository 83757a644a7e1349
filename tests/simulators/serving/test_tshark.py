"""What comes out of the simulator's socket, as tshark reads it."""

import asyncio
import re
import subprocess

import numpy as np
import pytest

from modewatch.c37118.frames import Command, pack_command
from modewatch.c37118.splitter import Splitter
from modewatch_sim import Pulse, Simulation, faults, two_area
from modewatch_sim.serving.device import FORMATS
from modewatch_sim.serving.outlet import play
from modewatch_sim.serving.serve import serve
from tests.support.programs import require

QUANTITIES = ("freq", "vm", "va", "im", "ia", "p", "q")
VOLTS = 230e3 / 3**0.5
NUMBER = r"(-?[\d.]+(?:e-?\d+)?)"


def simulation(*spoilers):
    events = [Pulse("G1", start_s=0)]
    options = {"rate_hz": 30, "quantities": QUANTITIES, "start_time": 1.7e9, "faults": spoilers}
    return Simulation(two_area(), events, **options)


async def dissect(source, folder, format="float-polar", ask=Command.SEND_CFG2):
    """tshark's text for the answer to `ask` and one second of data."""
    tshark, text2pcap = require("tshark"), require("text2pcap")
    async with serve(source, f"tcp://127.0.0.1:0?id=7&format={format}") as outlet:
        reader, writer = await asyncio.open_connection("127.0.0.1", re.search(r":(\d+)", outlet.url)[1])
        writer.write(pack_command(7, ask) + pack_command(7, Command.START))
        await play(source, outlet, speed=np.inf, duration_s=1)
    stream = await reader.read()
    writer.close()
    frames = Splitter().feed(stream)
    assert b"".join(frames) == stream
    (folder / "hex").write_text("".join(f"000000 {frame.hex(' ')}\n" for frame in frames))
    run([text2pcap, "-q", "-T", "4712,50000", folder / "hex", folder / "pcap"])
    return run([tshark, "-n", "-r", folder / "pcap", "-O", "synphasor"])


def run(command):
    return subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout


def numbers(pattern, text):
    """Snapshots × stations × the pattern's numbers."""
    return np.array(re.findall(pattern, text), float).reshape(30, 4, -1)


@pytest.mark.parametrize("ask", [Command.SEND_CFG2, Command.SEND_CFG3], ids=["cfg2", "cfg3"])
@pytest.mark.parametrize("format", FORMATS)
async def test_tshark_reads_the_simulated_values(format, ask, tmp_path):
    text = await dissect(simulation(), tmp_path, format, ask)
    true = dict(
        zip(QUANTITIES, simulation().record(1).values.reshape(30, 4, -1).transpose(2, 0, 1), strict=True)
    )
    is_float = format.startswith("float")

    assert text.count("[Checksum Status: Good]") == 31
    assert "Malformed" not in text
    assert re.findall(r'Station: "(\w+)', text) == ["G1", "G2", "G3", "G4"] * 30
    assert text.count("Nov 14, 2023 22:13:20") == 30
    ticks = [int(count) for count in re.findall(r"Fraction of second \(raw\): (\d+)", text)]
    assert ticks[1:] == [round(k * 1e6 / 30) for k in range(30)]

    frequency = numbers(rf"[Aa]ctual frequency(?: value)?: {NUMBER}", text)[..., 0]
    assert np.ptp(true["freq"]) > 0.05
    assert frequency == pytest.approx(true["freq"], abs=1e-4 if is_float else 6e-4)
    volts, amperes = (numbers(rf'Phasor #\d: "{name} *", +{NUMBER}[VA] ∠ *{NUMBER}', text) for name in "VI")
    assert volts[..., 0] == pytest.approx(true["vm"] * VOLTS, abs=0.05 if is_float else 4)
    assert volts[..., 1] == pytest.approx(true["va"], abs=0.001 if is_float else 0.004)
    assert amperes[..., 0] == pytest.approx(true["im"] * 1e6 / (3 * VOLTS), abs=0.002 if is_float else 0.2)
    assert amperes[..., 1] == pytest.approx(true["ia"], abs=0.001 if is_float else 0.01)
    for power in "pq":
        values = numbers(rf'Analog value #\d: "{power.upper()} *", +{NUMBER}', text)[..., 0]
        assert values == pytest.approx(true[power], abs=0.001 if is_float else 0.5)


async def test_tshark_sees_a_dead_pmu_and_a_lost_lock_in_stat(tmp_path):
    text = await dissect(simulation(faults.DeadPmu("G4"), faults.LostLock("G1")), tmp_path)
    assert re.findall(r"(\d\d)\.\. \.{4} \.{4} \.{4} = Data error", text) == ["00", "00", "00", "10"] * 30
    assert re.findall(r"(\d)\. \.{4} \.{4} \.{4} = Time synchronized", text) == ["1", "0", "0", "0"] * 30
