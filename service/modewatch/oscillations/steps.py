"""What each update does to one oscillation. Every step is a pure function that gives it back, changed."""

from dataclasses import replace
from typing import NamedTuple

from modewatch.conditioning.buffers import FULL_S, SignalBuffers
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations import reading, size
from modewatch.oscillations.following import follow
from modewatch.oscillations.harmonics import in_wave
from modewatch.oscillations.levels import GOVERNOR_HZ, Scales, levels_at, with_limits
from modewatch.oscillations.location import locate
from modewatch.oscillations.narrowband import hold_s
from modewatch.oscillations.oscillation import OWN, Oscillation
from modewatch.oscillations.peaks import LONGEST_S
from modewatch.oscillations.size import Grade, Share, Size

STILL = 0.6  # of a grade's level: a swing keeps the grade until it has been under this for `clear_s`
RUNAWAY = 2.0  # times the warning level: a natural swing that is still growing there is critical
LOUD = 10.0  # times its size before it rose, or after it has died away
OVERTURN = 0.5  # of a verdict's strongest evidence: the other verdict needs so much more than its level
SHRUNK = 2.5  # a swing that is smaller by this factor than when it was last there may have paused
RESIZED = 1.25  # a swing that has grown or shrunk by this factor since it was read has changed
READ_EVERY_S, SMALL_EVERY_S = 15.0, 60.0  # for a swing with a verdict, and for one too small to matter
MOST_STRETCHES = 50  # that are remembered from before the samples of a reading
FORGET_S = 30.0  # without a peak, for one that was never published
RINGING_S, GROWING_S = 40.0, 120.0  # no swing is called forced sooner; nor, after a fault, while it grows
STEADY = 1.06  # a swing that is so many times its least size of the last cycles is still growing
LONE_S = 50.0  # at one station alone, the warning level must hold so long: loads often flicker for less
SETTLE_S = 10.0  # after the onset, the modes' own ringing blurs the energy flow
SOURCE_HOLDS = 4  # the energy flow is taken over so many times the cycles that a swing must last


class Moment(NamedTuple):
    """What every step is taken against."""

    buffers: SignalBuffers
    settings: ZoneSettings
    scales: Scales
    step_s: float
    """The data since the last update, gaps aside."""
    jolts_s: list[float]
    """When each disturbance began."""


def measured(own: Oscillation, now: Moment) -> Oscillation:
    """With its latest size, which is None while no signal has the samples to tell."""
    buffers, frequency_hz, places = now.buffers, own.frequency_hz, now.buffers.signals.places
    span_s = hold_s(frequency_hz)
    span_s = min(span_s, buffers.clock_s - own.began_s) if own.is_sudden else span_s
    stirs = own.id or own.grades or own.seen_s == buffers.clock_s  # any other only waits to be forgotten
    if not stirs or (wave := size.tones(buffers, frequency_hz, own.harmonics, span_s)) is None:
        return replace(own, latest=None) if own.latest else own
    swing, signal = wave[0], places.get(own.signal, -1)
    # A slow train of pulses is no governor's swing.
    zones = levels_at(now.scales, max(frequency_hz, GOVERNOR_HZ * own.is_rich), buffers)
    levels = with_limits(zones, frequency_hz, buffers, now.settings)
    latest = size.measure(swing, span_s, signal, buffers.signals, now.scales._replace(levels=zones), levels)
    is_kept = own.id and (own.grades or own.died_away_s)  # the ambient fits must still leave its samples out
    is_flank = latest.off_hz and not is_kept  # of a larger swing's peak
    is_wander = frequency_hz < GOVERNOR_HZ and latest.least.latest < 1 and not (own.id or own.is_rich)
    if is_flank or is_wander:
        return replace(own, latest=None).after("forgotten")
    if latest.least.held >= 1 and "high" not in own.grades and not own.is_sudden:
        found = size.earlier_size(buffers, frequency_hz, places[latest.channel])
        own = replace(own, earlier={latest.channel: found[0]} if found else {})
        own = replace(own, onset_s=found[1]) if found and not own.id else own
    left = abs(swing.phasors[places.get(own.size.channel, signal)]) if own.size else 0.0
    # In a pause, or once it has died away, the top of a peak is that of whatever else swings there.
    if own.size and latest.least.latest > own.size.least.latest / SHRUNK and not LOUD * left < own.height:
        frequency_hz = min(frequency_hz + latest.off_hz, buffers.rate_hz / 2 - 1 / span_s)
    # Among all the signals of a zone, noise alone gives some harmonic that seems to last.
    harmonics = int(wave[1].max() if latest.least.held >= 1 else wave[1][signal])
    latest = latest._replace(rise=size.rise(swing, own.earlier, buffers), harmonics=harmonics)
    return replace(own, frequency_hz=frequency_hz, latest=latest, left=left if left > 0 else own.left)


def is_due(own: Oscillation, now: Moment) -> bool:
    """Whether to read it. A healthy mode makes peaks too, but those are broad, passing and no larger."""
    if own.latest is None or own.stage not in OWN:
        return False
    waited_s = now.buffers.clock_s - own.read_s
    if not (own.id and own.grades) and _high(own.latest, now.settings).held < 1:
        is_narrow = own.id or own.harmonics or own.window_s >= FULL_S
        return bool(is_narrow) and waited_s >= (READ_EVERY_S if own.absent_s or own.grades else SMALL_EVERY_S)
    is_steady = own.size and 1 / RESIZED < own.latest.amplitude / own.read_amplitude < RESIZED
    return own.stage == "undecided" or not is_steady or bool(own.absent_s) or waited_s >= READ_EVERY_S


def read(own: Oscillation, now: Moment, has_company: bool) -> Oscillation:
    """With the chain's reading and the verdict that follows. It `has_company` if others began with it."""
    latest = own.latest
    assert latest
    buffers, last, places = now.buffers, own.reading, now.buffers.signals.places
    signal = own.signal if own.id and latest.shows_in_signal else latest.clearest
    harmonics = latest.harmonics
    if latest.least.held >= 1:
        span_s = min(buffers.clock_s - own.began_s, 2 * hold_s(own.frequency_hz))
        samples, rate_hz, _ = buffers.stretch(own.frequency_hz, span_s)
        if locked := in_wave(samples[:, places[latest.channel]], own.frequency_hz, rate_hz):
            # A force shows best where it has its sharp edges.
            signal, harmonics = latest.channel, max(harmonics, len(locked))
            own = replace(own, harmonics=tuple(sorted({*own.harmonics, *locked})))
    swing = follow(buffers, own.frequency_hz, places[signal], now.jolts_s)
    calm = last.calm if last and own.stage == "forced" and signal == own.signal else None
    own = replace(own, read_s=buffers.clock_s, read_amplitude=latest.amplitude)
    if swing is None or (found := reading.read(swing, calm)) is None:
        return own
    found = found.with_harmonics(harmonics)
    if last and max(last.sustained_nats, found.sustained_nats) < 0 and last.tells_more_than(found):
        # Its dying away has told the damping, and the noise after that can only blur it.
        return replace(own, reading=last._replace(sustained_nats=found.sustained_nats))
    older = tuple(stretch for stretch in own.stretches if stretch.start_s < swing.first_s)[-MOST_STRETCHES:]
    own = replace(own, signal=signal, reading=found, stretches=older + found.stretches[bool(older) :])
    if found.sustained_nats <= 0:
        return own
    if not own.id and swing.onset:
        own = replace(own, onset_s=swing.first_s + swing.onset * swing.block_s)
    # Whatever starts a swing also sets modes ringing, and for a while their beats can pass for a force.
    after_fault = has_company or any(abs(jolt_s - own.began_s) < SETTLE_S for jolt_s in now.jolts_s)
    still_grows = after_fault and not own.harmonics and latest.least.latest >= STEADY * latest.least.held
    is_ringing = buffers.clock_s - own.began_s < (GROWING_S if still_grows else RINGING_S)
    has_sign = found.is_forced
    if last and found.forced_nats > max(last.forced_nats, 0):
        # Each reading cuts the samples into other blocks, which is worth some nats. So a force needs two.
        found = found._replace(forced_nats=max((found.forced_nats + last.forced_nats) / 2, 0))
    if has_sign and (is_ringing or not found.is_forced) and own.stage == "undecided":
        # A sign of a force is no verdict yet, but the other verdict must now outweigh it.
        own = replace(own, verdict_nats=max(own.verdict_nats, found.forced_nats), verdict_s=buffers.clock_s)
    elif _is_ripe(found, last, is_ringing) and _is_enough(found, own, now):
        own = own.after("forced" if found.is_forced else "natural")
        own = replace(own, verdict_nats=abs(found.forced_nats), verdict_s=buffers.clock_s)
    return replace(own, frequency_hz=found.frequency_hz)


def _is_ripe(found: reading.Reading, last: reading.Reading | None, is_ringing: bool) -> bool:
    """Whether it gives a verdict that need not wait. That a swing grows is plain at once."""
    if found.is_forced:
        return not is_ringing
    is_early = (is_ringing and found.calm is None) or (last is not None and last.rough)
    return found.is_natural and (found.damping_ci_pct[1] < 0 or not is_early)


def _is_enough(found: reading.Reading, own: Oscillation, now: Moment) -> bool:
    """Whether a verdict is firmer than the same one has been, or firm enough to overturn the other."""
    strongest = own.verdict_nats
    if own.stage == ("forced" if found.is_forced else "natural"):
        return abs(found.forced_nats) > strongest
    if own.stage == "undecided" and found.is_forced:
        return True
    if any(own.verdict_s < jolt_s for jolt_s in now.jolts_s):  # a fault may have changed anything
        strongest = min(strongest, reading.FORCED_NATS)
    level = reading.FORCED_NATS if found.is_forced else reading.NATURAL_NATS
    return abs(found.forced_nats) >= level + OVERTURN * strongest


def graded(own: Oscillation, now: Moment) -> Oscillation:
    """With its grades, and with its size and its height if it is still there."""
    latest, settings, now_s = own.latest, now.settings, now.buffers.clock_s
    if latest is None or own.stage not in OWN:
        return own
    nats = own.reading.sustained_nats if own.reading else 0.0
    # A level that the user has set, and the critical one, hold whatever swings.
    regardless = latest.warning if latest.own_limit else latest.critical
    is_there = nats > 0 or regardless.held >= 1 or ("high" in own.grades and regardless.latest >= 1)
    # The chain can say little of a rough swing, so at the warning level its size speaks for it too.
    is_rough = own.reading and own.reading.rough
    needed_nats = reading.SUSTAINED_NATS / (2 if is_rough and latest.warning.held >= 1 else 1)
    high = _high(latest, settings) if nats >= needed_nats or "high" in own.grades else regardless
    runaway = Share(*(share / RUNAWAY * own.is_growing for share in latest.warning))
    shares: dict[Grade, Share] = {
        "matters": latest.least,
        "high": high,
        "critical": _larger(latest.critical, runaway),
    }
    own = replace(own, lone_s=max(own.lone_s + now.step_s * (2 * latest.warning.latest - 1), 0))
    is_lone = latest.least.latest <= latest.warning.latest and not latest.own_limit
    if is_lone and own.lone_s < LONE_S and latest.critical.held < 1 and not own.grades:
        shares = {}
    grades = {grade: left_s - now.step_s for grade, left_s in own.grades.items() if left_s > now.step_s}
    for grade, share in shares.items() if is_there else ():
        if share.held >= 1 or (grade in own.grades and share.latest >= STILL):
            grades[grade] = settings.clear_s
    if not is_there:
        # A slow cure leaves the damping in doubt, but not that a loud swing has stayed away.
        is_over = nats < -reading.NATURAL_NATS or (own.is_loud and own.absent_s >= RINGING_S)
        has_died = is_over and LOUD * own.left < own.height and own.stage != "forced"
        was_loud = own.is_loud or own.onset_s is None
        died_away_s = own.died_away_s or ((own.began_s, now_s) if has_died and was_loud else None)
        return replace(
            own, grades=grades, absent_s=own.absent_s + now.step_s * bool(own.id), died_away_s=died_away_s
        )
    if own.size and latest.least.latest < STILL <= own.size.least.latest and "high" in grades:
        return replace(own, grades=grades, absent_s=0.0)  # it is back, but the last cycles hardly hold it yet
    same_channel = own.size and own.size.channel == latest.channel and own.id
    span_s = hold_s(own.frequency_hz) if same_channel else now_s - own.began_s
    height = max(own.height * bool(same_channel), latest.amplitude)
    if grades or own.is_loud:
        signal = now.buffers.signals.places[latest.channel]
        height = max(height, size.largest_size(now.buffers, own.frequency_hz, signal, span_s))
    seen_s = now_s if own.id else own.seen_s
    return replace(
        own,
        grades=grades,
        size=latest,
        height=height,
        left=latest.amplitude,
        absent_s=0.0,
        died_away_s=None,
        is_loud=own.is_loud or latest.rise.latest >= LOUD,
        seen_s=seen_s,
    )


def located(own: Oscillation, now: Moment) -> Oscillation:
    """A name is published once two looks agree, and given up when its station no longer leads."""
    held_s = hold_s(own.frequency_hz)
    if own.absent_s or own.latest is None or not (own.latest.lasts or own.is_growing or own.concern < 1):
        return own
    span_s = min(SOURCE_HOLDS * held_s, max(now.buffers.clock_s - own.began_s - SETTLE_S, held_s))
    location = locate(
        now.buffers, now.scales.per_unit, own.frequency_hz, span_s, forced=own.stage == "forced"
    )
    if not location.stations:
        return own
    still_leads = own.source and own.source.station in (location.stations[0][0], location.terminals[0][0])
    agreed = location.source == own.location.source and (location.source or not still_leads)
    source = location.source if agreed else own.source
    return replace(own, location=location, source=source, place=source.station if source else own.place)


def aged(own: Oscillation, now: Moment) -> Oscillation:
    buffers = now.buffers
    unseen_s = buffers.clock_s - own.seen_s
    if own.stage in ("died", "ended"):
        in_rings_s = (
            buffers.slow.rows / buffers.slow_hz if own.stage == "ended" or own.died_away_s else LONGEST_S
        )
        return own.after("forgotten") if unseen_s > in_rings_s else own
    if not own.id:
        return own.after("forgotten") if unseen_s > FORGET_S else own
    if own.absent_s > now.settings.clear_s:
        return replace(own, grades={}).after("faded")
    return own


def _high(latest: Size, settings: ZoneSettings) -> Share:
    """It is high when it matters and has risen sharply, or when it is over the warning level."""
    rise = [share / settings.amplitude_ratio * (not latest.own_limit) for share in latest.rise]
    return _larger(Share(*map(min, latest.least, rise)), latest.warning)


def _larger(first: Share, second: Share) -> Share:
    return Share(*map(max, first, second))
