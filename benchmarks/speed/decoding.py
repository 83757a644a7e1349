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

PMUS, CALLS, ROUNDS = 50, 2000, 5


def measure() -> list[Row]:
    phasors, analogs = (Phasor("V"), Phasor("I", is_current=True)), (Analog("P"), Analog("Q"))
    pmus = tuple(Pmu(f"S{number}", number, phasors, analogs, (Digital(),)) for number in range(1, PMUS + 1))
    config, rng = Config(7, pmus, 50, version=VERSION_2005), np.random.default_rng(0)
    values = rng.uniform(1e3, 2e5, 2 * PMUS) * np.exp(1j * rng.uniform(-3, 3, 2 * PMUS))
    (described,) = pack_config(config, second=1_700_000_000)
    # pyc37 takes a float FREQ for a deviation, and refuses 50 Hz. So both get one that it admits.
    times = 1_700_000_000.5 + np.arange(1 + ROUNDS * CALLS) / 50  # ours checks that the stamps go on
    frames = Encoder(config).encode(times, 30, values, analogs=rng.uniform(0, 900, 2 * PMUS))
    frame, stream = frames[0], iter(frames)

    splitter, receiver = Splitter(), Receiver()
    receiver.take([described])
    their_config = CommonFrame.convert2frame(described)

    def ours() -> np.ndarray:
        return receiver.take(splitter.feed(next(stream)))[0].values

    def theirs() -> tuple[list, ...]:
        """Each getter once. Its `get_measurements` calls them all for each PMU, and is far slower."""
        data = CommonFrame.convert2frame(frame, their_config)
        return data.get_phasors(), data.get_analog(), data.get_freq(), data.get_dfreq(), data.get_stat()

    by_pmu = zip(*theirs()[:2], strict=True)
    read = [[*np.ravel(np.array(polar) * [1, 180 / np.pi]), *analog] for polar, analog in by_pmu]
    np.testing.assert_allclose(ours().reshape(PMUS, -1)[:, 2:], read, rtol=1e-9)
    our_s, their_s = best_s(ours, CALLS, ROUNDS), best_s(theirs, CALLS // 20, ROUNDS)
    result = f"{their_s / our_s:.0f} times faster; the same phasors and analog values"
    return [
        Row(
            f"decoding a {PMUS}-PMU frame",
            "pyc37, by its getters",
            f"{our_s * 1e6:.0f} µs",
            f"{their_s * 1e6:,.0f} µs",
            result,
        )
    ]
