"""Keeps a zone's oscillations, from the first peak until they have gone.

Each update takes them through the same steps: find, measure, relate, read, grade, publish and locate.
A step gives a new value, and only the tracker keeps it.
"""

from dataclasses import replace

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.oscillations import bursts, steps
from modewatch.oscillations.folding import unfolded
from modewatch.oscillations.kinship import LOCK_S, related
from modewatch.oscillations.levels import GOVERNOR_HZ
from modewatch.oscillations.narrowband import hold_s
from modewatch.oscillations.oscillation import OWN, Oscillation, Stage
from modewatch.oscillations.peaks import PROMPT, THOROUGH, Peak, find_peaks
from modewatch.oscillations.steps import Moment
from modewatch.oscillations.trains import find_trains

MAX_OSCILLATIONS = 32
READ_AT_ONCE = 4  # bounds the work of one update


class OscillationTracker:
    """The modes and the alarm rules only read it."""

    def __init__(self) -> None:
        self.oscillations: list[Oscillation] = []
        self.count = 0
        """Of the ids given."""

    def at(self, *stages: Stage) -> list[Oscillation]:
        return [oscillation for oscillation in self.oscillations if oscillation.stage in stages]

    @property
    def published(self) -> list[Oscillation]:
        return [oscillation for oscillation in self.at(*OWN) if oscillation.id and oscillation.size]

    def near(self, frequency_hz: float) -> Oscillation | None:
        return _nearest(self.at(*OWN, "derived"), frequency_hz)

    def loud_near(self, frequency_hz: float) -> Oscillation | None:
        """A swing so large that its growth or its decay tells the damping better than any ambient fit."""
        going_on = [own for own in self.at("natural") if own.is_loud]
        over = [own for own in self.at("undecided", "natural", "died") if own.died_away_s]
        return _nearest(going_on, frequency_hz) or _nearest(over, frequency_hz)

    def is_forced(self, frequency_hz: float, since_s: float) -> bool:
        """Whether a force has shown at that frequency, now or since then."""
        forces = self.at("forced") + [force for force in self.at("ended") if force.seen_s > since_s]
        near = self.near(frequency_hz)
        has_own_swing = near is not None and near.stage in OWN and near.concern >= 1
        return any(
            force.may_sound(frequency_hz) or (force.reaches(frequency_hz) and not has_own_swing)
            for force in forces
        )

    def finds_burst(self, now: Moment) -> bool:
        """Takes up a fast swing of critical size, which must not wait for the next update."""
        if not now.settings.fast_band or (burst := bursts.candidate(now.buffers, now.scales)) is None:
            return False
        known = self.near(burst.frequency_hz)
        if known and (known.id or known.stage == "derived"):
            return False
        latest = steps.measured(burst, now).latest
        if latest is None or latest.critical.held < 1:
            return False
        self.oscillations = [burst, *(own for own in self.oscillations if own is not known)]
        return True

    def update(self, now: Moment, thorough: bool) -> None:
        buffers, over = now.buffers, self.at("died", "ended")
        peaks = find_peaks(buffers, THOROUGH if thorough else PROMPT)
        peaks = [peak for peak in peaks if _is_watched(peak.frequency_hz, now)]
        peaks = (find_trains(buffers, now.scales) if thorough else []) + peaks
        living = _with_peaks(self.at(*OWN, "derived"), over, peaks, buffers)
        living = related(_merged([steps.measured(oscillation, now) for oscillation in living]), buffers)
        living = unfolded(living, buffers)
        due = [oscillation for oscillation in living if steps.is_due(oscillation, now)]
        due = sorted(due, key=lambda own: (own.concern < 1, own.read_s))[:READ_AT_ONCE]
        living = [steps.read(own, now, _has_company(own, living)) if own in due else own for own in living]
        living = [steps.graded(oscillation, now) for oscillation in living]
        living = [self._located(own, now, thorough) for own in self._published(living, buffers.clock_s)]
        kept = [steps.aged(oscillation, now) for oscillation in living + over]
        kept.sort(key=lambda own: (not own.grades, own.stage not in OWN or own.concern < 1, not own.id))
        self.oscillations = [own for own in kept if own.stage != "gone"][:MAX_OSCILLATIONS]

    def _published(self, living: list[Oscillation], now_s: float) -> list[Oscillation]:
        """Gives an id to each that has something to say, the largest first."""
        living = sorted(living, key=lambda oscillation: -oscillation.concern)
        for index, own in enumerate(living):
            is_high = bool(own.grades.keys() & {"high", "critical"})
            has_news = is_high or own.stage == "forced" or (own.stage == "natural" and bool(own.grades))
            if has_news and not own.id and not any(_speaks_for(other, own, now_s) for other in living):
                living[index] = replace(own, id=self._new_id())
        return living

    def _located(self, own: Oscillation, now: Moment, thorough: bool) -> Oscillation:
        """A force that comes from another station than before is another event."""
        is_due = thorough and own.concern >= 1 if own.source else thorough or own.grades
        stands_out = own.stage == "forced" or (own.stage in OWN and "high" in own.grades)
        if not (own.id and is_due and stands_out):
            return own
        located = steps.located(own, now)
        if own.stage == "forced" and own.place and own.place != located.place:
            changed_s = own.stretches[-1].start_s if own.stretches else 0.0
            moved_s = max(changed_s, now.buffers.clock_s - steps.SOURCE_HOLDS * hold_s(own.frequency_hz))
            return replace(located, id=self._new_id(), height=0.0, moved_s=moved_s)
        return located

    def _new_id(self) -> str:
        self.count += 1
        return f"f{self.count}"


def _is_watched(frequency_hz: float, now: Moment) -> bool:
    if frequency_hz < GOVERNOR_HZ:
        return now.settings.governor_band
    return now.settings.fast_band or now.buffers.shows_slowly(frequency_hz)


def _nearest(oscillations: list[Oscillation], frequency_hz: float) -> Oscillation | None:
    near = [oscillation for oscillation in oscillations if oscillation.is_near(frequency_hz)]
    return min(near, key=lambda oscillation: abs(oscillation.frequency_hz - frequency_hz), default=None)


def _with_peaks(
    living: list[Oscillation], over: list[Oscillation], peaks: list[Peak], buffers: SignalBuffers
) -> list[Oscillation]:
    """Peaks come from the strongest down, and the first at a frequency says where a new swing is.

    A published swing is followed by its readings, and needs no peak.
    """
    now_s = buffers.clock_s
    for peak in peaks:
        in_window = [own for own in over if now_s - own.seen_s < peak.window_s]
        if any(own.may_sound(peak.frequency_hz) for own in in_window):
            continue
        signal = buffers.signals.names[peak.signal]
        if (known := _nearest(living, peak.frequency_hz)) is None:
            living.append(known := Oscillation(peak.frequency_hz, signal, found_s=now_s, seen_s=now_s))
        harmonics = tuple(sorted({*known.harmonics, *peak.harmonics}))
        if known.id:
            seen = replace(known, harmonics=harmonics)
        else:
            is_moved = known.seen_s < now_s and (peak.harmonics or not known.is_rich)
            seen = replace(
                known,
                frequency_hz=peak.frequency_hz if is_moved else known.frequency_hz,
                signal=signal if is_moved else known.signal,
                harmonics=harmonics,
                seen_s=now_s,
                window_s=max(known.window_s, peak.window_s),
            )
        living[living.index(known)] = seen
    return living


def _merged(living: list[Oscillation]) -> list[Oscillation]:
    """When two oscillations meet, keep the one that has raised alarms, so that their ids survive."""
    kept: list[Oscillation] = []
    for oscillation in sorted(living, key=lambda own: (not own.id, not own.grades, own.found_s)):
        if oscillation.stage != "gone" and not _nearest(kept, oscillation.frequency_hz):
            kept.append(oscillation)
    return kept


def _speaks_for(published: Oscillation, own: Oscillation, now_s: float) -> bool:
    """Swings that begin together count as one event, until their phases have had the time to part."""
    if not (published.id and published.grades):
        return False
    if published.is_near(own.frequency_hz):
        return True
    is_worse = "critical" in own.grades and "critical" not in published.grades
    return _began_together(published, own) and now_s - published.began_s < LOCK_S and not is_worse


def _has_company(own: Oscillation, living: list[Oscillation]) -> bool:
    others = [other for other in living if other is not own and other.stage in OWN and other.concern >= 1]
    return any(_began_together(own, other) for other in others)


def _began_together(first: Oscillation, second: Oscillation) -> bool:
    if first.onset_s is None or second.onset_s is None:
        return False
    return abs(first.onset_s - second.onset_s) < hold_s(min(first.frequency_hz, second.frequency_hz))
