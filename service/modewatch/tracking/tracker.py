"""Gives each physical mode one id, by its frequency and its shape together."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from modewatch.conditioning.history import History
from modewatch.conditioning.layout import carry
from modewatch.model.block import Complexes, Floats
from modewatch.tracking.ambient import Ambient
from modewatch.tracking.recent import Change, best_change
from modewatch.tracking.sightings import MAX_DAMPING_PCT, WIDENING, Sighting, agreement

FITS_TO_PUBLISH = 2
COAST_S = 60.0  # how long a mode that the fits miss is still published
REMEMBER_S = 1800.0  # and how long it would get its old id back
SENIORITY = 0.25  # of the largest cost: the lead of a mode that has long been there
SENIOR_FITS = 20
SIGNATURE_FITS = 80  # twenty minutes
MAX_TRACKS = 60
RISE_DOUBT = 0.3  # once a large swing has died, what is left is partly noise, which reads as more damping
MOST_SHIFT = 0.2  # of the frequency, in a recent estimate of the same mode
# The evidence, in nats, that the damping has changed within the window.
WATCH_NATS, CHANGED_NATS, STILL_CHANGED_NATS = 3.0, 8.0, 4.0


@dataclass(eq=False)
class Track:
    sighting: Sighting
    shape: Complexes
    """Over the tracker's signals, for a coordinate of unit variance. NaN for one that never showed it."""
    signature: Complexes
    """The shape over a longer time: two modes' shapes mix, and may swap, while their frequencies cross."""
    window_s: float
    seen_s: float
    fits: int = 1
    id: str = ""
    reference: str = ""
    """The signal that its phasor refers to, for life."""
    evidence: float = 0.0
    change: Change | None = None
    """The estimate from the last minutes, while it differs surely from the whole window's."""

    @property
    def s(self) -> complex:
        return (self.change or self.sighting).s

    @property
    def frequency_hz(self) -> float:
        return self.s.imag / (2 * np.pi)

    @property
    def damping_pct(self) -> float:
        return -100 * self.s.real / abs(self.s)

    @property
    def damping_ci_pct(self) -> tuple[float, float]:
        std = self.sighting.decay_std
        if self.change:
            rise = max(self.sighting.s.real - self.change.s.real, 0)
            std = math.hypot(WIDENING["dmd"] * self.change.decay_std, RISE_DOUBT * rise)
        margin = 196 * std / abs(self.s)
        return self.damping_pct - margin, self.damping_pct + margin


class Tracker:
    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        """The signals of the shapes. Those that are lost stay, since a phasor may refer to them."""
        self.tracks: list[Track] = []
        self.count = 0
        self.fitted_s = 0.0

    def published(self, now_s: float) -> list[Track]:
        shown = [track for track in self.tracks if track.id and now_s - track.seen_s <= COAST_S]
        return sorted(shown, key=lambda track: track.frequency_hz)

    def update(self, found: list[Sighting], ambient: Ambient, history: History) -> None:
        assert ambient.components
        now_s = self.fitted_s = history.clock_s
        self._arrange(ambient.names, history)
        scales = carry(ambient.components.scales, ambient.names, self.names)
        shapes = np.array([sighting.shape for sighting in found]).reshape(
            len(found), ambient.components.count
        )
        shapes = carry(shapes @ ambient.components.loadings, ambient.names, self.names)
        window_s = float(np.isfinite(ambient.cleaned[:, 0]).sum() / history.slow_hz)

        costs, lasting = (self._costs(found, shapes, scales, lasting) for lasting in (False, True))
        costs = np.minimum(costs, lasting)
        seniority = SENIORITY * np.minimum([track.fits / SENIOR_FITS for track in self.tracks], 1)
        ranked = np.where(costs < 1, np.minimum(lasting, 2) - 2.01 - seniority[:, None], 0)
        pairs = {
            int(j): int(i) for i, j in zip(*linear_sum_assignment(ranked), strict=True) if costs[i, j] < 1
        }
        for index, (sighting, shape) in enumerate(zip(found, shapes, strict=True)):
            if index in pairs:
                self._follow(self.tracks[pairs[index]], sighting, shape, window_s)
            elif not any(costs[row, index] < 0.5 for row in pairs.values()):  # else one mode, seen twice
                self.tracks.append(Track(sighting, shape, shape, window_s, now_s))
        kept = [t for t in self.tracks if now_s - t.seen_s <= (REMEMBER_S if t.id else 0)]
        # A mode that has gone must not stay published beside the one that took its place.
        for row in set(range(len(costs))) - set(pairs.values()):
            if (costs[row] < 1).any():
                self.tracks[row].seen_s = min(self.tracks[row].seen_s, now_s - COAST_S - 1)
        self.tracks = sorted(kept, key=lambda track: -track.seen_s)[:MAX_TRACKS]

    def watch(self, ambient: Ambient, history: History, in_doubt: bool) -> None:
        """Looks for a recent change of damping: at each fit in every mode, and in between where one shows.

        A line elsewhere looks like more damping, so a rise is not believed while one is `in_doubt`.
        """
        for track in self.tracks:
            fresh = track.seen_s == history.clock_s
            if track.id and track.seen_s == self.fitted_s and (fresh or track.evidence >= WATCH_NATS):
                change = best_change(ambient.cleaned, track.sighting.filter, history.slow_hz)
                track.evidence = change.evidence if change and _credible(change.s, track, in_doubt) else 0.0
                needed = STILL_CHANGED_NATS if track.change else CHANGED_NATS
                track.change = change if track.evidence >= needed else None

    def _arrange(self, names: tuple[str, ...], history: History) -> None:
        still = {*history.signals.names, *(track.reference for track in self.tracks)}
        names = tuple(dict.fromkeys([*(name for name in self.names if name in still), *names]))
        for track in self.tracks:
            track.shape, track.signature = carry(np.array([track.shape, track.signature]), self.names, names)
        self.names = names

    def _costs(self, found: list[Sighting], shapes: Complexes, scales: Floats, lasting: bool) -> Floats:
        """Tracks × sightings. Under 1 they may be one mode."""
        costs = np.zeros((len(self.tracks), len(found)))
        frequencies_hz = np.array([sighting.s.imag for sighting in found]) / (2 * np.pi)
        usable = np.isfinite(shapes).all(axis=0) & (scales > 0)
        for row, track in enumerate(self.tracks):
            shape = track.signature if lasting else track.shape
            both = usable & np.isfinite(shape)
            alike = agreement(shape[None, both] / scales[both], shapes[:, both] / scales[both])[0]
            own_hz = track.sighting.s.imag / (2 * np.pi)
            costs[row] = np.abs(frequencies_hz - own_hz) / (0.04 + 0.1 * own_hz) + (1 - alike) / 0.5
        return costs

    def _follow(self, track: Track, sighting: Sighting, shape: Complexes, window_s: float) -> None:
        lost = np.isnan(shape)
        if lost.any():  # these keep their place relative to the rest
            both = ~lost & np.isfinite(track.shape)
            old = track.shape[both]
            shape = np.where(lost, track.shape * np.vdot(old, shape[both]) / np.vdot(old, old), shape)
        track.sighting, track.shape, track.window_s, track.seen_s = sighting, shape, window_s, self.fitted_s
        track.fits += 1
        old = np.where(np.isnan(track.signature), 0, track.signature)
        turn = np.exp(1j * np.angle(np.vdot(np.nan_to_num(shape), old)))
        step = np.where(old == 0, 1, 1 / min(track.fits, SIGNATURE_FITS))
        track.signature = old + step * (turn * shape - old)
        if not track.id and track.fits >= FITS_TO_PUBLISH:
            self.count += 1
            track.id, track.reference = f"m{self.count}", self.names[int(np.nanargmax(np.abs(shape)))]


def _credible(s: complex, track: Track, in_doubt: bool) -> bool:
    whole = track.sighting.s
    if in_doubt and s.real < whole.real:
        return False
    return (
        abs(s.imag - whole.imag) <= MOST_SHIFT * whole.imag and -100 * s.real / abs(s) <= 2 * MAX_DAMPING_PCT
    )
