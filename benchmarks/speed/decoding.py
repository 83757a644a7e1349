"""One data frame of 50 PMUs, from its bytes to scaled numbers, checksum included."""

import numpy as np
from pyc37.frame import CommonFrame

from benchmarks.speed.row import Row, best_s
from modewatch.c37118.config import Analog, Config, Digital, Phasor, Pmu
from modewatch.c37118.config_frames import pack_config
from modewatch.c37118.encoder import Encoder
from modewatch.c37118.frames import VERSION_2005
from modewatch.c37118.receiver import Receiver
from modewatch.c37118.splitter import Splitter

PMUS = 50


def measure() -> list[Row]:
    phasors, analogs = (Phasor("V"), Phasor("I", is_current=True)), (Analog("P"), Analog("Q"))
    pmus = tuple(Pmu(f"S{number}", number, phasors, analogs, (Digital(),)) for number in range(1, PMUS + 1))
    config, rng = Config(7, pmus, 50, version=VERSION_2005), np.random.default_rng(0)
    values = rng.uniform(1e3, 2e5, 2 * PMUS) * np.exp(1j * rng.uniform(-3, 3, 2 * PMUS))
    (described,) = pack_config(config, second=1_700_000_000)
    # pyc37 takes a float FREQ for a deviation, and refuses 50 Hz. So both get one that it admits.
    (frame,) = Encoder(config).encode(1_700_000_000.5, 30, values, analogs=rng.uniform(0, 900, 2 * PMUS))

    splitter, receiver = Splitter(), Receiver()
    receiver.take([described])
    their_config = CommonFrame.convert2frame(described)

    def ours() -> np.ndarray:
        return receiver.take(splitter.feed(frame))[0].values

    def theirs() -> list[dict]:
        return CommonFrame.convert2frame(frame, their_config).get_measurements()["measurements"]

    read = [[*np.ravel(np.array(pmu["phasors"]) * [1, 180 / np.pi]), *pmu["analog"]] for pmu in theirs()]
    np.testing.assert_allclose(ours().reshape(PMUS, -1)[:, 2:], read, rtol=1e-9)
    our_s, their_s = best_s(ours, calls=2000), best_s(theirs, calls=20)
    result = f"{their_s / our_s:.0f} times faster; the same phasors and analog values"
    return [
        Row(
            f"decoding a {PMUS}-PMU frame",
            "pyc37",
            f"{our_s * 1e6:.0f} µs",
            f"{their_s * 1e6:,.0f} µs",
            result,
        )
    ]
