"""The sizes that matter in each signal, and the units that an operator knows."""

from typing import NamedTuple

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.signals import Signals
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
    per_unit = np.where(signals.voltages, 100 / np.maximum(np.abs(buffers.levels), TINY), np.nan)
    per_unit[signals.in_hertz] = 1000
    if signals.powers.any():
        np.copyto(per_unit, megawatts_per_unit(signals, buffers.levels, settings), where=signals.powers)
    levels = np.array([(own.least, own.warning, own.critical) for own in kinds]).T
    levels = levels.take(signals.voltages + 2 * signals.powers, axis=1) / per_unit
    if np.isnan(per_unit).all():  # a current counts only where nothing better is measured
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
    values = np.fmax(np.abs(levels), 0)
    measured = signals.powers[: signals.measured]
    in_watts = values[: signals.measured][measured].max(initial=0) > WATTS_FROM
    megawatts = np.full(len(values), MW_PER[settings.power_unit or ("W" if in_watts else "MW")])
    voltages = [t.vm for t in signals.terminals if t.p >= signals.measured]
    highest, unit = values[voltages].max() if voltages else 0, settings.voltage_unit
    if unit is None and highest > KILOVOLTS_FROM:
        # At one site, 230 is as likely a socket's volts as a grid's kilovolts.
        several = len(set(signals.stations[voltages])) > 1
        unit = "V" if highest > VOLTS_FROM else "kV" if several else None
    megawatts[signals.measured :] = {"V": 3e-6, "kV": 3e-3, None: np.nan}[unit]
    return megawatts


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
