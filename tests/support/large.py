"""Messages for the tests of the bus and of history."""

import numpy as np

from modewatch.model.messages import Incident
from tests.support import examples


def large_modes(time=examples.NOON):
    """Of a zone of 1,000 PMUs: about 170 kB."""
    rng = np.random.default_rng(0)
    shapes = [
        {f"S{n}": (round(size / 1000, 4), 12.3) for n, size in enumerate(rng.permutation(1000))}
        for _ in "abc"
    ]
    return examples.modes(*(examples.mode(f"m{n}", shape=shape) for n, shape in enumerate(shapes)), time=time)


def incident(state="raised", **fields):
    alarm = examples.alarm(state, **fields)
    return Incident(alarms=[alarm.id], **alarm.model_dump(exclude={"type"}))
