"""Which of a zone's signals a band's modes are estimated from."""

import numpy as np

from modewatch.conditioning.bands import Band
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.signals import Signals
from modewatch.model.block import Ints
from modewatch.model.channels import mode_channels
from modewatch.oscillations.following import MIN_COVER
from modewatch.oscillations.levels import Scales
from modewatch.oscillations.liveliest import liveliest
from modewatch.oscillations.narrowband import HOLD_S, TINY
from modewatch.oscillations.peaks import HANN_POWER, power_spectrum

GROUP_RATIO = 1.12  # a group of bins is about as wide as the peak of a healthy mode
BUMP_SIGMAS = 5.0  # over the groups two further to either side, which noise alone does not reach
FAINT = 0.1  # of the least size that matters: a turbine's shaft always rings more faintly
MOST_FAST_SIGNALS = 24


def choose(band: Band, buffers: SignalBuffers, scales: Scales, has_mode: bool = False) -> tuple[Ints, Ints]:
    """The signals that shapes are given for, and those of them that are whole enough to estimate from.

    A band that `has_mode` needs no bump: a healthy mode's is too broad to show in every short spectrum.
    """
    signals = buffers.signals
    latest = band.ring.last(round(HOLD_S / 3 * band.rate_hz))[:, : signals.measured]
    living = np.flatnonzero(np.isfinite(latest).any(axis=0))
    chosen = living[mode_channels([signals.names[index] for index in living])] if len(living) else living
    if band.name == "fast" and len(living):
        # A converter's mode shows in voltage and power first.
        living = liveliest(buffers, np.union1d(chosen, living[~signals.in_hertz[living]]))
        chosen = _with_bumps(living, band, scales, signals, 0.0 if has_mode else BUMP_SIGMAS)
    if not len(chosen):
        return chosen, chosen
    present = np.zeros(signals.measured)
    present[living] = np.isfinite(band.window.take(living, axis=1)).mean(axis=0)
    whole = chosen[present[chosen] >= MIN_COVER**2 * present.max()]
    return chosen, whole if len(whole) else chosen[present[chosen] >= MIN_COVER**2 * present[chosen].max()]


def _with_bumps(columns: Ints, band: Band, scales: Scales, signals: Signals, least_sigmas: float) -> Ints:
    """Those with the clearest bumps in their spectra. None if no signal has one that is worth a fit."""
    samples = band.ring.last(round(2 * HOLD_S * band.rate_hz))[:, columns]
    first, last = np.array([band.low_hz / GROUP_RATIO**2, band.high_hz]) * len(samples) / band.rate_hz
    edges = np.unique(
        np.geomspace(first, last, round(np.log(last / first) / np.log(GROUP_RATIO))).astype(int)
    )
    counts, groups = np.diff(edges), np.arange(len(edges) - 1)
    sums = np.add.reduceat(power_spectrum(samples), edges, axis=1)[:, :-1]
    levels = np.log(sums / counts + TINY)
    beside = levels.take(groups - 2, axis=1, mode="clip") + levels.take(groups + 2, axis=1, mode="clip")
    sigmas = (levels - beside / 2) * np.sqrt(counts / 2)
    sizes = np.sqrt(sums / HANN_POWER) / len(samples) / np.sin(np.pi * edges[1:] / len(samples))
    # As for any swing, one station's frequency or voltage matters only from the warning level.
    least = np.where(signals.powers | signals.station_numbers.any(), scales.levels[0], scales.levels[1])
    sigmas[sizes < FAINT * least[columns, None]] = 0
    clearest = sigmas.max(axis=1)
    if clearest.max() <= least_sigmas:
        return columns[:0]
    return np.sort(columns[np.argsort(-clearest)[:MOST_FAST_SIGNALS]])
