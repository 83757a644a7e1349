"""Forced or natural: is a line an outside sinusoid, or feedback from the swing itself?

All evidence is a difference of log-likelihoods, in nats.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from modewatch.detection.narrowband import drifting, envelope, peak_hz, steps, turning
from modewatch.model.block import Complexes, Flags, Floats

Kind = Literal["undecided", "forced", "natural"]

ORDER = 24  # of the autoregression: about 5 s of past
MIN_QUIET_S = 15.0  # before an onset, to learn the grid's own behaviour from
MIN_RISE = 2.0  # in power, for an onset
ONSET_S = 300.0  # an older onset no longer matters
SOMETHING_NATS = 12.0  # under this the innovations hold nothing new
# The sinusoid's lead over feedback. It picks its own frequency, which is worth about 4 nats by luck alone.
FORCED_NATS = 12.0
# Lost damping gathers evidence more slowly than a resonance, so less lead is allowed for what is faster.
NATURAL_NATS, NATURAL_NATS_PER_S, NATURAL_SLOPE = 8.0, 0.4, 0.3
NATURAL_S = 55.0  # a resonance that is still building up looks like feedback
GREW_NATS = -20.0  # no resonance looks so much like it
LINE_NATS = 22.0  # for a line that has no onset to judge by
NO_LINE_NATS = 6.0
NO_LINE_S = 200.0  # by when a line on top of a mode would have gathered more than that
DEGREES = (3, 6)  # of a drifting phase
NATS_PER_DEGREE = 2.0
DECAYS = (0.04, 0.1, 0.2, 0.4, 0.8, 1.6)  # in 1/s: what the mode's may have been before the onset
MIN_AGE_S = 15.0
STEADY_S = 30.0
STEADY_NEPERS = 0.45  # how far a steady line's size may stray
UNKICKED_NEPERS = 0.8  # or that of one which rose without a disturbance, and so is no ringdown
SUDDEN_RISE = 8.0  # in size within SUDDEN_S: a mode that loses its damping grows more slowly
SUDDEN_S = 15.0
GROWTH_NEPERS = 0.3  # in 10 s
SUDDEN_DB, STRONG_DB = 30.0, 40.0  # the least contrast of a line that is called by its steadiness alone


class Verdict(NamedTuple):
    kind: Kind
    frequency_hz: float
    age_s: float | None
    """Since the onset, if there is one."""
    grew: bool = False
    """Whether feedback was seen at work, which is more than seeing no line."""


def judge(
    signal: Floats, rate_hz: float, frequency_hz: float, contrast_db: float, calm_s: float = np.inf
) -> Verdict:
    """`signal` ends at the present, and has NaN in its gaps. `calm_s` is the time since a disturbance."""
    known = np.flatnonzero(np.isfinite(signal))
    if len(known) < 2 * MIN_AGE_S * rate_hz or len(signal) - known[-1] > 5 * rate_hz:
        return Verdict("undecided", frequency_hz, None)
    signal = signal[known[0] :] / (np.nanstd(signal) or 1)
    sizes = np.abs(envelope(signal, frequency_hz, rate_hz))
    onset = _onset(sizes, rate_hz)
    age_s = None if onset is None else (len(signal) - onset) / rate_hz
    since = signal[onset:][-round(ONSET_S * rate_hz) :]
    span_s = len(since) / rate_hz
    frequency_hz = peak_hz(steps(since), frequency_hz, 0.01 + 0.5 / span_s, rate_hz)
    if span_s < max(MIN_AGE_S, 3 / frequency_hz):
        return Verdict("undecided", frequency_hz, age_s)
    settled = sizes[onset:][-round(2 * STEADY_S * rate_hz) :]
    lasts = np.nanmean(np.append(sizes[-round(5 * rate_hz) :], 0)) > 0.5 * np.nanmedian(np.append(settled, 0))

    if onset is not None and _grows(sizes, onset, rate_hz):
        return Verdict("natural", frequency_hz, age_s, grew=True)
    # Before an old onset there is little past left, which may be quiet by chance.
    sudden = onset is not None and span_s < ONSET_S and _sudden(sizes, onset, rate_hz)
    leeway = UNKICKED_NEPERS if sudden and calm_s > span_s + SUDDEN_S else STEADY_NEPERS
    strong = contrast_db >= (STRONG_DB if onset is None else SUDDEN_DB if sudden else np.inf)
    if strong and _steady(sizes[onset:], rate_hz, leeway):
        return Verdict("forced", frequency_hz, age_s)
    if onset is not None and span_s < ONSET_S:
        outside, feedback = _onset_evidence(signal, onset, frequency_hz, rate_hz)
        if max(outside, feedback) >= SOMETHING_NATS:
            if outside - feedback >= FORCED_NATS and lasts and (not sudden or span_s >= STEADY_S):
                return Verdict("forced", frequency_hz, age_s)
            lead = outside - feedback
            allowed = NATURAL_NATS - NATURAL_SLOPE * max(outside - NATURAL_NATS_PER_S * span_s, 0)
            grew = lead <= GREW_NATS and span_s >= STEADY_S and not _steady(sizes, rate_hz, UNKICKED_NEPERS)
            natural = grew or (span_s >= NATURAL_S and lead <= allowed)
            if natural and (not sudden or span_s >= 2 * STEADY_S):
                return Verdict("natural", frequency_hz, age_s, grew)
            return Verdict("undecided", frequency_hz, age_s)
        since = signal[-round(ONSET_S * rate_hz) :]
    line, seconds = _line_evidence(since, frequency_hz, rate_hz)
    if line >= LINE_NATS and lasts:
        return Verdict("forced", frequency_hz, age_s)
    return Verdict(
        "natural" if line < NO_LINE_NATS and seconds >= NO_LINE_S else "undecided", frequency_hz, age_s
    )


def _onset(sizes: Floats, rate_hz: float) -> int | None:
    """The sample from which the power is most surely higher than before."""
    power, known = np.cumsum(np.nan_to_num(sizes**2)) + 1e-300, np.cumsum(np.isfinite(sizes))
    cuts = np.flatnonzero((known >= MIN_QUIET_S * rate_hz) & (known < known[-1] - 2 * rate_hz))
    if not len(cuts):
        return None
    before, after = power[cuts] / known[cuts], (power[-1] - power[cuts]) / (known[-1] - known[cuts]) + 1e-300
    cost = known[cuts] * np.log(before) + (known[-1] - known[cuts]) * np.log(after)
    cost[after < MIN_RISE * before] = np.inf
    return int(cuts[np.argmin(cost)]) if np.isfinite(cost.min()) else None


def _sudden(sizes: Floats, onset: int, rate_hz: float) -> bool:
    before = np.sqrt(np.nanmean(sizes[:onset] ** 2))
    return bool(np.any(sizes[onset : onset + round(SUDDEN_S * rate_hz)] > SUDDEN_RISE * before))


def _grows(sizes: Floats, onset: int, rate_hz: float) -> bool:
    """Whether it gains by a steady factor. What a force builds up gains ever less."""
    logs = np.log(sizes[-round(2 * rate_hz) :: -round(10 * rate_hz)][3::-1] + 1e-300)
    gains, large = np.diff(logs), np.exp(logs[-1]) > SUDDEN_RISE * np.sqrt(np.nanmean(sizes[:onset] ** 2))
    return bool(large and len(gains) == 3 and gains.min() > GROWTH_NEPERS and gains[-1] > 0.6 * gains.max())


def _steady(sizes: Floats, rate_hz: float, nepers: float) -> bool:
    """Whether the size has settled, with no steady decay or growth as a ringing mode would show."""
    if len(sizes) < (STEADY_S + 5) * rate_hz:
        return False
    logs = np.log(sizes[-round(STEADY_S * rate_hz) : -round(2 * rate_hz)] + 1e-300)
    return bool(np.ptp(logs) < nepers)


def _stacked(signal: Floats, order: int) -> tuple[Floats, Flags]:
    """Each sample's past and then itself as a row, zero where any is missing, and which rows are whole."""
    rows = sliding_window_view(np.concatenate([np.full(order, np.nan), signal]), order + 1)
    whole = np.convolve(np.isnan(signal), np.ones(order + 1))[: len(signal)] == 0
    whole[:order] = False
    return np.where(whole[:, None], rows, 0.0), whole


def _onset_evidence(signal: Floats, onset: int, frequency_hz: float, rate_hz: float) -> tuple[float, float]:
    """For a sinusoid and for feedback, in what a model of the quiet past fails to predict."""
    quiet = max(onset - round(10 * rate_hz), round(MIN_QUIET_S * rate_hz) - 1)
    rows, whole = _stacked(signal, min(ORDER, quiet // 8))
    gram = rows[:quiet].T @ rows[:quiet]
    weights = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0]
    start = max(quiet - round(30 * rate_hz), 0)  # lets the mode's state build up in the filters below
    errors, whole = rows[start:, -1] - rows[start:, :-1] @ weights, whole[start:]
    first, last = quiet - start, onset - start + round(5 * rate_hz)
    if whole[first:].sum() < MIN_AGE_S * rate_hz:
        return 0.0, 0.0

    def evidence(regressor: Complexes) -> float:
        """Of a multiple of it, from the best start near the onset. It turns, so its parts are orthogonal."""
        regressor = regressor[first:] * whole[first:]
        cross = np.cumsum((errors[first:] * regressor.conj())[::-1])[::-1][: last - first]
        power = np.cumsum(np.abs(regressor[::-1]) ** 2)[::-1][: last - first]
        start = int(np.argmax(np.abs(cross) ** 2 / (power + 1e-300)))
        parts = np.column_stack([regressor.real, regressor.imag])[start:]
        explained = (parts @ np.linalg.lstsq(parts.T @ parts, parts.T @ errors[first + start :])[0]) ** 2
        share = explained.sum() / (errors[first:] @ errors[first:] + 1e-300)
        return float(-whole[first:].sum() / 2 * np.log(max(1 - share, 1e-12)))

    span_s = (len(signal) - onset) / rate_hz
    line_hz = peak_hz(errors[onset - start :], frequency_hz, 0.005 + 0.5 / span_s, rate_hz)
    outside = evidence(turning(line_hz, rate_hz, len(errors)))
    for degree in DEGREES:
        if span_s > 15 * degree:
            carrier = turning(frequency_hz, rate_hz, len(errors))
            carrier[onset - start :] = drifting(signal[onset:], frequency_hz, rate_hz, degree)
            outside = max(outside, evidence(carrier) - NATS_PER_DEGREE * (degree - 1))
    poles = np.exp((2j * np.pi * frequency_hz - np.array(DECAYS)) / rate_hz)
    return outside, max(evidence(lfilter([0, 1], [1, -pole], errors)) for pole in poles)


def _line_evidence(signal: Floats, frequency_hz: float, rate_hz: float) -> tuple[float, float]:
    """For an autoregression with a sinusoid over one without, and the seconds that it rests on."""
    rows, whole = _stacked(signal, min(ORDER, len(signal) // 12))
    span_s, count = len(signal) / rate_hz, int(whole.sum())
    if count < 2 * MIN_AGE_S * rate_hz:
        return 0.0, 0.0
    frequency_hz = peak_hz(steps(signal), frequency_hz, 0.01, rate_hz)
    carriers = {1: turning(frequency_hz, rate_hz, len(signal))}
    carriers |= {d: drifting(signal, frequency_hz, rate_hz, d) for d in DEGREES if span_s > 15 * d}
    parts = np.column_stack(list(carriers.values())).view(float) * whole[:, None]
    # What the past does not explain, of the sample and of each carrier's two parts.
    both = np.column_stack([rows[:, -1], parts])
    cross = rows[:, :-1].T @ both
    left = both.T @ both - cross.T @ np.linalg.lstsq(rows[:, :-1].T @ rows[:, :-1], cross)[0]
    best = 0.0
    for index, degree in enumerate(carriers):
        own = slice(1 + 2 * index, 3 + 2 * index)
        share = left[0, own] @ np.linalg.lstsq(left[own, own], left[own, 0])[0] / (left[0, 0] + 1e-300)
        best = max(best, -count / 2 * np.log(max(1 - share, 1e-12)) - NATS_PER_DEGREE * (degree - 1))
    return float(best), count / rate_hz
