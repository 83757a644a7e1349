"""Rai's (2017) detrending filter, and the random decrement signature (sections 4.2.1 and 4.2.3)."""

import numpy as np

from modewatch.estimators.matrices import covariances
from modewatch.model.block import Floats

HALF_WINDOW = 50  # two cycles of the slowest mode to a window
TRIGGER_SIGMAS = 0.6
LAGS = 40


def without_trend(samples: Floats) -> Floats:
    """Each half window less the mean of the two windows that overlap on it (eq. 4.1)."""
    starts = np.arange(0, len(samples), HALF_WINDOW)
    counts = np.diff(starts, append=len(samples))
    sums = np.add.reduceat(samples, starts)
    means = (sums[:-1] + sums[1:]) / (counts[:-1] + counts[1:])[:, None]
    means = np.concatenate([means[:1], means, means[-1:]])
    return samples - np.repeat((means[:-1] + means[1:]) / 2, counts, axis=0)


def signature(samples: Floats) -> Floats:
    """The mean of what follows a sample beyond the trigger level: lags × channels × triggering channels.

    What follows a negative one counts with its sign turned. Lag 0 holds the meters' noise, and is left out.
    """
    triggers = np.sign(samples) * (np.abs(samples) >= TRIGGER_SIGMAS * samples.std(axis=0))
    return covariances(samples, triggers, LAGS + 1)[1:] / np.maximum(np.abs(triggers).mean(axis=0), 1e-9)
