"""Signals whose modes are known exactly."""

import numpy as np
from scipy.signal import lfilter

FREQUENCY_HZ = np.array([0.4, 1.1])
DAMPING_PCT = np.array([5.0, 4.0])
SHAPES = np.array([[1, -0.6, 0.3j], [0.2, 0.5, -1]])


def pole(frequency_hz, damping_pct):
    return 2 * np.pi * frequency_hz * (1j - damping_pct / np.sqrt(1e4 - damping_pct**2))


def ringdown(seconds=20, rate_hz=30, noise=0.005, seed=0):
    time = np.arange(round(seconds * rate_hz)) / rate_hz
    clean = (np.exp(np.outer(time, pole(FREQUENCY_HZ, DAMPING_PCT))) @ SHAPES).real
    return clean + noise * np.random.default_rng(seed).normal(size=clean.shape)


def ambient(seconds=600, rate_hz=10, noise=0.1, seed=0):
    """Each mode has a peak swing of 1 in its largest channel."""
    rng, count = np.random.default_rng(seed), round(seconds * rate_hz)
    kicks = rng.normal(size=(2, count)) + 1j * rng.normal(size=(2, count))
    roots = np.exp(pole(FREQUENCY_HZ, DAMPING_PCT) / rate_hz)
    swings = np.column_stack([lfilter([1], [1, -root], own) for root, own in zip(roots, kicks, strict=True)])
    return (swings / swings.std(axis=0) @ SHAPES).real + noise * rng.normal(size=(count, 3))


def nearest(modes, frequency_hz):
    return min(modes, key=lambda mode: abs(mode.frequency_hz - frequency_hz))
