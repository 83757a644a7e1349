"""Asks one oscillation how large it is, where it comes from and why, and notes the answers on it."""

import math
from typing import NamedTuple

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.model.block import Floats
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations import evidence, size
from modewatch.oscillations.location import locate
from modewatch.oscillations.narrowband import Span, blanked, phasors
from modewatch.oscillations.oscillation import Grade, Oscillation
from modewatch.oscillations.peaks import LONGEST_S

STILL = 0.6  # of a grade's level: a swing keeps the grade until it has been under this for `clear_s`
PRESENT = 0.5  # of a forced oscillation's usual size
FULL_SWING = 0.8  # of that size: while it fades, all that is seen is the modes ringing down
UNMISTAKABLE_DB = 30.0  # one that has shrunk but stands out this far has not ended
USUAL_S = 50.0
OFF_PEAK = 0.3  # bins: further from the top of a large peak, it is only that peak's flank
CHASE_S = 15.0  # within which a swing that has moved makes a peak again
RISE_S = 30.0  # a rise half as long must be twice as large: a healthy mode swells now and then
OVERSHADOWED = 0.25  # of the largest swing: a smaller one is no news until it has a cause of its own
RUNAWAY = 2.0  # times the warning level: a natural swing that is still growing there is critical
RISEN = 2.0  # times its earlier size, to be worth judging
STAYS_S, STAYS_CYCLES = 50.0, 12.0  # for a swing that is large, but has not been seen to rise
PAST_S = 600.0
GREW_S = 300.0  # over which its past growth and its past frequency are forgotten
OVERDUE_S = 120.0  # of looking weak, without a verdict
MIXED_SIGNALS = 6
MIN_COVER = 0.9  # of the first signal's samples, for another to be mixed with it
SHOWN_DB = 15.0  # how much fainter than at its best a swing may be in the frequencies, to be judged there
# A mode's part in powers and voltages changes with the controls, so a new swing there says less of its cause.
ELSEWHERE = 0.1
SETTLE_S = 10.0  # after the onset, the modes' own ringing blurs the energy flow
SOURCE_S, SOURCE_CYCLES = 60.0, 10.0


class Moment(NamedTuple):
    """What every question is asked against."""

    buffers: SignalBuffers
    settings: ZoneSettings
    scales: size.Scales
    step_s: float
    """The data since the last update, gaps aside."""
    healthy_hz: list[float]
    """The modes of the grid that look well damped."""


def how_large(one: Oscillation, now: Moment, largest: float) -> size.Swing | None:
    """None while no signal has the samples to tell. `largest` is the concern of the zone's largest swing."""
    buffers, hz, signals = now.buffers, one.frequency_hz, now.buffers.signals
    if buffers.clock_s < size.hold_s(hz):
        return None
    samples, rate_hz, gain = buffers.stretch(hz, size.hold_s(hz))
    swing = size.measure(samples, hz, rate_hz, gain)
    if np.isnan(swing.phasors).all():
        return None
    levels = size.with_limits(now.scales.levels, hz, buffers, now.settings)
    held, latest = (size.concern(s, levels, signals) for s in (swing.sustained, swing.sizes))
    lead = int(latest.argmax()) if np.count_nonzero(latest) else signals.places[one.signal]
    if latest[lead] >= 1 and abs(swing.offsets[lead]) > OFF_PEAK:
        # It may have moved away from its last peak.
        if one.seen_s < buffers.clock_s and one.absent_s < CHASE_S:
            step_hz = float(np.clip(swing.offsets[lead], -1, 1)) / size.hold_s(hz)
            one.frequency_hz = min(hz + step_hz, 0.499 * buffers.rate_hz)
        swing, held = swing._replace(sustained=0 * held), 0 * held
    if np.isfinite(swing.phasors[lead]):
        one.channel, one.size = signals.names[lead], float(abs(swing.phasors[lead]))
        one.per_unit, one.concern = float(now.scales.per_unit[lead]), float(latest[lead])
    if not one.grades and held.max() < 1:  # as nearly always: it has no grade, and can earn none
        return swing

    rises = np.zeros(2)
    own_limit = bool(levels[1, lead] > 0 and levels[1, lead] != now.scales.levels[1, lead])
    if held.max() >= 1 or "high" in one.grades:
        rises = _rises(one, swing, int(np.argmax(held)) if held.max() >= 1 else lead, now)
        one.rise = float(rises[1])
        one.narrow_s = buffers.clock_s if rises[0] >= RISEN else one.narrow_s
        rises *= (not own_limit) / now.settings.amplitude_ratio
        rises[0] *= 1 if one.onset_s is None else min((buffers.clock_s - one.onset_s) / RISE_S, 1)
    sizes, matters = np.array([swing.sustained, swing.sizes]), np.array([held.max(), latest.max()])
    warning, critical = (np.fmax.reduce(sizes / level, axis=1, initial=0) for level in levels[1:])
    _grade(one, "matters", matters, now)
    if warning[0] >= 1 and not own_limit and "high" not in one.grades:
        warning[0] *= _is_no_swell(one, int(np.argmax(np.nan_to_num(swing.sustained / levels[1]))), now)
    high = np.maximum(np.minimum(matters, rises), warning)
    high[0] *= own_limit or one.concern >= OVERSHADOWED * largest
    _grade(one, "high", high, now)
    runaway = warning / RUNAWAY * (one.growing and one.stage == "natural")
    _grade(one, "critical", np.maximum(critical, runaway), now)
    return swing


def share_of_usual(one: Oscillation, now: Moment) -> float:
    """Its size beside its own usual one. NaN if its signal is lost."""
    hz = one.frequency_hz
    samples, rate_hz, gain = now.buffers.stretch(hz, max(one.window_s, size.hold_s(hz)))
    latest = abs(phasors(samples[:, [now.buffers.signals.places[one.signal]]], hz, rate_hz)[0] * gain)
    if not latest > 0:
        return np.nan
    share = latest / (one.usual or latest)
    if one.stage != "forced":
        one.usual = latest
    elif share >= PRESENT or (one.contrast_db >= UNMISTAKABLE_DB and one.absent_s > one.window_s):
        one.usual += min(now.step_s / USUAL_S, 1) * (latest - one.usual)
    return float(share)


def where_from(one: Oscillation, now: Moment) -> None:
    """A name is published once two looks agree, and given up when its station no longer leads."""
    span_s = max(SOURCE_S, SOURCE_CYCLES / one.frequency_hz)
    if one.onset_s is not None:
        span_s = min(span_s, max(now.buffers.clock_s - one.onset_s - SETTLE_S, size.hold_s(one.frequency_hz)))
    before, forced = one.location, one.stage == "forced"
    location = locate(now.buffers, now.scales.per_unit, one.frequency_hz, span_s, forced=forced)
    if not location.stations:
        return
    one.location, leaders = location, (location.stations[0][0], location.terminals[0][0])
    if location.source == before.source and (
        location.source or not (one.source and one.source[0] in leaders)
    ):
        one.source = location.source


def why(one: Oscillation, swing: size.Swing, now: Moment, spoiled: list[Span]) -> None:
    """`spoiled` are the times that say nothing of its cause."""
    buffers, quantities = now.buffers, now.buffers.signals.quantities
    kept = math.exp((one.judged_s - buffers.clock_s) / GREW_S)
    one.grew_nats *= kept
    moved = bool(one.usual_hz) and not one.is_near(one.usual_hz)
    if "high" in one.grades:
        one.usual_hz = one.frequency_hz + kept * ((one.usual_hz or one.frequency_hz) - one.frequency_hz)
    one.judged_s, best = buffers.clock_s, buffers.signals.places[one.signal]
    samples, rate_hz, _ = buffers.stretch(one.frequency_hz, PAST_S)
    contrast_db = np.nan_to_num(swing.contrast_db, nan=-np.inf)

    def view(first: int) -> evidence.Envelope | None:
        """The signals of one quantity that swing the most."""
        kin = np.flatnonzero(quantities == quantities[first])
        kin = kin[np.argsort(-np.nan_to_num(np.abs(swing.phasors[kin])))[: 2 * MIXED_SIGNALS]]
        cover = np.isfinite(samples[:, [first, *kin]]).sum(axis=0)
        kin = kin[(kin != first) & (cover[1:] >= MIN_COVER * cover[0])][: MIXED_SIGNALS - 1]
        own: Floats = blanked(samples[:, [first, *kin]], rate_hz, buffers.clock_s, spoiled)
        return evidence.follow(own, one.frequency_hz, rate_hz)

    in_modes = quantities == ("freq" if "freq" in quantities else "va")
    clearest = int(np.argmax(np.where(in_modes, contrast_db, -np.inf)))
    shown = in_modes[clearest] and contrast_db[clearest] >= max(contrast_db[best] - SHOWN_DB, size.CLEAR_DB)
    main = view(clearest if shown and not in_modes[best] else best)
    if main is None:
        return
    found = evidence.weigh(main, one.strong_harmonics, moved)
    if shown and not in_modes[best] and (other := view(best)):
        found["steadiness"] += ELSEWHERE * max(evidence.steadiness(other), 0)
    if one.stage == "forced":  # one misplaced onset must not overturn the verdict
        found["steadiness"] = (found["steadiness"] + one.evidence.get("steadiness", 0)) / 2
    # A swing that has grown may settle into a limit cycle, which looks like a force. Its growth still counts.
    one.growing = found["steady_trend"] < 0 < evidence.steady_nepers(main)
    one.grew_nats = min(one.grew_nats, found["steady_trend"] * one.growing)
    found["steady_trend"] = min(found["steady_trend"], one.grew_nats)
    one.evidence = {name: min(nats, evidence.MOST_NATS) for name, nats in found.items()}
    if one.stage != "forced":
        one.onset_s = buffers.clock_s - main.age_s if main.onset else one.onset_s
        one.frequency_hz = main.frequency_hz if one.window_s >= LONGEST_S else one.frequency_hz
    settled = one.contrast_db > 0 and evidence.has_settled(main)  # a force always makes a spectral peak
    risen = one.rise >= now.settings.amplitude_ratio
    overdue = one.weak_s >= OVERDUE_S and "high" not in one.grades
    young = main.is_young and not overdue
    one.take(evidence.lead(one.evidence, young=young, settled=settled, risen=risen, overdue=overdue))


def _rises(one: Oscillation, swing: size.Swing, signal: int, now: Moment) -> Floats:
    """Its sustained and its latest size, beside that before it rose, which is kept while it is high."""
    name = now.buffers.signals.names[signal]
    if "high" not in one.grades:
        samples, rate_hz, gain = now.buffers.stretch(one.frequency_hz, PAST_S)
        one.earlier = {}
        if found := size.earlier_size(samples[:, signal], one.frequency_hz, rate_hz):
            one.earlier = {name: found[0] * abs(gain) + 1e-30}
            one.onset_s = one.onset_s if one.stage == "forced" else now.buffers.clock_s - found[1]
    places = now.buffers.signals.places
    rises = [
        np.array([swing.sustained[places[name]], abs(swing.phasors[places[name]])]) / earlier
        for name, earlier in one.earlier.items()
        if name in places
    ]
    return np.nan_to_num(np.max(rises, axis=0)) if rises else np.zeros(2)


def _is_no_swell(one: Oscillation, signal: int, now: Moment) -> bool:
    """On a weak grid, a healthy mode passes the warning level now and then. But it never stays there."""
    hz = one.frequency_hz
    span_s = max(STAYS_S, STAYS_CYCLES / hz)
    if now.buffers.clock_s < span_s or any(map(one.is_near, now.healthy_hz)):
        return False
    samples, rate_hz, gain = now.buffers.stretch(hz, span_s)
    sizes = size.block_sizes(samples[:, signal], hz, rate_hz)[0] * abs(gain)
    return bool(np.nanmin(sizes, initial=np.inf) >= PRESENT * now.scales.levels[1, signal])


def _grade(one: Oscillation, grade: Grade, shares: Floats, now: Moment) -> None:
    """`shares` are its sustained and its latest size, beside the grade's level."""
    if shares[0] >= 1 or (grade in one.grades and shares[1] >= STILL):
        one.grades[grade] = now.settings.clear_s
    elif grade in one.grades:
        one.grades[grade] -= now.step_s
        if one.grades[grade] <= 0:
            del one.grades[grade]
