"""The powers that the monitor works out from a recording's phasors."""

from collections.abc import Mapping

import numpy as np

from modewatch.conditioning.signals import Signals
from modewatch.model.block import Block, Floats
from modewatch.model.channels import matching
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations.levels import megawatts_per_unit


def powers_of(paired: Block, times: Floats, zones: Mapping[str, ZoneSettings]) -> Block:
    """`paired` is as the monitor takes it. Where the voltage's unit is unknown, a power is `vm · im`."""
    signals = Signals(paired.channels)
    signals = Signals(paired.channels, signals.dead_voltages(paired.values))
    values, derived = signals.of(paired.values), signals.names[signals.measured :]
    levels, megawatts = usual_levels(values), np.full(len(signals.names), np.nan)
    for zone in [ZoneSettings(), *zones.values()]:
        own = [
            at + signals.measured for at in matching([f"{name[:-2]}.im" for name in derived], zone.channels)
        ]
        megawatts[own] = megawatts_per_unit(signals, levels, zone)[own]
    powers = (values * np.nan_to_num(megawatts, nan=1.0))[:, signals.measured :]
    if len(times) != len(paired):  # a compressed export has had its rows filled in
        powers = powers[np.searchsorted(paired.times, times).clip(max=len(paired) - 1)]
    return Block(derived, times, powers)


def usual_levels(values: Floats) -> Floats:
    """Each column's median, or NaN if it has no sample."""
    levels, has_samples = np.full(values.shape[1], np.nan), np.isfinite(values).any(axis=0)
    levels[has_samples] = np.nanmedian(values[:, has_samples], axis=0)
    return levels
