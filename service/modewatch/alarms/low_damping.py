"""`low_damping`: a natural mode whose whole interval is under a level."""

from dataclasses import dataclass, replace

from modewatch.alarms.active import Condition
from modewatch.alarms.inputs import AlarmInputs, ModeFacts
from modewatch.alarms.wording import hertz, listed, mode_size, moment, origin, sized, title
from modewatch.model.channels import Channel
from modewatch.model.messages import Mode, Severity, SustainedSwing
from modewatch.modes.weakness import levels_pct, looks_weak
from modewatch.oscillations.narrowband import reach_hz

UNSEEN_S = 1800.0  # of good data without the mode, after which there is no such mode
# The estimate is tried every few seconds, so that of a mode just over the level dips under it now and then.
# A mode that swings little is in no hurry, and must be weak for this much longer than it is not.
SMALL_HOLD_S = 240.0
MENDING = "it may be recovering, but do not raise the transfer until that is sure"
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
    rung_at: float | None = None
    """When a ringdown last showed it weak. Data from before that cannot show a recovery."""
    swing: SustainedSwing | None = None
    """The last with a source. That is not forgotten while the swing is too small to be located."""
    standing: Condition | None = None


class LowDamping:
    """Raises on the interval, and clears on the interval too."""

    def __init__(self) -> None:
        self.timers: list[DampingTimers] = []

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
    frequency_hz = timers.mode.frequency_hz
    near = [facts for facts in modes if abs(facts.mode.frequency_hz - frequency_hz) <= reach_hz(frequency_hz)]
    weak = [f for f in near if timers.rung_at or f.mode.damping_ci_pct[0] <= timers.mode.damping_ci_pct[1]]
    return min(weak, key=lambda facts: facts.mode.damping_pct, default=None)


def _turned_out_forced(timers: DampingTimers, inputs: AlarmInputs) -> bool:
    return any(one.stage == "forced" and one.is_near(timers.mode.frequency_hz) for one, _ in inputs.swings)


def _seen(timers: DampingTimers, facts: ModeFacts, inputs: AlarmInputs) -> bool:
    """Whether to go on watching."""
    settings, mode, (low, high) = inputs.settings, facts.mode, facts.mode.damping_ci_pct
    critical, warning = levels_pct(mode, settings)
    weak = high < warning and not facts.forced
    timers.unseen_s, timers.rung_at = 0.0, inputs.time if facts.rung else timers.rung_at
    if not weak and timers.standing and timers.rung_at and inputs.time - mode.window_s < timers.rung_at:
        return True

    def timed(seconds: float, holds: bool) -> float:
        return seconds + inputs.step_s if holds else 0.0

    severe = weak and high < critical and facts.large
    timers.mode = mode
    if weak or facts.large or not looks_weak(mode, settings):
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
    elif timers.recovered_s > settings.clear_s:
        return False
    if severe and (timers.critical_s > settings.hold_s or high < 0 or severity is None):
        severity = "critical"
    elif severity is None or timers.better_s > settings.clear_s:
        severity = "warning"
    key = timers.standing.key if timers.standing else f"low_damping-{mode.id}"
    timers.swing = facts.swing if facts.swing and facts.swing.source else timers.swing
    if not timers.standing and facts.swing and facts.swing.since > timers.since - mode.window_s:
        timers.since = min(timers.since, facts.swing.since)
    timers.standing = _condition(key, facts, timers.swing, severity, timers.since, weak)
    return True


def _unseen(timers: DampingTimers, inputs: AlarmInputs) -> bool:
    """Losing sight of a mode is no proof that it recovered."""
    if timers.standing is None:
        return False
    timers.unseen_s += inputs.step_s * inputs.estimating
    timers.standing = replace(
        timers.standing,
        text=f"{title(timers.mode)} is out of sight, last seen at {timers.mode.damping_pct:z.1f} % damping; "
        "treat it as still weak until it is seen again.",
        ending=f"{title(timers.mode)} has not been found in {UNSEEN_S / 60:.0f} minutes of good data, "
        "so its alarm is withdrawn.",
        gist="out of sight",
    )
    return timers.unseen_s < UNSEEN_S


def _condition(
    key: str, facts: ModeFacts, fed: SustainedSwing | None, severity: Severity, since: float, weak: bool
) -> Condition:
    mode, swing, (low, high) = facts.mode, facts.swing, facts.mode.damping_ci_pct
    amplitude, unit, channel = (swing.amplitude, swing.unit, swing.channel) if swing else mode_size(mode)
    trend, there = "growing" if high < 0 else "weak", f"{origin(fed)}, so look there and " if fed else ""
    advice = f"{there}reduce the transfer between these stations{' now' * (severity == 'critical')}"
    return Condition(
        key=key,
        kind="low_damping",
        severity=severity,
        since=since,
        text=f"{title(mode)} ({_where(mode)}) has been {trend} since {moment(since)}, "
        f"with {mode.damping_pct:z.1f} % damping (95 % interval {low:z.1f} to {high:z.1f}) and a swing of "
        f"{sized(amplitude, unit, channel)}; {advice if weak else MENDING}.",
        ending=f"{title(mode)} has recovered: its damping is surely over the warning level again.",
        frequency_hz=mode.frequency_hz,
        mode=mode.id,
        source=fed.source if fed else None,
        source_terminal=fed.source_terminal if fed else None,
        ranking=located.ranking if (located := fed or swing) else [],
        amplitude=amplitude,
        unit=unit,
        channel=channel,
    )


def _where(mode: Mode) -> str:
    sides: tuple[list[str], list[str]] = ([], [])
    for channel, part in sorted(mode.shape.items(), key=lambda item: -item[1].magnitude):
        against, station = abs(part.angle_deg) > 90, Channel.parse(channel).station
        if (
            part.magnitude >= (OPPOSING if against and not sides[1] else LEADING)
            and station not in sides[against]
        ):
            sides[against].append(station)
    return (
        f"{listed(sides[0], 2)} against {listed(sides[1], 2)}"
        if sides[1]
        else f"largest at {listed(sides[0], 2)}"
    )
