"""Where each number stands in a data frame (IEEE C37.118.2-2011, 6.3), as tables for encoder and decoder."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from modewatch.c37118.config import Config, number_bytes
from modewatch.c37118.frames import HEAD

# What one step of an integer is worth. An integer FREQ counts from the nominal frequency.
STEPS_PER_HZ, STEPS_PER_HZ_PER_S, STEPS_PER_RAD = 1000, 100, 10_000
MISSING_INTEGER = -32768

# Bits of a PMU's STAT word.
STAT_INVALID = 0xC000  # error, test mode, or filled in by a concentrator
STAT_SYNC_LOST = 0x2000
STAT_SORTED_BY_ARRIVAL = 0x1000
STAT_CONFIG_CHANGE = 0x0400
STAT_TIME_ERROR = 0x01C0
STAT_UNLOCKED_FOR = 0x0030

# `at` is a byte's position in the frame, and `pmu` a row of the PMUs' table.
PMU = np.dtype([("stat_at", "i4"), ("at", "i4"), ("is_float", "?"), ("nominal_hz", "f8")], align=True)
PHASOR = np.dtype(
    [
        ("pmu", "i4"),
        ("at", "i4"),
        ("is_float", "?"),
        ("is_polar", "?"),
        ("is_current", "?"),
        ("scale", "f8"),
        ("offset_rad", "f8"),
    ],
    align=True,
)
ANALOG = np.dtype(
    [("pmu", "i4"), ("at", "i4"), ("is_float", "?"), ("scale", "f8"), ("offset", "f8")], align=True
)


@dataclass(frozen=True)
class Layout:
    """The tables of one configuration, each with a row for a PMU or a channel."""

    pmus: NDArray[np.void]
    phasors: NDArray[np.void]
    analogs: NDArray[np.void]
    digitals_at: NDArray[np.int64]


def lay_out(config: Config) -> Layout:
    pmus, phasors, analogs, digitals_at = [], [], [], []
    at = HEAD.size
    for index, pmu in enumerate(config.pmus):
        form, stat_at = pmu.format, at
        at += 2
        for phasor in pmu.phasors:
            kind = (form.float_phasors, form.polar, phasor.is_current)
            phasors.append((index, at, *kind, phasor.scale, phasor.offset_rad))
            at += 2 * number_bytes(form.float_phasors)
        pmus.append((stat_at, at, form.float_frequency, pmu.nominal_hz))
        at += 2 * number_bytes(form.float_frequency)
        for analog in pmu.analogs:
            analogs.append((index, at, form.float_analogs, analog.scale, analog.offset))
            at += number_bytes(form.float_analogs)
        for _ in pmu.digitals:
            digitals_at.append(at)
            at += 2
    return Layout(
        np.array(pmus, PMU),
        np.array(phasors, PHASOR),
        np.array(analogs, ANALOG),
        np.array(digitals_at, np.int64),
    )
