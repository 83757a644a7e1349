"""`low_damping`: a natural mode whose whole interval is under a level."""

import math
from dataclasses import dataclass, replace

from modewatch.advice.diagnosis import Advice
from modewatch.alarms.active import Condition
from modewatch.alarms.advice import by_its_levers, gist, in_general, what_came_of
from modewatch.alarms.inputs import AlarmInputs, ModeFacts
from modewatch.alarms.wording import (
    damping,
    fall,
    folded,
    hertz,
    listed,
    mode_size,
    moment,
    origin,
    sized,
    title,
)
from modewatch.model.channels import Channel
from modewatch.model.messages import Mode, Severity, SustainedSwing
from modewatch.model.settings.zone import ZoneSettings
from modewatch.modes.weakness import levels_pct
from modewatch.oscillations.folding import MACHINES_UP_TO_HZ
from modewatch.oscillations.narrowband import is_near

UNSEEN_S = 1800.0  # of good data without the mode, after which there is no such mode
# The estimate is tried every few seconds, so that of a mode just over the level dips under it now and then.
# A mode that swings little is in no hurry, and must be weak for this much longer than it is not.
SMALL_HOLD_S = 240.0
LEADING, OPPOSING = 0.4, 0.15  # of the largest part in a shape, for a station to be named


@dataclass(eq=False)
class DampingTimers:
    """One mode, from when it is first surely weak. Each timer counts how long that has been so."""

    mode: Mode
    since: float
    low_s: float = 0.0
    critical_s: float = 0.0
    better_s: float = 0.0
    recovered_s: float = 0.0
    unseen_s: float = 0.0
    weak_from: float = -math.inf
    """The start of the data that last showed it weak. Data from before that cannot show a recovery."""
    swing: SustainedSwing | None = None
    """The last that was published at its frequency. Its source is not forgotten once it is too small."""
    standing: Condition | None = None


class LowDamping:
    """Raises on the interval, and clears on the interval too."""

    def __init__(self) -> None:
        self.timers: list[DampingTimers] = []

    @property
    def alarmed(self) -> set[str]:
        """The ids of the modes that have an alarm."""
        return {timers.mode.id for timers in self.timers if timers.standing}

    @property
    def overdue(self) -> set[str]:
        """The ids of those that have been weak for minutes."""
        return {timers.mode.id for timers in self.timers if timers.low_s >= SMALL_HOLD_S}

    def conditions(self, inputs: AlarmInputs) -> list[Condition]:
        free = {facts.mode.id: facts for facts in inputs.modes}
        own = {timers: free.pop(timers.mode.id, None) for timers in self.timers}
        for timers, facts in own.items():
            if facts is None and timers.standing and (facts := _successor(timers, list(free.values()))):
                own[timers] = free.pop(facts.mode.id)
        own |= {DampingTimers(facts.mode, inputs.time): facts for facts in free.values()}
        self.timers, ended = [], []
        for timers, facts in own.items():
            if timers.standing and _turned_out_forced(timers, inputs):
                ending = (
                    f"The weak damping at {hertz(timers.mode.frequency_hz)} has turned out to be forcing."
                )
                ended.append(replace(timers.standing, over=True, ending=ending))
            elif _seen(timers, facts, inputs) if facts else _unseen(timers, inputs):
                self.timers.append(timers)
        weakest = sorted(self.timers, key=lambda timers: timers.mode.damping_pct)
        return [timers.standing for timers in weakest if timers.standing] + ended


def _successor(timers: DampingTimers, modes: list[ModeFacts]) -> ModeFacts | None:
    """A mode at the lost one's frequency is the same trouble, whatever became of its shape."""
    near = [facts for facts in modes if is_near(timers.mode.frequency_hz, facts.mode.frequency_hz)]
    return min(near, key=lambda facts: facts.mode.damping_pct, default=None)


def _turned_out_forced(timers: DampingTimers, inputs: AlarmInputs) -> bool:
    forces = [oscillation for oscillation, _ in inputs.swings if oscillation.stage == "forced"]
    return any(force.may_sound(timers.mode.frequency_hz) for force in forces)


def _seen(timers: DampingTimers, facts: ModeFacts, inputs: AlarmInputs) -> bool:
    """Whether to go on watching."""
    settings, mode, (low, high) = inputs.settings, facts.mode, facts.mode.damping_ci_pct
    critical, warning = levels_pct(mode, settings)
    weak, data_from = high < warning and not facts.forced, inputs.time - min(mode.window_s, facts.cured_s)
    if not (facts.large or timers.standing):  # in a short window, noise alone often makes a narrow peak
        weak = weak and mode.window_s >= SMALL_HOLD_S
    timers.unseen_s = 0.0
    if weak:
        timers.weak_from = data_from
    elif timers.standing and data_from + settings.clear_s < timers.weak_from:
        return True

    def timed(seconds: float, holds: bool) -> float:
        return seconds + inputs.step_s if holds else 0.0

    severe = weak and high < critical and facts.large
    timers.mode = mode
    if weak or facts.large or mode.damping_pct > warning:
        timers.low_s = timed(timers.low_s, weak)
    else:  # a small mode that hovers about the level
        timers.low_s = max(timers.low_s - inputs.step_s, 0)
    timers.critical_s = timed(timers.critical_s, severe)
    timers.better_s = timed(timers.better_s, low > critical)
    timers.recovered_s = timed(timers.recovered_s, low > warning)
    severity = timers.standing.severity if timers.standing else None
    if severity is None:
        timers.since = inputs.time - timers.low_s
        hold_s = settings.hold_s + (0 if facts.large else SMALL_HOLD_S)
        if not (weak and timers.low_s > hold_s and facts.natural and facts.matters):
            return weak or timers.low_s > 0
        if facts.swing and facts.swing.since > timers.since - mode.window_s:
            timers.since = min(timers.since, facts.swing.since)
    elif timers.recovered_s > settings.clear_s:
        return False
    if severe and (timers.critical_s > settings.hold_s or high < 0 or severity is None):
        severity = "critical"
    elif severity is None or timers.better_s > settings.clear_s:
        severity = "warning"
    if facts.swing and facts.swing.source:
        timers.swing = facts.swing
    timers.standing = _condition(
        timers, facts, severity, weak, data_from, inputs.advice.get(mode.id), settings
    )
    return True


def _unseen(timers: DampingTimers, inputs: AlarmInputs) -> bool:
    """Losing sight of a mode is no proof that it recovered, unless it was last seen to have."""
    if timers.standing is None:
        return False
    timers.unseen_s += inputs.step_s * inputs.estimating
    if timers.recovered_s:
        timers.recovered_s += inputs.step_s
        return timers.recovered_s <= inputs.settings.clear_s
    timers.standing = replace(
        timers.standing,
        text=f"{title(timers.mode)} is out of sight, last seen at {timers.mode.damping_pct:z.1f} % damping; "
        "treat it as still weak until it is seen again.",
        ending=f"{title(timers.mode)} has not been found in {UNSEEN_S / 60:.0f} minutes of good data, "
        "so its alarm is withdrawn.",
        gist="out of sight",
        relief=[],
    )
    return timers.unseen_s < UNSEEN_S


def _condition(
    timers: DampingTimers,
    facts: ModeFacts,
    severity: Severity,
    weak: bool,
    data_from: float,
    advice: Advice | None,
    settings: ZoneSettings,
) -> Condition:
    mode, swing, fed, told = facts.mode, facts.swing, timers.swing, timers.standing
    figures = damping(mode.damping_pct, mode.damping_ci_pct)
    amplitude, unit, channel = (swing.amplitude, swing.unit, swing.channel) if swing else mode_size(mode)
    sizes = swing.sizes if swing else [mode.size] if mode.size else []
    source = fed.source if fed else None
    outcome = advice.outcome if advice else told.outcome if told else None
    # An estimate that hovers about the level does not take the advice away while the flows still call for it.
    level_pct = levels_pct(mode, settings)[1]
    least_pct = min(mode.damping_pct, math.inf if mode.expected_pct is None else mode.expected_pct)
    is_advised = weak or told is None or bool(advice and max(least_pct, mode.damping_ci_pct[0]) < level_pct)
    if told is None or is_advised:
        trend = "growing" if mode.damping_ci_pct[1] < 0 else "weak"
        there = f"{origin(fed)}; " if fed else ""
        if advice:
            remedy = by_its_levers(advice, mode, source, settings)
        else:
            remedy = in_general(mode.frequency_hz, bool(_sides(mode)[1]), source, settings)
        is_urgent = severity == "critical" and not (advice and advice.verdict == "wait")
        text = (
            f"has been {trend} since {moment(timers.since)}, with {figures} and a swing of "
            f"{sized(amplitude, unit, channel)}; {there}{remedy}{'; act now' * is_urgent}"
        )
    else:
        amplitude, unit, channel = told.amplitude or amplitude, told.unit or unit, told.channel or channel
        sizes, fallen = told.sizes, swing and fall(swing)
        lately = (
            f"{fallen}, with {figures} since then"
            if fallen
            else f"it has had {figures} since {moment(data_from)}"
        )
        outlook = (
            "the alarm clears if that holds"
            if timers.recovered_s
            else "it may be recovering, but undo no remedy until that is sure"
        )
        done = f"{what_came_of(outcome)}; " if outcome else ""
        text = f"turned weak at {moment(timers.since)}, but {lately}; {done}{outlook}"
    after = f"; {what_came_of(outcome)}" if outcome else ""
    return Condition(
        key=told.key if told else f"low_damping-{mode.id}",
        kind="low_damping",
        severity=severity,
        since=timers.since,
        text=f"{title(mode)} ({_where(mode)}) {text}{folded(swing)}.",
        ending=f"{title(mode)} has recovered, with {figures} since {moment(data_from)}{after}.",
        gist=gist(advice, is_advised) if advice else "",
        relief=advice.relief if advice and is_advised else [],
        outcome=outcome,
        frequency_hz=mode.frequency_hz,
        mode=mode.id,
        source=source,
        source_terminal=fed.source_terminal if fed else None,
        ranking=located.ranking if (located := fed or swing) else [],
        amplitude=amplitude,
        unit=unit,
        channel=channel,
        sizes=sizes,
    )


def _sides(mode: Mode) -> tuple[list[str], list[str]]:
    """The stations that swing the most, and those that swing against them."""
    sides: tuple[list[str], list[str]] = ([], [])
    for channel, part in sorted(mode.shape.items(), key=lambda item: -item[1].magnitude):
        against, station = abs(part.angle_deg) > 90, Channel.parse(channel).station
        if (
            part.magnitude >= (OPPOSING if against and not sides[1] else LEADING)
            and station not in sides[against]
        ):
            sides[against].append(station)
    return sides


def _where(mode: Mode) -> str:
    leading, opposing = _sides(mode)
    if opposing:
        return f"{listed(leading, 2)} against {listed(opposing, 2)}"
    if (
        mode.frequency_hz > MACHINES_UP_TO_HZ
        or min(part.magnitude for part in mode.shape.values()) < OPPOSING
    ):
        return f"largest at {listed(leading, 2)}"
    if len({Channel.parse(channel).station for channel in mode.shape}) == 1:
        return f"{leading[0]} against the rest of the system"
    return f"all the zone's stations against the rest of the system, largest at {listed(leading, 2)}"
