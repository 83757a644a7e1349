"""One small recording, and ways to write it down."""

from datetime import UTC, datetime, timedelta

import numpy as np

CHANNELS = ("Malmö.freq", "Malmö.va", "Malmö.p", "OSLO.freq")
START = datetime(2024, 3, 15, 13, 59, 55)
STAMPS = [START + timedelta(milliseconds=100 * row) for row in range(120)]
TIMES = np.array([stamp.replace(tzinfo=UTC).timestamp() for stamp in STAMPS])
VALUES = (np.random.default_rng(0).normal(size=(120, 4)) * [0.01, 50, 5, 0.01] + [50, 0, 1234, 50]).round(4)


def iso(stamp):
    return stamp.isoformat(" ", "milliseconds")


def table(header=("time", *CHANNELS), separator=",", stamp=iso, number=str, values=VALUES):
    rows = [[stamp(at), *map(number, row.tolist())] for at, row in zip(STAMPS, values, strict=True)]
    return [separator.join(row) for row in ([header] if header else []) + rows]


def assert_is_the_recording(recording, channels=CHANNELS, times=TIMES, rtol=1e-12):
    assert sorted(recording.channels) == sorted(channels)
    np.testing.assert_allclose(recording.times, times, rtol=0, atol=1e-5)
    np.testing.assert_allclose(np.column_stack([recording[name] for name in channels]), VALUES, rtol=rtol)
