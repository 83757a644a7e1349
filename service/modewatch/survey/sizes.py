"""How large a zone's swings usually are, and the size levels that suit that."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.model.messages import Modes
from modewatch.model.settings.zone import SizeLevels, ZoneSettings
from modewatch.oscillations.levels import GOVERNOR_HZ, concern, levels_at, scales
from modewatch.oscillations.narrowband import hold_s
from modewatch.oscillations.probing import probe

UNITS = {"size_mhz": "mHz", "size_voltage_pct": "%", "size_mw": "MW"}
BINS_A_DECADE = 20
SMALLEST = 1e-6  # stands for no swing at all
STANDING_MARGIN = 1.5  # a line that is always there stays listed. A steady one wavers by far less than this
USUAL_MARGIN = 4.0  # a mode that random loads drive is four times its median size once in 65,000 looks
STEP = 2.0  # the least ratio from one level to the next, once the lower has been raised

Spreads = dict[str, dict[int, float]]
"""For each setting, as `usual` and `standing`: the seconds spent in each bin of sizes."""


class SizeAdvice(NamedTuple):
    setting: str
    usual: float
    """The median size of the largest mode or swing."""
    rare: float
    """What it exceeds for one per cent of the time."""
    standing: float
    """The median size of the largest steady swing that is no mode, as far as it counts towards `least`."""
    levels: SizeLevels


def measure(buffers: SignalBuffers, settings: ZoneSettings, latest: Modes, seconds: float) -> Spreads:
    """At the frequencies that the monitor lists, and in the monitor's own way."""
    signals, scale = buffers.signals, scales(buffers, settings)
    usual, standing = np.zeros((2, len(signals.names)))
    listed = [(mode.frequency_hz, False) for mode in latest.modes]
    for hz, is_line in listed + [(own.frequency_hz, own.cause != "natural") for own in latest.oscillations]:
        if hz >= GOVERNOR_HZ:  # slower swings have levels of their own
            swing, levels = probe(buffers.stretch(hz, hold_s(hz)), hz), levels_at(scale, hz, buffers)
            usual = np.fmax(usual, np.abs(swing.phasors) / levels[0])
            standing = np.fmax(standing, is_line * concern(swing.sustained, levels, signals))
    spreads = {}
    for setting, own in zip(UNITS, (signals.in_hertz, signals.voltages, signals.powers), strict=True):
        if (own := own & np.isfinite(scale.per_unit)).any():
            for name, shares in (("usual", usual), ("standing", standing)):
                size = max(shares[own].max() * getattr(settings, setting).least, SMALLEST)
                spreads[f"{setting} {name}"] = {round(BINS_A_DECADE * math.log10(size)): seconds}
    return spreads


def merged(parts: Iterable[Spreads]) -> Spreads:
    whole: dict[str, Counter[int]] = {}
    for part in parts:
        for key, spread in part.items():
            whole.setdefault(key, Counter()).update(spread)
    return {key: dict(spread) for key, spread in whole.items()}


def advise(spreads: Spreads, zone: ZoneSettings, least_s: float) -> list[SizeAdvice]:
    """By medians, so that events teach nothing. No level is lowered: only a study can tell what harms."""
    advice = []
    for setting in UNITS:
        if sum((spread := spreads.get(f"{setting} usual", {})).values()) < least_s:
            continue
        usual, standing = _quantile(spread, 0.5), _quantile(spreads[f"{setting} standing"], 0.5)
        now: SizeLevels = getattr(zone, setting)
        least = max(now.least, _rounded(STANDING_MARGIN * standing))
        warning = max(now.warning, _rounded(USUAL_MARGIN * usual), STEP * least * (least > now.least))
        critical = max(now.critical, STEP * warning * (warning > now.warning))
        levels = SizeLevels(least=least, warning=warning, critical=critical)
        advice.append(SizeAdvice(setting, usual, _quantile(spread, 0.99), standing, levels))
    return advice


def _quantile(spread: dict[int, float], share: float) -> float:
    bins = sorted(spread)
    seconds = np.cumsum([spread[own] for own in bins])
    size = 10 ** (bins[np.searchsorted(seconds, share * seconds[-1])] / BINS_A_DECADE)
    return size if size > 2 * SMALLEST else 0.0


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")
