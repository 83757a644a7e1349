"""The sizes that matter in each signal, and the units that an operator knows."""

from typing import NamedTuple

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.signals import POWER, VOLTAGE, Signals
from modewatch.kernels import kernel
from modewatch.model.block import Flags, Floats, Ints
from modewatch.model.channels import matching
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations.narrowband import TINY

SECOND_STATION = 0.25  # of the least level: so much elsewhere shows that the grid swings, not one load
BY_ANGLE_HZ = 2.0  # a faster swing of frequency moves the angle ever less, and is judged by that
GOVERNOR_HZ = 0.045  # under this, the frequency of any grid wanders by tens of mHz
GOVERNOR_LEVELS = (2, 2, 4)  # so there the levels are these multiples of the critical one
CURRENT_SHARE = 10  # a current swings so many times more than a voltage, each beside its own size

BANDS_HZ = {"governor": (0.0, 0.15), "inter_area": (0.15, 1.0), "local": (1.0, 5.0), "fast": (5.0, np.inf)}
MW_PER = {"MW": 1.0, "kW": 1e-3, "W": 1e-6}
WATTS_FROM = 1e5  # no terminal carries so many MW
VOLTS_FROM, KILOVOLTS_FROM = 2000.0, 2.0  # no grid has so many kV, nor so many per unit
UNITS = {"freq": "mHz", "va": "mHz", "vm": "%", "im": "%", "p": "MW", "q": "Mvar"}


class Scales(NamedTuple):
    """For each signal. All are NaN where its unit is unknown."""

    per_unit: Floats
    """From the ring's numbers to mHz, per cent or MW."""
    levels: Floats
    """Least, warning and critical × signals, in the ring's numbers."""


def scales(buffers: SignalBuffers, settings: ZoneSettings) -> Scales:
    signals, kinds = buffers.signals, (settings.size_mhz, settings.size_voltage_pct, settings.size_mw)
    limits = np.array([(own.least, own.warning, own.critical) for own in kinds], float)
    megawatts = _megawatts(signals, buffers.levels, settings)
    per_unit, levels = np.empty(len(signals.kinds)), np.empty((3, len(signals.kinds)))
    layout = signals.kinds, signals.in_hertz, signals.measured
    if not _scale(np.ascontiguousarray(buffers.levels), *layout, *megawatts, limits, per_unit, levels):
        # A current counts only where nothing better is measured.
        currents = signals.quantities == "im"
        per_unit[currents] = 100 / np.maximum(np.abs(buffers.levels[currents]), TINY)
        sizes = settings.size_voltage_pct
        levels = CURRENT_SHARE * np.c_[[sizes.least, sizes.warning, sizes.critical]] / per_unit
    return Scales(per_unit, levels)


def levels_at(scales: Scales, frequency_hz: float, buffers: SignalBuffers) -> Floats:
    """The zone's levels for a swing of that frequency."""
    if frequency_hz < GOVERNOR_HZ:
        return np.outer(GOVERNOR_LEVELS, scales.levels[2])
    return scales.levels * np.where(buffers.signals.in_hertz, max(frequency_hz / BY_ANGLE_HZ, 1), 1)


def with_limits(
    levels: Floats, frequency_hz: float, buffers: SignalBuffers, settings: ZoneSettings
) -> Floats:
    """The levels at one frequency, where the user has set limits for single channels."""
    for limit in settings.amplitude_limits:
        low_hz, high_hz = BANDS_HZ[limit.band]
        if low_hz <= frequency_hz < high_hz:
            own, levels = matching(buffers.signals.names, limit.channels), levels.copy()
            rms = np.array([[limit.warning_rms], [limit.warning_rms], [limit.critical_rms or np.inf]])
            levels[:, own] = np.sqrt(2) * rms / np.abs(buffers.to_channel_units(frequency_hz)[own])
    return levels


def concern(sizes: Floats, levels: Floats, signals: Signals) -> Floats:
    """For each signal, how many times the size that matters. In a zone of unknown units, any swing does."""
    return _concern(sizes, levels, signals.station_numbers, signals.powers)


def megawatts_per_unit(signals: Signals, levels: Floats, settings: ZoneSettings) -> Floats:
    """For each signal that is a power. One from phasors takes the voltage as that of a phase."""
    measured, derived = _megawatts(signals, levels, settings)
    return np.where(np.arange(len(levels)) < signals.measured, measured, derived)


def _megawatts(signals: Signals, levels: Floats, settings: ZoneSettings) -> tuple[float, float]:
    """In one unit of a measured power, and of one from phasors."""

    def highest(columns: Ints) -> float:
        return np.fmax.reduce(np.abs(levels[columns]), initial=0) if len(columns) else 0.0

    power_unit = settings.power_unit or ("W" if highest(signals.measured_powers) > WATTS_FROM else "MW")
    voltage, unit = highest(signals.power_voltages), settings.voltage_unit
    if unit is None and voltage > VOLTS_FROM:
        unit = "V"
    elif unit is None and voltage > KILOVOLTS_FROM and len(set(signals.stations[signals.power_voltages])) > 1:
        unit = "kV"  # at one site, 230 is as likely a socket's volts as a grid's kilovolts
    return MW_PER[power_unit], {"V": 3e-6, "kV": 3e-3, None: np.nan}[unit]


@kernel("f8[::1], i8[::1], b1[::1], i8, f8, f8, f8[:, ::1], f8[::1], f8[:, ::1]", brief=True)
def _scale(
    values: Floats,
    kinds: Ints,
    in_hertz: Flags,
    measured: int,
    measured_mw: float,
    derived_mw: float,
    limits: Floats,
    per_unit: Floats,
    levels: Floats,
) -> bool:
    """Fills the two arrays of `Scales`, and says whether any unit is known."""
    is_any_known = False
    for c in range(len(kinds)):
        per_unit[c] = 1000 if in_hertz[c] else np.nan
        if kinds[c] == VOLTAGE:
            per_unit[c] = 100 / (TINY if abs(values[c]) < TINY else abs(values[c]))
        elif kinds[c] == POWER:
            per_unit[c] = measured_mw if c < measured else derived_mw
        for grade in range(len(levels)):
            levels[grade, c] = limits[kinds[c], grade] / per_unit[c]
        is_any_known |= not np.isnan(per_unit[c])
    return is_any_known


@kernel("f8[::1], f8[:, ::1], i8[::1], b1[::1]", brief=True)
def _concern(sizes: Floats, levels: Floats, stations: Ints, powers: Flags) -> Floats:
    has_units, is_wide, swinging = False, False, -1
    for c in range(len(sizes)):
        has_units |= not np.isnan(levels[0, c])
        if sizes[c] / levels[0, c] >= SECOND_STATION:
            is_wide, swinging = is_wide or 0 <= swinging != stations[c], stations[c]
    shares = np.empty(len(sizes))
    for c in range(len(sizes)):
        share = sizes[c] / levels[0 if is_wide or powers[c] else 1, c] if has_units else 1.0 * (sizes[c] > 0)
        shares[c] = share if share > 0 else 0.0
    return shares
