"""Gives each physical mode one id, by its frequency and its shape together."""

import math
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from modewatch.conditioning.bands import Band, BandName
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.layout import carry
from modewatch.model.block import Complexes, Floats
from modewatch.modes.ambient import AmbientEstimator
from modewatch.modes.estimates import MAX_DAMPING_PCT, ModeEstimate, agreement, damping_pct, of_quantity
from modewatch.modes.recent import Change, RecentDamping
from modewatch.oscillations.narrowband import TINY, is_near, reach_hz
from modewatch.oscillations.oscillation import Oscillation
from modewatch.oscillations.stretches import MARGIN_STDS, Figure

STDS_95 = 1.96
FITS_TO_PUBLISH = 2
BIRTH_NATS = 12.0  # for its peak, to get an id: a model puts its poles where noise looks most like a peak
COAST_S = 75.0  # how long a mode that the fits miss is still published
REMEMBER_S = 1800.0  # and how long it would get its old id back
SENIORITY = 0.25  # of the largest cost: the lead of a mode that has long been there
SENIOR_FITS = 20
SIGNATURE_FITS = 80  # twenty minutes at least
MAX_TRACKS = 60
# The evidence that the damping has changed within the window, and that it has fallen.
# `python -m benchmarks.thresholds` gives the least that each may be, from stated rates of error.
CHANGED_NATS, FELL_NATS = 4.0, 1.8
FELL_AGAIN_S = 900.0


@dataclass(eq=False)
class ModeTrack:
    """One physical mode, over the fits that have found it. Times are on the buffers' clock."""

    pole: complex
    """Over the whole window."""
    decay_std: float
    shape: Complexes
    """Over the tracker's signals, for a coordinate of unit variance. NaN for one that never showed it."""
    signature: Complexes
    """The shape over a longer time: two modes' shapes mix, and may swap, while their frequencies cross."""
    window_s: float
    seen_s: float
    fits: int = 0
    id: str = ""
    reference: str = ""
    """The signal that its phasor refers to, for life."""
    estimates: dict[str, complex] = field(default_factory=dict)
    """The pole that each estimator gives."""
    change: Change | None = None
    """The estimate from the last minutes, while it differs surely from the whole window's."""
    fell_s: float = -math.inf
    """When its damping was last seen to have fallen."""
    recent: RecentDamping | None = None
    band: BandName = "slow"
    """The one that last found it."""
    decays: list[tuple[float, float]] = field(default_factory=list)
    """The time and the decay of each fit in the band's memory, since the last change."""

    @property
    def s(self) -> complex:
        return self.change.s if self.change else self.pole

    @property
    def frequency_hz(self) -> float:
        return self.s.imag / (2 * np.pi)

    def average(self, memory_s: float) -> None:
        """Moves the last fit's decay towards the mean of those before, which rests on more data.

        It moves by one standard deviation at most, so that a slow change is not hidden. A fit that is further
        off than that, after a change has been seen, starts the mean anew.
        """
        decay = -self.pole.real
        self.decays = [own for own in self.decays if self.seen_s - own[0] <= memory_s] + [
            (self.seen_s, decay)
        ]
        shift = fmean(own for _, own in self.decays) - decay
        if self.change and abs(shift) > self.decay_std:
            self.decays = self.decays[-1:]
        elif shift:
            self.pole -= min(max(shift, -self.decay_std), self.decay_std)
            self.window_s += self.seen_s - self.decays[0][0]

    def heed(self, swing: Oscillation | None, now_s: float) -> None:
        """Takes the figures of its loud swing and the samples after it, until the window tells more."""
        if swing is None or swing.reading is None:
            return
        turn, since_s = math.tau * swing.frequency_hz, swing.stretches[-1].start_s
        decay = Figure(turn * swing.reading.damping, turn * swing.reading.damping_std)
        if swing.died_away_s and self.seen_s > (died_s := swing.died_away_s[1]):
            # A cure may go on after the swing has grown too small to show it.
            if self.recent and (later := self.recent.decay_over(now_s - died_s)):
                decay = decay.updated(later)
            own = Figure(-self.s.real, self.change.decay_std if self.change else self.decay_std)
            is_later = self.change and self.change.window_s < now_s - died_s
            if own.std < decay.std if own.agrees(decay) else is_later:
                return
        s, size = complex(-decay.value, turn), self.change.size if self.change else 1.0
        self.change = Change(s, decay.std, now_s - since_s, math.inf, size, self.pole)
        self.estimates["rrls"] = s

    @property
    def damping_ci_pct(self) -> tuple[float, float]:
        margin = (
            100
            * (MARGIN_STDS * self.change.decay_std if self.change else STDS_95 * self.decay_std)
            / abs(self.s)
        )
        return damping_pct(self.s) - margin, damping_pct(self.s) + margin


class ModeTracker:
    """Matches each fit's modes to the tracks, and follows each track's recent damping in between."""

    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        """The signals of the shapes. Those that are lost stay, since a phasor may refer to them."""
        self.tracks: list[ModeTrack] = []
        self.count = 0
        self.fitted_s = 0.0

    def published(self, now_s: float) -> list[ModeTrack]:
        shown = [track for track in self.tracks if track.id and now_s - track.seen_s <= COAST_S]
        return sorted(shown, key=lambda track: track.frequency_hz)

    def update(
        self, found: list[ModeEstimate], ambient: AmbientEstimator, band: Band, buffers: SignalBuffers
    ) -> None:
        from scipy.optimize import linear_sum_assignment  # here, as the import is slow

        assert ambient.components
        now_s = self.fitted_s = buffers.clock_s
        self._arrange(ambient.names, buffers)
        # Where two bands overlap, the slower has the longer window.
        taken = [
            track.frequency_hz for track in self.tracks if track.seen_s == now_s and track.band != band.name
        ]
        found = [mode for mode in found if not any(is_near(hz, mode.s.imag / math.tau) for hz in taken)]
        scales = carry(ambient.components.scales, ambient.names, self.names)
        shapes = np.array([estimate.shape for estimate in found]).reshape(
            len(found), ambient.components.count
        )
        shapes = carry(shapes @ ambient.components.loadings, ambient.names, self.names)

        costs, lasting = (self._costs(found, shapes, scales, lasting) for lasting in (False, True))
        costs = np.minimum(costs, lasting)
        seniority = SENIORITY * np.minimum([track.fits / SENIOR_FITS for track in self.tracks], 1)
        ranked = np.where(costs < 1, np.minimum(lasting, 2) - 2.01 - seniority[:, None], 0)
        pairs = {
            int(j): int(i) for i, j in zip(*linear_sum_assignment(ranked), strict=True) if costs[i, j] < 1
        }
        for track in self.tracks:
            track.recent = None if track.band == band.name else track.recent
        for index, (estimate, shape) in enumerate(zip(found, shapes, strict=True)):
            if index in pairs:
                self._follow(self.tracks[pairs[index]], estimate, shape, ambient, band)
            elif not any(costs[row, index] < 0.5 for row in pairs.values()):  # else one mode, seen twice
                self.tracks.append(
                    track := ModeTrack(estimate.s, estimate.decay_std, shape, shape, 0.0, now_s)
                )
                self._follow(track, estimate, shape, ambient, band)
        kept = [
            t
            for t in self.tracks
            if now_s - t.seen_s <= (REMEMBER_S if t.id else 0)
            or (t.band != band.name and now_s - t.seen_s < COAST_S)
        ]
        # A mode that has gone must not stay published beside the one that took its place.
        for row in set(range(len(costs))) - set(pairs.values()):
            if (costs[row] < 1).any():
                self.tracks[row].seen_s = min(self.tracks[row].seen_s, now_s - COAST_S - 1)
        self.tracks = sorted(kept, key=lambda track: -track.seen_s)[:MAX_TRACKS]

    def extend(self, band: BandName, new: int) -> None:
        """So many rows have come, which each mode's RRLS takes at the next review."""
        for track in self.tracks:
            if track.recent and track.band == band:
                track.recent.waiting += new

    def review(self, rows: dict[BandName, Floats], now_s: float) -> list[tuple[ModeTrack, Change]]:
        """Takes the figures since the last change, where that is sure. Returns what has just fallen."""
        fallen = []
        for track in self.tracks:
            if track.recent is None or now_s - track.seen_s > COAST_S:
                continue
            track.recent.update(rows[track.band])
            change = track.recent.change()
            track.estimates["rrls"] = change.s if change else track.recent.whole
            if change is None or not _is_same_mode(change.s, track.pole):
                track.change = None
                continue
            track.change = change if change.nats >= CHANGED_NATS / (2 if track.change else 1) else None
            if change.fall_nats >= FELL_NATS:
                if now_s - track.fell_s > FELL_AGAIN_S:
                    fallen.append((track, change))
                track.fell_s = now_s
        return fallen

    def _arrange(self, names: tuple[str, ...], buffers: SignalBuffers) -> None:
        still = {*buffers.signals.names, *(track.reference for track in self.tracks)}
        names = tuple(dict.fromkeys([*(name for name in self.names if name in still), *names]))
        for track in self.tracks:
            track.shape, track.signature = carry(np.array([track.shape, track.signature]), self.names, names)
        self.names = names

    def _costs(self, found: list[ModeEstimate], shapes: Complexes, scales: Floats, lasting: bool) -> Floats:
        """Tracks × estimates. Under 1 they may be one mode."""
        costs = np.zeros((len(self.tracks), len(found)))
        frequencies_hz = np.array([estimate.s.imag for estimate in found]) / (2 * np.pi)
        usable = np.isfinite(shapes).all(axis=0) & (scales > 0)
        for row, track in enumerate(self.tracks):
            shape = track.signature if lasting else track.shape
            both = usable & np.isfinite(shape)
            alike = agreement(shape[None, both] / scales[both], shapes[:, both] / scales[both])[0]
            own_hz = track.pole.imag / (2 * np.pi)
            reach_hz = min(0.04 + 0.1 * own_hz, own_hz / 3)
            costs[row] = np.abs(frequencies_hz - own_hz) / reach_hz + (1 - alike) / 0.5
        return costs

    def _reference(self, shape: Complexes, ambient: AmbientEstimator) -> str:
        """The largest signal of the quantity in which the mode stands out most."""
        assert ambient.components
        scales = carry(ambient.components.scales, ambient.names, self.names)
        clearest = self.names[int(np.nanargmax(np.abs(shape) / (scales + TINY)))]
        return self.names[int(np.nanargmax(np.abs(of_quantity(shape, self.names, clearest))))]

    def _follow(
        self,
        track: ModeTrack,
        estimate: ModeEstimate,
        shape: Complexes,
        ambient: AmbientEstimator,
        band: Band,
    ) -> None:
        track.band, rate_hz = band.name, band.rate_hz
        lost = np.isnan(shape)
        if lost.any() and track.fits:  # these keep their place relative to the rest
            both = ~lost & np.isfinite(track.shape)
            old = track.shape[both]
            shape = np.where(lost, track.shape * np.vdot(old, shape[both]) / np.vdot(old, old), shape)
        track.pole, track.decay_std, track.shape, track.seen_s = (
            estimate.s,
            estimate.decay_std,
            shape,
            self.fitted_s,
        )
        track.window_s = float(np.isfinite(ambient.cleaned[:, 0]).sum() / rate_hz)
        track.average(band.memory_s)
        track.estimates = {"dmd" if ambient.dmd else "rrls": estimate.s}
        track.fits += 1
        old = np.where(np.isnan(track.signature), 0, track.signature)
        turn = np.exp(1j * np.angle(np.vdot(np.where(np.isnan(shape), 0, shape), old)))
        step = np.where(old == 0, 1, 1 / min(track.fits, SIGNATURE_FITS))
        track.signature = old + step * (turn * shape - old)
        if not track.id and track.fits >= FITS_TO_PUBLISH and estimate.peak_nats >= BIRTH_NATS:
            self.count += 1
            track.id, track.reference = f"m{self.count}", self._reference(shape, ambient)
        if track.id:  # each fit has its own filter, so the window goes through RRLS again
            track.recent = RecentDamping(estimate.filter, estimate.s, rate_hz, ambient.cleaned)


def _is_same_mode(s: complex, whole: complex) -> bool:
    """A force at another frequency leaks into a mode's coordinate, and looks like a change."""
    apart_hz = (abs(s.imag - whole.imag) + min(s.real, 0)) / math.tau
    return apart_hz <= reach_hz(whole.imag / math.tau) and damping_pct(s) <= 2 * MAX_DAMPING_PCT
