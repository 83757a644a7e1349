"""Keeps a zone's oscillations, from the first peak until they have gone."""

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.oscillations import harmonics, questions
from modewatch.oscillations.images import copied_share
from modewatch.oscillations.narrowband import Span, alias_hz, reach_hz
from modewatch.oscillations.oscillation import Oscillation, Stage
from modewatch.oscillations.peaks import LONGEST_S, LOWEST_HZ, PROMPT, THOROUGH, Peak, find_peaks
from modewatch.oscillations.questions import FULL_SWING, PRESENT, UNMISTAKABLE_DB, Moment
from modewatch.oscillations.size import hold_s

MAX_OSCILLATIONS = 32
FORGET_S = 30.0  # without a peak, for one that has no alarm to keep
JUDGED_AT_ONCE = 3
JUDGE_EVERY_S = {"undecided": 0.0, "natural": 15.0, "forced": 30.0}
SMALL_EVERY_S = 60.0  # for one that is too small to matter
ROUGH_STEP = 0.4  # of the way to a faint peak in a short window, which is a poor measure of frequency
JOLT_S = (-1.0, 3.0)  # around a disturbance, the samples say nothing of a cause
RINGING_S = 30.0  # after a force has ended
LOCKED, UNLOCKED = 0.95, 0.88  # of the phases: a ratio that is off by 0.01 Hz falls under both in 40 s
LOCK_S, LOCK_CYCLES = 60.0, 12.0
RETRACT_S = 45.0  # of locked phases, before a swing that has been published is taken for a harmonic
FAMILY_DB = 15.0  # how much fainter than a harmonic its fundamental may be
FAMILY = 0.2  # and how much smaller, should the harmonic fall on a mode
STRONG_HARMONIC = 0.1
COPIED = 0.25  # of its size, for an image: even so little on top of a healthy mode makes that look weak


class OscillationTracker:
    """Finds each swing, and asks it the questions of `questions.py`. The alarm rules only read it."""

    def __init__(self) -> None:
        self.oscillations: list[Oscillation] = []
        self.count = 0
        """Of the ids given."""

    def at(self, *stages: Stage) -> list[Oscillation]:
        return [one for one in self.oscillations if one.stage in stages]

    @property
    def published(self) -> list[Oscillation]:
        return [one for one in self.at("undecided", "forced", "natural") if one.id and one.channel]

    def near(self, frequency_hz: float) -> Oscillation | None:
        near = [one for one in self.oscillations if one.stage != "ended" and one.is_near(frequency_hz)]
        return min(near, key=lambda one: abs(one.frequency_hz - frequency_hz), default=None)

    def is_forced(self, frequency_hz: float, slow_hz: float, since_s: float = np.inf) -> bool:
        """Whether a force has shown at that frequency in the slow ring, now or since then."""
        forced = self.at("forced") + [one for one in self.at("ended") if one.seen_s > since_s]
        tones_hz = [alias_hz(tone_hz, slow_hz) for one in forced for tone_hz in one.tones_hz()]
        return any(abs(tone_hz - frequency_hz) <= reach_hz(frequency_hz) for tone_hz in tones_hz)

    def update(
        self, now: Moment, weak_modes: list[Peak], disturbances_s: list[float], thorough: bool
    ) -> None:
        """`weak_modes` are judged like any peak: a faint force makes a mode look weak too."""
        buffers = now.buffers
        slowest = any(limit.band == "governor" for limit in now.settings.amplitude_limits)
        peaks = find_peaks(buffers, THOROUGH if thorough else PROMPT, 0 if slowest else LOWEST_HZ)
        self._take(peaks + weak_modes, buffers)
        for one in self.oscillations:
            one.weak = any(one is self.near(mode.frequency_hz) for mode in weak_modes)
            one.weak_s = (one.weak_s + now.step_s) * one.weak
        swings, shares = {}, {}
        largest = 0.0
        for one in sorted(self.at("undecided", "forced", "natural", "derived"), key=lambda one: -one.concern):
            # Any other only waits to be forgotten.
            stirs = one.id or one.grades or one.seen_s == buffers.clock_s
            if (
                stirs
                and one.signal in buffers.signals.places
                and (swing := questions.how_large(one, now, largest))
            ):
                swings[one], shares[one] = swing, questions.share_of_usual(one, now)
                largest = max(largest, one.concern * ("high" in one.grades))
                if np.isnan(shares[one]):  # its signal is lost, but others still show it
                    one.signal, one.usual = buffers.signals.names[int(np.nanargmax(swing.contrast_db))], 0.0
                    continue
            if one in swings or one.signal not in buffers.signals.places or not one.id:
                self._age(one, shares.get(one, 0.0), now)
        self._merge()
        self._relate(buffers)

        full = [one for one in self.at("undecided", "forced", "natural") if shares.get(one, 0) >= FULL_SWING]
        due = sorted((one for one in full if _is_due(one, buffers.clock_s)), key=lambda one: one.judged_s)
        due = [one for one in due if not any(_may_be_harmonic(own, one, buffers.clock_s) for own in full)]
        for one in sorted(due, key=lambda one: not (one.grades or one.weak))[:JUDGED_AT_ONCE]:
            questions.why(one, swings[one], now, self._spoiled_s(one, disturbances_s))
        for one in full:
            if not one.id and (
                "high" in one.grades or one.stage == "forced" or ((one.grades or one.weak) and one.evidence)
            ):
                self.count += 1
                one.id = f"f{self.count}"
            if one.id and (thorough and one.concern >= 1 if one.source else thorough or one.grades):
                questions.where_from(one, now)
        for one in self.oscillations:
            one.since_s = one.began_s if "high" in one.grades or one.stage == "forced" else None
        for one in self.at("ended"):
            if buffers.clock_s - one.seen_s > buffers.slow.rows / buffers.slow_hz:
                one.take("forgotten")
        kept = sorted(
            self.oscillations, key=lambda one: (not (one.id and (one.grades or one.weak)), -one.contrast_db)
        )
        self.oscillations = [one for one in kept if one.stage != "gone"][:MAX_OSCILLATIONS]

    def _take(self, peaks: list[Peak], buffers: SignalBuffers) -> None:
        """Peaks come from the strongest down, and the first at a frequency says where the swing is now."""
        now_s, moved = buffers.clock_s, set[Oscillation]()
        for peak in peaks:
            ended = [one for one in self.at("ended") if one.has_tone(peak.frequency_hz)]
            if any(now_s - one.seen_s < peak.window_s for one in ended):
                continue  # the window still holds what has ended
            if (one := self.near(peak.frequency_hz)) is None:
                self.oscillations.append(one := Oscillation(found_s=now_s, window_s=peak.window_s))
            if one.stage != "forced":
                one.seen_s, one.window_s = now_s, min(one.window_s, peak.window_s)
            if peak.window_s >= LONGEST_S or one.stage == "forced":
                one.narrow_s = now_s
            if one not in moved and not (one.stage == "forced" and peak.window_s > max(one.window_s, 60)):
                one.contrast_db = peak.contrast_db
                if one.stage != "forced":
                    rough = one.id and peak.window_s < LONGEST_S and peak.contrast_db < UNMISTAKABLE_DB
                    one.frequency_hz += (peak.frequency_hz - one.frequency_hz) * (ROUGH_STEP if rough else 1)
                    one.signal = buffers.signals.names[peak.signal]
                elif not one.absent_s:
                    one.frequency_hz = peak.frequency_hz
                moved.add(one)

    @staticmethod
    def _age(one: Oscillation, share: float, now: Moment) -> None:
        """A force must keep its size too, since the mode under it also makes peaks."""
        if one.stage == "forced":
            present = share >= PRESENT and now.buffers.clock_s - one.narrow_s <= LONGEST_S
            one.absent_s = max(one.absent_s + (-now.step_s * 2 if present else now.step_s), 0)
            one.seen_s = one.seen_s if one.absent_s else now.buffers.clock_s
            faded = one.absent_s >= max(now.settings.clear_s, 1)
        else:
            one.absent_s = 0.0 if one.seen_s == now.buffers.clock_s else one.absent_s + now.step_s
            faded = one.absent_s > FORGET_S and not ("high" in one.grades and share)
        one.take("faded" if faded else None)

    def _merge(self) -> None:
        """Of two that have met, the one that more has been said of stays."""
        kept: list[Oscillation] = []
        for one in sorted(
            self.oscillations,
            key=lambda one: (one.stage != "forced", "high" not in one.grades, not one.id, one.found_s),
        ):
            if one.stage == "ended" or not any(
                own.stage != "ended" and own.is_near(one.frequency_hz) for own in kept
            ):
                kept += [one] * (one.stage != "gone")
        self.oscillations = kept

    def _relate(self, buffers: SignalBuffers) -> None:
        """Sets images aside, and gives each harmonic to its fundamental, with its id and its grades."""
        living = [one for one in self.at("undecided", "forced", "natural", "derived") if one.channel]
        living = [one for one in living if one.signal in buffers.signals.places]
        for image in [one for one in living if _is_image(one, buffers)]:
            image.take("explained")
            living.remove(image)
        strong = dict.fromkeys(living, 0)
        for one in sorted(living, key=lambda one: one.frequency_hz):
            parents = [
                own
                for own in living
                if own is not one and own.stage != "derived" and _is_narrow(own, buffers.clock_s)
            ]
            found = next(((p, n) for p in parents if (n := _relation(p, one, buffers)) is not None), None)
            one.take("explained" if found else "unexplained")
            if found and found[1] > 0:
                parent, number = found
                parent.harmonics = sorted({*parent.harmonics, number})
                strong[parent] += one.concern > STRONG_HARMONIC * parent.concern > 0
                parent.id, one.id = parent.id or one.id, ""
                parent.grades, one.grades, one.evidence = one.grades | parent.grades, {}, {}
        for one, count in strong.items():
            one.strong_harmonics = count
            one.harmonics = one.harmonics if one.stage == "forced" or count else []

    def _spoiled_s(self, one: Oscillation, disturbances_s: list[float]) -> list[Span]:
        ended = [own for own in self.at("ended") if own.has_tone(one.frequency_hz)]
        jolts = [(start_s + JOLT_S[0], start_s + JOLT_S[1]) for start_s in disturbances_s]
        return jolts + [(0, own.seen_s + RINGING_S) for own in ended]


def _is_narrow(one: Oscillation, now_s: float) -> bool:
    return one.stage == "forced" or "high" in one.grades or now_s - one.narrow_s <= FORGET_S


def _is_due(one: Oscillation, now_s: float) -> bool:
    every_s = JUDGE_EVERY_S[one.stage] if one.grades or one.weak else SMALL_EVERY_S
    return _is_narrow(one, now_s) and now_s - one.judged_s >= every_s


def _may_be_harmonic(parent: Oscillation, one: Oscillation, now_s: float) -> bool:
    """While the modes still ring from the onset, a harmonic near one of them is not locked yet."""
    new = parent.onset_s is not None and now_s - parent.onset_s < LOCK_S
    larger = "high" in parent.grades and parent.concern > one.concern
    return new and larger and bool(harmonics.multiple(parent.frequency_hz, one.frequency_hz))


def _relation(parent: Oscillation, one: Oscillation, buffers: SignalBuffers) -> int | None:
    """Which harmonic of the parent it is: 0 while unsure, None for a swing of its own."""
    columns = [buffers.signals.places[own.signal] for own in (parent, one)]
    number = harmonics.multiple(parent.frequency_hz, one.frequency_hz)
    if parent.absent_s and number in parent.harmonics and one.stage == "derived":
        return number  # it fades with its parent
    if (
        number
        and parent.contrast_db >= one.contrast_db - FAMILY_DB
        and parent.concern >= FAMILY * one.concern
    ):
        began_s = -np.inf if parent.onset_s is None else parent.onset_s + questions.SETTLE_S / 2
        span_s = min(max(buffers.clock_s - began_s, 0), max(LOCK_S, LOCK_CYCLES / parent.frequency_hz))
        samples, rate_hz, _ = buffers.stretch(one.frequency_hz, span_s)
        lock = harmonics.phase_lock(samples[:, columns], parent.frequency_hz, number, rate_hz)
        if lock is None and not one.id:
            return 0
        if (
            lock
            and lock >= (UNLOCKED if one.stage == "derived" else LOCKED)
            and span_s >= RETRACT_S * bool(one.id)
        ):
            return number
    return None


def _is_image(one: Oscillation, buffers: SignalBuffers) -> bool:
    """It is tried on as long a time as it took to show. A weak mode's estimate rests on minutes."""
    span_s = max(hold_s(one.frequency_hz), LONGEST_S if one.weak else one.window_s)
    places = buffers.signals.places
    signals = {places[name] for name in (one.signal, one.channel) if name in places}
    return any(copied_share(buffers, signal, one.frequency_hz, span_s) >= COPIED for signal in signals)
