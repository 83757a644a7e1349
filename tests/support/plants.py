"""The two-area grid with one plant forced, as a concentrator would send it: volts and amperes in frames."""

from functools import cache

import numpy as np

from modewatch.c37118.config import Config, Phasor, Pmu
from modewatch.c37118.config_frames import pack_config
from modewatch.c37118.encoder import Encoder
from modewatch_sim import Forcing, Simulation, two_area
from tests.support.pmus import T0

STATIONS, SOURCE, FORCED_HZ, RATE_HZ = ("G1", "G2", "G3", "G4"), "G1", 1.6, 10


@cache
def forced_grid():
    """Times, and for each station its frequency, voltage and current."""
    block = Simulation(two_area(), [Forcing(SOURCE, FORCED_HZ, start_s=90)], rate_hz=RATE_HZ).record(200)
    freq, vm, va, p, q = (
        block.values[:, [block.channels.index(f"{station}.{quantity}") for station in STATIONS]]
        for quantity in ("freq", "vm", "va", "p", "q")
    )
    voltage = 230e3 * vm / vm.mean(axis=0) * np.exp(1j * np.radians(va))
    return T0 + np.arange(len(freq)) / RATE_HZ, freq, voltage, np.conj((p + 1j * q) * 1e6 / (3 * voltage))


def stream_file(path, phasors=lambda station, voltage, current: {"V1": voltage, "I1": current}, **fields):
    """`phasors` gives a station's by name, those of currents with an I. `fields` go to the encoder."""
    times, freq, voltage, current = forced_grid()
    own = [phasors(station, voltage[:, at], current[:, at]) for at, station in enumerate(STATIONS)]
    pmus = tuple(
        Pmu(station, at, tuple(Phasor(name, "I" in name) for name in named))
        for at, (station, named) in enumerate(zip(STATIONS, own, strict=True))
    )
    config = Config(7, pmus, RATE_HZ)
    values = np.column_stack([values for named in own for values in named.values()])
    frames = Encoder(config).encode(fields.pop("times", times), freq, values, **fields)
    path.write_bytes(b"".join([*pack_config(config), *frames]))
    return path
