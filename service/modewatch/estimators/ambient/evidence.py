"""Which poles are modes.

A model has poles for the noise too. Whatever the method, one counts only where the spectrum has a peak.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import get_window
from scipy.special import fdtri

from modewatch.model.block import Complexes, Floats

FLANK_WIDTHS = (2, 5)  # where a peak's surroundings are read, in half widths from it
FALSE_PEAK_CHANCE = 1e-4
TWIN_LIKENESS = 0.8
ALIAS_RATIO = 3.0
TWIN_WIDTHS = 1.5


@dataclass(frozen=True, eq=False)
class Peak:
    pole: complex
    shape: Complexes
    """Over the scaled channels, with the size of the mode's peak swing."""
    prominence: float
    """The power at the peak over that beside it."""
    power: Floats
    """The periodogram of the mix of channels that shows it best."""

    def overlaps(self, other: "Peak") -> bool:
        reach = TWIN_WIDTHS * (abs(self.pole.real) + abs(other.pole.real))
        return bool(abs(self.pole.imag - other.pole.imag) <= reach)


class Spectra:
    """The Fourier transforms against which poles are tested."""

    def __init__(self, scaled: Floats, series: Floats, full_rate: Floats, rate_hz: float) -> None:
        self.channels, self.series, self.full_rate = (
            _transform(x, len(scaled)) for x in (scaled, series, full_rate)
        )
        self.to_series = np.linalg.lstsq(scaled, series)[0]
        self.bin_rad_s = 2 * np.pi * rate_hz / len(scaled)

    def peak(self, pole: complex, shape: Complexes) -> Peak | None:
        count = self.series.shape[1]
        away = np.arange(len(self.series)) - pole.imag / self.bin_rad_s
        half = max(-pole.real / self.bin_rad_s, 1.5)
        inner = FLANK_WIDTHS[0] * half
        outer = max(FLANK_WIDTHS[1] * half, inner + 4 + 3 * count)
        top, beside = np.abs(away) <= half, (np.abs(away) > inner) & (np.abs(away) <= outer)
        if beside.sum() < 2 * count:
            return None
        # The mix of channels that passes this shape and the least of what surrounds it.
        around_it, pattern = self.series[beside].T @ self.series[beside].conj(), shape @ self.to_series
        mix = np.linalg.solve(around_it + 1e-9 * around_it.trace() * np.eye(count), pattern)
        power = np.abs(self.series @ (mix / (pattern.conj() @ mix)).conj()) ** 2
        sides = [power[side].mean() for side in (beside & (away < 0), beside & (away > 0)) if side.any()]
        floor = np.exp(np.log(np.array(sides) + 1e-300).mean())
        # Choosing the mix from the data spends degrees of freedom.
        free_top, free_beside = top.sum() + (count - 1) / 2, beside.sum() - (count - 1)
        chance = fdtri(2 * free_top, 2 * free_beside, 1 - FALSE_PEAK_CHANCE)
        needed = chance * (free_top / top.sum()) * (beside.sum() / free_beside)
        folded = np.sum(np.abs(self.channels[top]) ** 2) > ALIAS_RATIO * np.sum(
            np.abs(self.full_rate[top]) ** 2
        )
        if folded or power[top].mean() < needed * floor:
            return None
        # Within its half-power points lies half of a mode's power, and all of a line's.
        held = 2 / np.pi * np.arctan2(half * self.bin_rad_s, abs(pole.real))
        along = np.sum(np.abs(self.channels[top] @ shape.conj()) ** 2)
        size = np.sqrt(along * (1 - floor / power[top].mean() / 2) / held)
        return Peak(pole, shape * size, float(power[top].mean() / floor), power)

    def without_twins(self, peaks: list[Peak]) -> list[Peak]:
        """Of poles that share a peak and a shape, the one that describes the peak best."""
        kept: list[Peak] = []
        for peak in sorted(peaks, key=lambda peak: -peak.pole.real):
            twins = [other for other in kept if _are_twins(peak, other)]
            if all(self._fits_better(peak, other) for other in twins):
                kept = [*(other for other in kept if other not in twins), peak]
        return kept

    def _fits_better(self, peak: Peak, other: Peak) -> bool:
        """By Whittle's likelihood of a resonance over a flat floor."""
        turning = self.bin_rad_s * np.arange(len(peak.power))
        reach = 2 * (abs(peak.pole.real) + abs(other.pole.real)) + 4 * self.bin_rad_s
        near = np.abs(turning - (peak.pole.imag + other.pole.imag) / 2) <= reach
        power = (peak.power / peak.power[near].mean() + other.power / other.power[near].mean())[near]

        def misfit(pole: complex) -> float:
            half = max(-pole.real, self.bin_rad_s / 2)
            models = 1 / (1 + ((turning[near] - pole.imag) / half) ** 2) + np.geomspace(1e-4, 3, 20)[:, None]
            return np.min(np.log(models).mean(axis=1) + np.log((power / models).mean(axis=1)))

        return misfit(peak.pole) < misfit(other.pole)


def _transform(samples: Floats, slow_count: int) -> Complexes:
    """Up to the slow rate's Nyquist frequency. The squared sizes of a swing's bins add up to its peak's."""
    taper = get_window(("tukey", 0.1), len(samples))[:, None]
    return (
        2
        * np.fft.rfft(samples * taper, axis=0)[: slow_count // 2 + 1]
        / np.sqrt(len(taper) * np.sum(taper**2))
    )


def _are_twins(peak: Peak, other: Peak) -> bool:
    likeness = (
        abs(np.vdot(peak.shape, other.shape)) / np.linalg.norm(peak.shape) / np.linalg.norm(other.shape)
    )
    return peak.overlaps(other) and bool(likeness > TWIN_LIKENESS)
