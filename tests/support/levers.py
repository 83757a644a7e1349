"""Days of flows and estimates whose true slopes are known, without the samples."""

import numpy as np
from scipy.signal import lfilter

from modewatch.advice.lessons import Lessons
from modewatch.model.settings.advice import LearnedLever, LearnedMode
from tests.support.findings import mode_of

WINDOW_S = 600.0


def wandering(rng, lessons, flows, memory=0.7):
    """In MW, with a daily cycle that all share."""
    own = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(lessons, flows)), axis=0)
    daily = np.sin(2 * np.pi * (np.arange(lessons)[:, None] / 144 + rng.random()))
    return (600 + 80 * own + 60 * daily * rng.normal(size=flows)).astype(np.float32)


def estimates(rng, flows_mw, slopes, drift_pct=0.3):
    """`slopes` are points for 100 MW, by column."""
    drift = drift_pct * lfilter([0.3], [1, -0.95], rng.normal(size=len(flows_mw)))
    effects = sum(slope * (flows_mw[:, column] - 600.0) / 100 for column, slope in slopes.items())
    return 8 + effects + drift + 0.6 * rng.normal(size=len(flows_mw))


def names(count):
    return tuple(f"G{number}.p" for number in range(count))


def taught(flows_mw, damping_pct, lessons=None, mode=None, start=0.0):
    lessons, mode = lessons or Lessons(), mode or mode_of(7, 9)
    for row, pct in enumerate(damping_pct):
        time, modes = start + WINDOW_S * (row + 1), {mode.id: mode}
        lessons.add(time, WINDOW_S, names(flows_mw.shape[1]), flows_mw[row], modes, {mode.id: pct})
    return lessons


def lever(channel, slope, **more):
    usual = {"std_per_100_mw": 0.05, "usual_mw": 600, "seen_mw": (450, 750)}
    return LearnedLever(channel=channel, pct_per_100_mw=slope, **usual | more)


def learned(*levers, **more):
    usual = {"frequency_hz": 0.6, "usual_pct": 7, "scatter_pct": 0.3, "hours": 24}
    return LearnedMode(levers=list(levers), **usual | more)
