"""A zone's lines: each is a suspect until it is shown to be forced or natural."""

from typing import NamedTuple

import numpy as np

from modewatch.conditioning.history import History
from modewatch.detection.families import FAMILY_S, head_of
from modewatch.detection.forcing import follow, holds_steady, size
from modewatch.detection.line import Line, reach_hz
from modewatch.detection.narrowband import alias_hz
from modewatch.detection.peaks import LEAST_AMPLITUDE, LONG_S, SHORT_S, SLOWEST_S, Peak, find_peaks
from modewatch.detection.verdict import ONSET_S, Kind, judge
from modewatch.estimators.mode import BAND_HZ

SUSPECT_DB = 20.0  # noise never stands this far over its floor, and a healthy mode seldom
CLEAR_DB = 26.0  # a fainter one is judged only when its mode looks weak
STRONG_DB = 35.0  # nor does a weak mode stand this far, unless it has grown
FORGET_S = 45.0
MAX_SUSPECTS = 24
MAX_FORCED = 8
JUDGED_AT_ONCE = 3  # by contrast, where a second of waiting counts as a decibel
URGENT_DB = 20.0
REJUDGE_S = {"undecided": 0.0, "natural": 60.0, "forced": 60.0}


class Hint(NamedTuple):
    """A mode that looks weakly damped, which a line too faint to be a suspect can also cause."""

    frequency_hz: float
    signal: str


class Lines:
    def __init__(self) -> None:
        self.suspects: list[Line] = []
        self.forced: list[Line] = []
        self.ended: list[Line] = []
        """Forced lines that are still in the slow ring."""
        self.count = 0

    @property
    def in_doubt(self) -> bool:
        """Whether a clear line has yet to be explained."""
        return any(line.kind != "natural" and _clear(line) for line in self.suspects)

    def kind_near(self, frequency_hz: float, slow_hz: float, since_s: float = np.inf) -> Kind | None:
        """What is known of a swing that the slow ring has shown at that frequency since then."""
        lines = self.forced + [line for line in self.ended if line.seen_s > since_s]
        tones_hz = [alias_hz(tone_hz, slow_hz) for line in lines for tone_hz in line.tones_hz()]
        if any(abs(tone_hz - frequency_hz) <= reach_hz(frequency_hz) for tone_hz in tones_hz):
            return "forced"
        kinds = {
            line.kind if line.kind == line.vote else "undecided"
            for line in self.suspects
            if abs(alias_hz(line.frequency_hz, slow_hz) - frequency_hz) <= reach_hz(frequency_hz)
        }
        return "undecided" if kinds - {"natural"} else "natural" if kinds else None

    def update(
        self, history: History, hints: list[Hint], calm_s: float, clear_s: float, thorough: bool
    ) -> None:
        now_s = history.clock_s
        # The longer searches cost more, and the short one shows in time that they are needed.
        windows_s = [SLOWEST_S] * thorough + [LONG_S] * (thorough or self.in_doubt or bool(self.forced))
        peaks = find_peaks(history, SUSPECT_DB, [*windows_s, SHORT_S])
        for line in list(self.forced):
            follow(line, history, peaks, thorough)
            if line.absent_s >= max(clear_s, 1):
                self.forced.remove(line)
                self.ended.append(line)
        for peak in peaks:
            self._take(peak, history)
        urgent = [self._hinted(hint, history) for hint in hints]
        self._tidy(history)

        due = [line for line in self.suspects if line in urgent or (_clear(line) and self._due(line, now_s))]
        due.sort(key=lambda line: line.judged_s - line.contrast_db - (URGENT_DB if line in urgent else 0))
        for line in due[:JUDGED_AT_ONCE]:
            self._judge(line, history, calm_s)
        for line in sorted(self.suspects, key=lambda line: line.frequency_hz):
            if line.kind == line.vote == "forced" and line in self.suspects:
                self._promote(line, history)
        for line in [line for line in self.forced if self._doubtful(line, history)]:
            self._judge(line, history, calm_s)
            if line.kind == "natural":
                self.forced.remove(line)
                self.suspects.append(line)

    def _take(self, peak: Peak, history: History) -> None:
        """Peaks come from the strongest down."""
        if any(line.near(peak.frequency_hz) for line in self.forced):
            return
        line = self._nearest(peak.frequency_hz)
        # A swing that has grown to its limit has harmonics too.
        for parent in self.forced + [
            own for own in self.suspects if own.grew and own.contrast_db >= STRONG_DB
        ]:
            older = line and line.kind == "natural" and line.found_s < (parent.onset_s or 0)
            if not older and parent.adopts(peak.frequency_hz, peak.window_s, history.rate_hz):
                self.suspects = [own for own in self.suspects if own is not line]
                return
        now_s, signal = history.clock_s, history.signals.names[peak.signal]
        if line is None:
            line = Line(peak.frequency_hz, signal, peak.contrast_db, now_s, now_s, now_s)
            self.suspects.append(line)
        elif line.seen_s < now_s:
            line.frequency_hz, line.contrast_db, line.seen_s = peak.frequency_hz, peak.contrast_db, now_s
            line.signal = signal

    def _nearest(self, frequency_hz: float) -> Line | None:
        near = [line for line in self.suspects if line.near(frequency_hz)]
        return min(near, key=lambda line: abs(line.frequency_hz - frequency_hz), default=None)

    def _tidy(self, history: History) -> None:
        """Forgets what is gone, and the lesser of two that have met."""
        now_s, kept = history.clock_s, list(self.forced)
        for line in sorted(self.suspects, key=lambda line: (-line.seen_s, -line.contrast_db)):
            there = now_s - line.seen_s < FORGET_S and line.signal in history.signals.names
            if there and not any(own.near(line.frequency_hz) for own in kept):
                kept.append(line)
        self.suspects = kept[len(self.forced) :][:MAX_SUSPECTS]
        self.ended = [
            line for line in self.ended if now_s - line.seen_s < history.slow.rows / history.slow_hz
        ]

    def _hinted(self, hint: Hint, history: History) -> Line | None:
        if self.kind_near(hint.frequency_hz, history.slow_hz) == "forced":
            return None
        now_s, line = history.clock_s, self._nearest(hint.frequency_hz)
        if line is None:
            self.suspects.append(
                line := Line(hint.frequency_hz, hint.signal, SUSPECT_DB, now_s, now_s, now_s)
            )
        line.seen_s = now_s
        return line

    @staticmethod
    def _due(line: Line, now_s: float) -> bool:
        return line.vote != line.kind or now_s - line.judged_s >= REJUDGE_S[line.kind]

    def _doubtful(self, line: Line, history: History) -> bool:
        """A faint line is tried again once it has a long past, in case it was a weak mode after all."""
        faint = (
            line.contrast_db < STRONG_DB
            and not (line.absent_s or line.harmonics)
            and not _too_fast(line, history)
        )
        return (
            faint
            and line.signal in history.signals.names
            and history.clock_s - line.found_s > ONSET_S
            and self._due(line, history.clock_s)
        )

    def _judge(self, line: Line, history: History, calm_s: float) -> None:
        line.judged_s = history.clock_s
        if line.grew and line.contrast_db >= STRONG_DB:
            return  # it settles into a limit cycle, which looks just like forcing
        kind: Kind
        if _too_fast(line, history):
            kind = "forced" if holds_steady(line, history) else "undecided"
            line.onset_s = line.found_s - 10
        else:
            ends_s = [own.seen_s for own in self.ended if any(line.near(tone) for tone in own.tones_hz())]
            span_s = min(history.clock_s - max(ends_s, default=-np.inf), 2 * ONSET_S)
            signal = history.slow_since(span_s)[:, history.signals.names.index(line.signal)]
            verdict = judge(
                signal.astype(float), history.slow_hz, line.frequency_hz, line.contrast_db, calm_s
            )
            kind, grew = verdict.kind, verdict.grew
            line.grew = grew and line.vote == "natural"
            if not line.id:
                line.frequency_hz = verdict.frequency_hz
                line.onset_s = None if verdict.age_s is None else history.clock_s - verdict.age_s
        if kind == line.vote and not (line.id and kind == "undecided"):
            line.kind = kind
        line.vote = kind

    def _promote(self, line: Line, history: History) -> None:
        """One id for a line and all its harmonics, whichever of them was called first."""
        rate_hz = history.rate_hz
        if any(
            own.near(line.frequency_hz, 1.5) or own.adopts(line.frequency_hz, LONG_S, rate_hz)
            for own in self.forced
        ):
            self.suspects.remove(line)
            return
        least = LEAST_AMPLITUDE * history.least_swings[history.signals.names.index(line.signal)]
        began_s = line.onset_s or line.found_s
        kin = [own for own in self.suspects if own is line or own.found_s > began_s - FAMILY_S]
        head = head_of(line, kin, history.clock_s - began_s)
        if head is None or not size(line, history) > least:
            return
        line, others = head, [own for own in kin if own is not head]
        line.kind, line.vote, line.grew = "forced", "forced", False
        for own in sorted(self.forced + others, key=lambda own: own.frequency_hz):
            if line.adopts(own.frequency_hz, LONG_S, history.rate_hz):
                line.id = line.id or own.id
                (self.forced if own in self.forced else self.suspects).remove(own)
        if len(self.forced) >= MAX_FORCED:
            return
        if not line.id:
            self.count += 1
            line.id = f"f{self.count}"
        line.usual_amplitude = float(np.nan_to_num(size(line, history)))
        self.suspects.remove(line)
        self.forced.append(line)
        follow(line, history, [], thorough=True)


def _clear(line: Line) -> bool:
    return line.contrast_db >= CLEAR_DB or line.vote == "forced"


def _too_fast(line: Line, history: History) -> bool:
    """For an electromechanical mode, or for the slow ring."""
    return line.frequency_hz > min(BAND_HZ[1], 0.49 * history.slow_hz)
