"""Takes a zone's lessons as they come, and puts what was learned on its modes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from modewatch.advice.diagnosis import Advice, advise, present_mw
from modewatch.advice.flows import Flows
from modewatch.advice.forecast import expected_pct
from modewatch.advice.lessons import Lessons, likeness
from modewatch.model.messages import Lever, Mode
from modewatch.model.settings.advice import LearnedLever, LearnedMode
from modewatch.model.settings.zone import ZoneSettings
from modewatch.modes.tracker import STDS_95
from modewatch.modes.weakness import levels_pct

# Over the warning level: the expected damping is near it under the first, and clear of it over the second.
NEAR_PCT, CLEAR_PCT = 1.0, 1.5
NEAR_AGAIN_S = 3600.0
ZONE = ""  # in place of a mode's id


class Adviser:
    def __init__(self, lessons: Lessons | None = None) -> None:
        self.flows, self.lessons = Flows(), lessons or Lessons()
        self.time: float | None = None
        self.troubled_s: dict[str, float] = {}
        """When each mode, or the `ZONE`, last had an incident, on the flows' clock."""
        self.learned: dict[str, LearnedMode] = {}
        self.advice: dict[str, Advice] = {}
        self.near_s: dict[str, float] = {}
        """When a mode was told to be near its level. These four are by the modes' ids."""
        self.clear: list[str] = []
        """The modes that have been clear of their level since."""

    def is_due(self, time: float, window_s: float) -> bool:
        """Lessons end on the data's clock, so that they never overlap and any two monitors take the same."""
        before, self.time = self.time, time
        return before is not None and before // window_s != time // window_s

    def learn(
        self, time: float, window_s: float, modes: Sequence[Mode], damping_pct: Mapping[str, float]
    ) -> None:
        """`damping_pct` has those modes whose estimate over the last window is sound, by id."""
        flows_mw, start_s = self.flows.over_window(), self.flows.clock_s - window_s
        self.troubled_s = {id: last_s for id, last_s in self.troubled_s.items() if last_s > start_s}
        calm = {id: pct for id, pct in damping_pct.items() if id not in self.troubled_s}
        if calm and ZONE not in self.troubled_s and np.isfinite(flows_mw).any():
            self.lessons.add(time, window_s, self.flows.names, flows_mw, _by_id(modes), calm)

    def note_trouble(self, id: str, since: float, time: float, modes: Sequence[Mode]) -> None:
        """An incident of one mode or of the `ZONE` teaches nothing. What it has taught is taken back."""
        self.troubled_s[id] = self.flows.clock_s
        own = self.lessons.recognise(_by_id(modes)).get(id)
        for subject in self.lessons.subjects if id == ZONE else filter(None, [own]):
            self.lessons.unlearn(subject, since, time)

    def describe(self, modes: list[Mode], settings: ZoneSettings) -> list[Mode]:
        """With their levers. One mode at most is fitted anew, so that no update takes long."""
        if subject := self.lessons.due():
            self.lessons.fit(subject)
        self.learned = self._known(modes, settings)
        return [self._described(mode, settings) if mode.id in self.learned else mode for mode in modes]

    def advise(self, weak: Sequence[Mode], alarmed: set[str], settings: ZoneSettings) -> dict[str, Advice]:
        """For the modes that have an alarm or may be about to, by id."""
        before, self.advice = self.advice, {}
        for mode in weak:
            # A large swing or a ringdown can show a weak mode under an id of its own.
            if learned := self.learned.get(mode.id) or self._known([mode], settings).get(mode.id):
                level_pct, limits = levels_pct(mode, settings)[1], settings.movable_flows
                if advice := advise(mode, level_pct, learned, self.flows, limits, before.get(mode.id)):
                    self.advice[mode.id] = advice
        given = dict(self.advice)
        self.advice |= {id: before[id] for id in before if id in alarmed and id not in given}  # out of sight
        return given

    def nearing(self, modes: Sequence[Mode], settings: ZoneSettings) -> list[Mode]:
        """The modes whose expected damping has just come near their warning level."""
        now_s, found = self.flows.clock_s, []
        self.near_s = {id: told_s for id, told_s in self.near_s.items() if id in self.learned}
        self.clear = [id for id in self.clear if id in self.near_s]
        for mode in modes:
            if mode.expected_pct is None:
                continue
            over_pct, told_s = mode.expected_pct - levels_pct(mode, settings)[1], self.near_s.get(mode.id)
            if over_pct > CLEAR_PCT and mode.id not in self.clear:
                self.clear.append(mode.id)
            if over_pct < NEAR_PCT and (
                told_s is None or (mode.id in self.clear and now_s - told_s > NEAR_AGAIN_S)
            ):
                self.near_s[mode.id], self.clear = now_s, [id for id in self.clear if id != mode.id]
                found.append(mode)
        return found

    def _known(self, modes: Sequence[Mode], settings: ZoneSettings) -> dict[str, LearnedMode]:
        subjects = self.lessons.recognise(_by_id(modes))
        found = {id: subject.learned for id, subject in subjects.items() if subject.learned}
        for given in settings.learned_modes if modes else ():
            # They stay with their mode however far its frequency goes.
            like, id = max(
                (likeness(given, own) + (self.learned.get(own.id) == given), own.id) for own in modes
            )
            if like and (id not in subjects or subjects[id].hours < given.hours):
                found[id] = given
        return found

    def _described(self, mode: Mode, settings: ZoneSettings) -> Mode:
        learned = self.learned[mode.id]
        now_mw = present_mw(learned, self.flows)
        now_pct = expected_pct(learned, now_mw)
        spare_pct = now_pct - levels_pct(mode, settings)[1]
        levers = [_lever(lever, now_mw[lever.channel], spare_pct) for lever in learned.sure_levers]
        return mode.model_copy(update={"levers": levers, "expected_pct": _rounded(now_pct, 2)})


def _lever(lever: LearnedLever, flow_mw: float, spare_pct: float) -> Lever:
    slope, margin = lever.pct_per_100_mw, STDS_95 * lever.std_per_100_mw
    return Lever(
        channel=lever.channel,
        pct_per_100_mw=round(slope, 3),
        ci_pct_per_100_mw=(round(slope - margin, 3), round(slope + margin, 3)),
        alike=list(lever.alike),
        seen_mw=(round(lever.seen_mw[0]), round(lever.seen_mw[1])),
        flow_mw=_rounded(flow_mw, 0),
        headroom_mw=_rounded(100 * max(spare_pct, 0) / abs(slope), 0),
    )


def _rounded(value: float, digits: int) -> float | None:
    return None if math.isnan(value) else round(value, digits)


def _by_id(modes: Sequence[Mode]) -> dict[str, Mode]:
    return {mode.id: mode for mode in modes}
