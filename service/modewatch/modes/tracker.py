"""Gives each physical mode one id, by its frequency and its shape together."""

import math
from dataclasses import dataclass, field

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.layout import carry
from modewatch.model.block import Complexes, Floats
from modewatch.modes.ambient import AmbientEstimator
from modewatch.modes.estimates import MAX_DAMPING_PCT, WIDENING, ModeEstimate, agreement, damping_pct
from modewatch.modes.recent import Change, RecentDamping

FITS_TO_PUBLISH = 2
BIRTH_NATS = 12.0  # for its peak, to get an id: a model puts its poles where noise looks most like a peak
COAST_S = 75.0  # how long a mode that the fits miss is still published
REMEMBER_S = 1800.0  # and how long it would get its old id back
SENIORITY = 0.25  # of the largest cost: the lead of a mode that has long been there
SENIOR_FITS = 20
SIGNATURE_FITS = 80  # twenty minutes at least
MAX_TRACKS = 60
RISE_DOUBT = 0.3  # once a large swing has died, what is left is partly noise, which reads as more damping
MOST_SHIFT = 0.2  # of the frequency, in a recent estimate of the same mode
# The evidence, in nats, that the damping has changed within the window.
CHANGED_NATS, STILL_CHANGED_NATS = 8.0, 4.0
FELL_NATS = 7.0  # of the cumulative sum: three healthy modes reach it up to once or twice a day
NORMAL_S = 540.0  # of data: a normal that rests on less is less sure, so more is asked
FELL_TO = 0.6  # of what it was, at most, to be worth a notice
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

    @property
    def s(self) -> complex:
        return self.change.s if self.change else self.pole

    @property
    def frequency_hz(self) -> float:
        return self.s.imag / (2 * np.pi)

    @property
    def damping_ci_pct(self) -> tuple[float, float]:
        std = self.decay_std
        if self.change:
            rise = max(self.pole.real - self.change.s.real, 0)
            std = math.hypot(WIDENING["dmd"] * self.change.decay_std, RISE_DOUBT * rise)
        margin = 196 * std / abs(self.s)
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

    def update(self, found: list[ModeEstimate], ambient: AmbientEstimator, buffers: SignalBuffers) -> None:
        from scipy.optimize import linear_sum_assignment  # here, as the import is slow

        assert ambient.components
        now_s = self.fitted_s = buffers.clock_s
        self._arrange(ambient.names, buffers)
        scales = carry(ambient.components.scales, ambient.names, self.names)
        shapes = np.array([one.shape for one in found]).reshape(len(found), ambient.components.count)
        shapes = carry(shapes @ ambient.components.loadings, ambient.names, self.names)

        costs, lasting = (self._costs(found, shapes, scales, lasting) for lasting in (False, True))
        costs = np.minimum(costs, lasting)
        seniority = SENIORITY * np.minimum([track.fits / SENIOR_FITS for track in self.tracks], 1)
        ranked = np.where(costs < 1, np.minimum(lasting, 2) - 2.01 - seniority[:, None], 0)
        pairs = {
            int(j): int(i) for i, j in zip(*linear_sum_assignment(ranked), strict=True) if costs[i, j] < 1
        }
        for track in self.tracks:
            track.recent = None
        for index, (one, shape) in enumerate(zip(found, shapes, strict=True)):
            if index in pairs:
                self._follow(self.tracks[pairs[index]], one, shape, ambient, buffers.slow_hz)
            elif not any(costs[row, index] < 0.5 for row in pairs.values()):  # else one mode, seen twice
                self.tracks.append(track := ModeTrack(one.s, one.decay_std, shape, shape, 0.0, now_s))
                self._follow(track, one, shape, ambient, buffers.slow_hz)
        kept = [t for t in self.tracks if now_s - t.seen_s <= (REMEMBER_S if t.id else 0)]
        # A mode that has gone must not stay published beside the one that took its place.
        for row in set(range(len(costs))) - set(pairs.values()):
            if (costs[row] < 1).any():
                self.tracks[row].seen_s = min(self.tracks[row].seen_s, now_s - COAST_S - 1)
        self.tracks = sorted(kept, key=lambda track: -track.seen_s)[:MAX_TRACKS]

    def extend(self, rows: Floats, new: int, now_s: float, in_doubt: bool) -> list[tuple[ModeTrack, Change]]:
        """Takes the last `new` rows into each mode's RRLS. Returns the modes that have just fallen.

        A force elsewhere looks like more damping, so a rise is not believed while one is `in_doubt`.
        """
        fallen = []
        for track in self.tracks:
            if track.recent is None:
                continue
            track.recent.update(rows, new)
            change = track.recent.change()
            if change:
                track.estimates["rrls"] = change.s
            evidence = change.evidence if change and _credible(change.s, track.pole, in_doubt) else 0.0
            track.change = (
                change if evidence >= (STILL_CHANGED_NATS if track.change else CHANGED_NATS) else None
            )
            # The sum is quick, but takes a normal that was misjudged for a fall. The regression does not.
            needed = FELL_NATS * math.sqrt(max(NORMAL_S / max(track.window_s, 1), 1))
            fell = track.recent.fall_nats >= needed and evidence >= STILL_CHANGED_NATS
            if change and fell and change.s.real > FELL_TO * change.before.real:
                fallen += [(track, change)] * (change.before.real < 0 and now_s - track.fell_s > FELL_AGAIN_S)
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
        frequencies_hz = np.array([one.s.imag for one in found]) / (2 * np.pi)
        usable = np.isfinite(shapes).all(axis=0) & (scales > 0)
        for row, track in enumerate(self.tracks):
            shape = track.signature if lasting else track.shape
            both = usable & np.isfinite(shape)
            alike = agreement(shape[None, both] / scales[both], shapes[:, both] / scales[both])[0]
            own_hz = track.pole.imag / (2 * np.pi)
            reach_hz = min(0.04 + 0.1 * own_hz, own_hz / 3)
            costs[row] = np.abs(frequencies_hz - own_hz) / reach_hz + (1 - alike) / 0.5
        return costs

    def _follow(
        self, track: ModeTrack, one: ModeEstimate, shape: Complexes, ambient: AmbientEstimator, rate_hz: float
    ) -> None:
        lost = np.isnan(shape)
        if lost.any() and track.fits:  # these keep their place relative to the rest
            both = ~lost & np.isfinite(track.shape)
            old = track.shape[both]
            shape = np.where(lost, track.shape * np.vdot(old, shape[both]) / np.vdot(old, old), shape)
        track.pole, track.decay_std, track.shape, track.seen_s = one.s, one.decay_std, shape, self.fitted_s
        track.window_s = float(np.isfinite(ambient.cleaned[:, 0]).sum() / rate_hz)
        track.estimates = {"dmd" if ambient.dmd else "rrls": one.s}
        track.fits += 1
        old = np.where(np.isnan(track.signature), 0, track.signature)
        turn = np.exp(1j * np.angle(np.vdot(np.where(np.isnan(shape), 0, shape), old)))
        step = np.where(old == 0, 1, 1 / min(track.fits, SIGNATURE_FITS))
        track.signature = old + step * (turn * shape - old)
        if not track.id and track.fits >= FITS_TO_PUBLISH and one.peak_nats >= BIRTH_NATS:
            self.count += 1
            track.id, track.reference = f"m{self.count}", self.names[int(np.nanargmax(np.abs(shape)))]
        if track.id:  # each fit has its own filter, so the window goes through RRLS again
            track.recent = RecentDamping(one.filter, one.stride, one.s, rate_hz)
            track.recent.update(ambient.cleaned, len(ambient.cleaned))


def _credible(s: complex, whole: complex, in_doubt: bool) -> bool:
    if in_doubt and s.real < whole.real:
        return False
    return abs(s.imag - whole.imag) <= MOST_SHIFT * whole.imag and damping_pct(s) <= 2 * MAX_DAMPING_PCT
