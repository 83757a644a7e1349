"""Estimates modes from what is left once disturbances and forced oscillations are taken out."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from modewatch.conditioning.bands import Band, BandName
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.estimators.streaming.poles import Poles
from modewatch.estimators.streaming.rrls import RrlsBank
from modewatch.estimators.streaming.sliding_dmd import SlidingDmd
from modewatch.model.block import Flags, Floats, Ints
from modewatch.model.settings.zone import ZoneSettings
from modewatch.modes.components import Components
from modewatch.modes.estimates import ModeEstimate, Models, agreement, recurring
from modewatch.modes.resonance import BAND, peak_decay, peak_nats
from modewatch.oscillations.narrowband import TINY, Span, blanked, reach_hz, steps
from modewatch.oscillations.oscillation import Oscillation
from modewatch.oscillations.removal import remove

# Ten rows of past cannot see a slow mode when all PMUs swing together, so a second rate looks further.
# What each rate sees is given as shares of the band's rate.
LAGS, FINE_BAND = 10, (0.04, 0.5)
COARSE_LAGS, COARSE_BAND, COARSE_STRIDE, COARSE_COMPONENTS = 14, (0.01, 0.072), 4, 3
_BOX = np.ones(COARSE_STRIDE) / COARSE_STRIDE
COARSE_FILTER = np.convolve(np.convolve(_BOX, _BOX), _BOX)  # gentle, yet 27 dB down on what would alias
BRIDGE_ROWS = 6
SAME_SHAPE = 0.7

MOST_COMPONENTS = {"slow": 8, "fast": 4}  # the fast band has few modes, and ten times the rows
# Under the slow swings and a converter's other lags, a simulated fast mode reads a tenth too low.
FAST_WIDENING = 2.0
SCREEN_COMPONENTS, SCREEN_ORDERS, OUTLIER_SIGMAS = 4, (5,), 6.0
RRLS_ORDERS, COARSE_RRLS_ORDERS = (4, 5, 6, 7, 8), (6, 7, 8, 9, 10)
FIRST_S = 45.0  # of samples, before the first fit
MINUTE_S = 60.0
STARVED_GAPS = 15  # in a minute: few stretches are then long enough to fit
STARVED_SHARE, SEVERAL_GAPS = 0.25, 3  # of a minute, lost in so many gaps: a swing can then be missed
TAPERED = 0.1  # the share of a window that fades in and out
MIN_PEAK_NATS = 5.0  # noise alone reaches this about once in a hundred
TOGETHER = 0.9  # a shape's agreement with one that is the same everywhere
WHOLE = 0.9  # of the window: more gaps widen a peak


class AmbientEstimator:
    """Takes each sample into RRLS and the sliding DMD, and works out their poles when asked."""

    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        """The signals that shapes are given for."""
        self.columns = np.zeros(0, np.int64)
        self.components: Components | None = None
        self.mixed = self.cleaned = np.zeros((0, 0))
        """The components over the window: as they are, and without the forces as of the last fit."""
        self.dmd: SlidingDmd | None = None
        self.rrls: RrlsBank | None = None
        self.unfed = 0  # rows that wait for their forces to be taken out
        self.built_for: tuple[object, ...] = ()
        self.renew_s = 0.0
        """When the components are worked out afresh: once as much data has come as they rest on."""
        self.starved = False

    def extend(self, band: Band, buffers: SignalBuffers, new: int, spans: list[Span], forced: bool) -> int:
        """Takes the band's `new` rows. Returns how many of them are in `cleaned` already."""
        if self.components is None or self.built_for[:2] != (buffers.signals.names, band.rate_hz):
            self.components = None
            return 0
        new = min(new, len(self.mixed))
        latest = band.ring.last(new)[:, self.columns]
        rows = self.components.of(blanked(latest, band.rate_hz, buffers.clock_s, spans))
        self.unfed += new
        if not forced:
            self._screen(rows)
            if self.dmd:
                self.dmd.update(rows)
        self.mixed = np.concatenate([self.mixed[new:], rows])
        self.cleaned = self.cleaned if forced else self.mixed
        return 0 if forced else new

    def fit(
        self,
        band: Band,
        buffers: SignalBuffers,
        chosen: tuple[Ints, Ints],
        spans: list[Span],
        forces: list[Oscillation],
        settings: ZoneSettings,
    ) -> list[ModeEstimate] | None:
        """None while there is too little to go by. `chosen` are the signals for shapes and for fits."""
        if not self._catch_up(band, buffers, chosen, spans, forces, settings):
            return None
        return self.modes(band)

    def modes(self, band: Band) -> list[ModeEstimate] | None:
        """In the samples that it holds."""
        if not (self.components and self.rrls and (orders := (self.dmd or self.rrls).poles(band.rate_hz))):
            return None
        rates = [Models(orders, 1, _within(band, FINE_BAND))]
        if COARSE_BAND[1] * band.rate_hz > band.low_hz:
            rates.append(Models(self._coarse(band.rate_hz), COARSE_STRIDE, _within(band, COARSE_BAND)))
        loadings = self.components.loadings / np.maximum(self.components.scales, TINY)
        loadings = np.nan_to_num(loadings[:, self.components.used])
        found = self._with_peaks(recurring(rates, "dmd" if self.dmd else "rrls", loadings), band.rate_hz)
        if band.name == "fast":
            found = [replace(mode, decay_std=FAST_WIDENING * mode.decay_std) for mode in found]
        coarse = [_with_whole_shape(_at_full_stride(mode), self.cleaned) for mode in found if mode.stride > 1]
        fine = [mode for mode in found if mode.stride == 1]
        fine = [mode for mode in fine if not any(_same(mode, other, loadings) for other in coarse)]
        return sorted(coarse + fine, key=lambda mode: mode.s.imag)

    def _catch_up(
        self,
        band: Band,
        buffers: SignalBuffers,
        chosen: tuple[Ints, Ints],
        spans: list[Span],
        forces: list[Oscillation],
        settings: ZoneSettings,
    ) -> bool:
        """Builds the estimators anew if what they should see has changed. False without enough samples."""
        rate_hz, now_s, window, (columns, used) = band.rate_hz, buffers.clock_s, band.window, chosen
        self.starved = _is_starved(np.isfinite(window[-round(min(MINUTE_S, now_s) * rate_hz) :, used]))
        seen_s = float(np.isfinite(blanked(window[:, used[:1]], rate_hz, now_s, spans)).sum()) / rate_hz
        if seen_s < FIRST_S:
            self.components = None
            return False
        wanted = (
            *(buffers.signals.names, rate_hz, len(window), tuple(settings.estimators)),
            *(columns.tolist(), used.tolist(), [(force.id, force.harmonics) for force in forces], spans),
        )
        if self.components is None or wanted != self.built_for or now_s >= self.renew_s:
            self.built_for, self.columns = wanted, columns
            self.renew_s = now_s + seen_s
            samples = blanked(window[:, columns], rate_hz, now_s, spans)
            self.names = tuple(buffers.signals.names[column] for column in columns)
            cleaned, dmd = _without(forces, samples, buffers), "dmd" in settings.estimators
            self.take(samples, cleaned, np.isin(columns, used), band.name, dmd)
        elif forces:
            self.cleaned = _without(forces, blanked(self.mixed, rate_hz, now_s, spans), buffers)
            self._refeed(min(self.unfed, len(self.cleaned)))
        return True

    def take(
        self, samples: Floats, cleaned: Floats, used: Flags, band: BandName, dmd: bool, lags: int = LAGS
    ) -> None:
        """Starts afresh on a whole window, as it is and without the forces."""
        components = Components(cleaned, used, MOST_COMPONENTS[band])
        self.components = components if components.count else None
        if not components.count:
            return
        self.mixed, self.cleaned = components.of(samples), components.of(cleaned)
        if dmd:
            self.dmd = SlidingDmd(components.count, lags, len(samples))
            self.rrls = RrlsBank(min(components.count, SCREEN_COMPONENTS), SCREEN_ORDERS, len(samples) / 2)
        else:
            self.dmd, self.rrls = None, RrlsBank(components.count, RRLS_ORDERS, len(samples) / 2)
        self._refeed(len(samples))
        self.mixed[np.isnan(self.cleaned)] = np.nan

    def _refeed(self, new: int) -> None:
        self._screen(self.cleaned[len(self.cleaned) - new :])
        if self.dmd:
            self.dmd.rebuild(self.cleaned)

    def _screen(self, rows: Floats) -> None:
        """Blanks the rows that RRLS is most surprised by."""
        assert self.rrls
        rows[self.rrls.update(rows[:, : self.rrls.weights.shape[1]]) > OUTLIER_SIGMAS] = np.nan
        self.unfed = 0

    def _coarse(self, rate_hz: float) -> list[Poles]:
        """The same estimator at the second rate. Its few samples are fitted afresh each time."""
        columns = [
            np.convolve(_bridged(column), COARSE_FILTER, "valid")
            for column in self.cleaned.T[:COARSE_COMPONENTS]
        ]
        rows = np.column_stack(columns)[::-COARSE_STRIDE][::-1]
        estimator: SlidingDmd | RrlsBank
        if self.dmd:
            (estimator := SlidingDmd(len(columns), COARSE_LAGS, len(rows))).rebuild(rows)
        else:
            (estimator := RrlsBank(len(columns), COARSE_RRLS_ORDERS, len(rows) / 2)).update(rows)
        return estimator.poles(rate_hz / COARSE_STRIDE)

    def _with_peaks(self, found: list[ModeEstimate], rate_hz: float) -> list[ModeEstimate]:
        """Those that the spectrum bears out."""
        if not found or not self.components:
            return []
        known = np.flatnonzero(np.isfinite(self.cleaned[:, 0]))
        changes = steps(self.cleaned[known[0] :])
        changes = changes[len(changes) - fft.prev_fast_len(len(changes), real=True) :]
        spectra, bin_hz = fft.rfft(changes.T * _tukey(len(changes))), rate_hz / len(changes)
        # Each component's steps are weighted down by their power, which mutes stronger modes beside this one.
        weights, cover = 1 / ((changes**2).sum(axis=0) + TINY), len(known) / (len(self.cleaned) - known[0])
        kept = []
        for mode in found:
            power = np.abs((mode.shape.conj() * weights) @ spectra) ** 2
            nats = cover * peak_nats(power, bin_hz, mode.s)
            if nats < MIN_PEAK_NATS:
                continue
            if (
                cover >= WHOLE
                and -mode.s.real > 2 * np.pi * bin_hz
                and self._is_mixed_with_wander(mode, found)
            ):
                mode = _with_peaks_width(mode, power, bin_hz)
            kept.append(replace(mode, peak_nats=nats))
        return kept

    def _is_mixed_with_wander(self, mode: ModeEstimate, found: list[ModeEstimate]) -> bool:
        """Whether it is a lone slow mode in which all PMUs swing together, as they do in the slow wander."""
        assert self.components
        slow = [other for other in found if other.stride > 1]
        if mode.stride == 1 or sum(BAND[0] < other.s.imag / mode.s.imag < BAND[1] for other in slow) > 1:
            return False
        shape = mode.shape @ self.components.loadings[:, self.components.used]
        return bool(agreement(shape[None], np.ones((1, len(shape)), complex))[0, 0] > TOGETHER)


def _within(band: Band, shares: tuple[float, float]) -> tuple[float, float]:
    return max(shares[0] * band.rate_hz, band.low_hz), min(shares[1] * band.rate_hz, band.high_hz)


def _with_peaks_width(mode: ModeEstimate, power: Floats, bin_hz: float) -> ModeEstimate:
    """A state-space model takes part of the wander for the mode, and reads its damping too high."""
    decay, std = peak_decay(power, bin_hz, mode.s)
    return replace(mode, s=complex(-decay, mode.s.imag), decay_std=std)


@lru_cache(maxsize=4)
def _tukey(length: int) -> Floats:
    """As in `scipy.signal`, whose import would add half a second to every start."""
    from_end = 1 - np.abs(np.linspace(-1, 1, length))
    return 0.5 - 0.5 * np.cos(np.pi * np.minimum(from_end / TAPERED, 1))


def _same(mode: ModeEstimate, other: ModeEstimate, loadings: Floats) -> bool:
    """Whether the two rates have seen one mode. A broad mode's frequency is less sure."""
    apart_hz = (abs(mode.s.imag - other.s.imag) + min(mode.s.real, other.s.real)) / (2 * np.pi)
    alike = agreement(mode.shape[None] @ loadings, other.shape[None] @ loadings)[0, 0]
    return bool(apart_hz <= reach_hz(other.s.imag / (2 * np.pi)) and alike >= SAME_SHAPE)


def _at_full_stride(mode: ModeEstimate) -> ModeEstimate:
    """A coarse estimate, with a filter and a shape for the rows of the band."""
    spread = np.zeros(((len(mode.filter) - 1) * COARSE_STRIDE + 1, mode.filter.shape[1]), complex)
    spread[::COARSE_STRIDE] = mode.filter
    return replace(mode, filter=np.column_stack([np.convolve(taps, COARSE_FILTER) for taps in spread.T]))


def _with_whole_shape(estimate: ModeEstimate, rows: Floats) -> ModeEstimate:
    """The coarse rate sees only the first components. The others' parts come from a regression on z."""
    changes, seen = np.diff(rows, axis=0), estimate.filter.shape[1]  # steps mute the slow wander
    z = np.sum([np.convolve(changes[:, c], estimate.filter[:, c], "valid") for c in range(seen)], axis=0)
    table = np.column_stack([z.real, -z.imag, changes[-len(z) :]])
    table = table[np.isfinite(table).all(axis=1)]
    whole = [1, 1j] @ np.linalg.lstsq(table[:, :2], table[:, 2:])[0]
    scale = np.linalg.lstsq(whole[:seen, None], estimate.shape[:seen])[0]
    return replace(estimate, shape=np.append(estimate.shape[:seen], scale * whole[seen:]))


def _bridged(column: Floats) -> Floats:
    """Short gaps are filled, since each would cost the coarse rate a whole stack of half a minute."""
    known = np.flatnonzero(np.isfinite(column))
    if len(known) in (0, len(column)):
        return column
    filled = np.interp(np.arange(len(column)), known, column[known], left=np.nan, right=np.nan)
    for gap in np.flatnonzero(np.diff(known) > BRIDGE_ROWS + 1):
        filled[known[gap] + 1 : known[gap + 1]] = np.nan
    return filled


def _is_starved(known: Flags) -> bool:
    """Whether the usual signal has had too many gaps in these rows of the last minute."""
    if known.all():
        return False
    gaps, lost = np.median((known[:-1] > known[1:]).sum(axis=0)), 1 - np.median(known.mean(axis=0))
    return bool(gaps >= STARVED_GAPS or (gaps >= SEVERAL_GAPS and lost > STARVED_SHARE))


def _without(forces: list[Oscillation], samples: Floats, buffers: SignalBuffers) -> Floats:
    samples = samples.copy()
    for force in sorted(forces, key=lambda force: -force.concern):
        remove(force, samples, buffers)
    return samples
