"""`low_damping`: a natural mode whose whole interval is under a level."""

from dataclasses import dataclass, replace

from modewatch.alarms.book import Condition
from modewatch.alarms.scene import Scene
from modewatch.alarms.wording import hertz, listed, moment
from modewatch.detection.line import reach_hz
from modewatch.detection.lines import Hint
from modewatch.model.channels import Channel
from modewatch.model.messages import Mode, Severity

RECOVERED = 1.1  # times a level, for the best estimate
NEARLY = (
    1.2  # times the warning level: from here on the cause is looked into, so as not to wait for that later
)
FADING_S = 60.0  # how long the end of a forced line may blur the estimates after it
UNSEEN_S = 1800.0  # of good data without the mode, after which there is no such mode


@dataclass(eq=False)
class Watch:
    """One mode, from when it first looks weak. Each timer counts how long that has been so."""

    mode: Mode
    since: float
    low_s: float = 0.0
    critical_s: float = 0.0
    better_s: float = 0.0
    recovered_s: float = 0.0
    unseen_s: float = 0.0
    standing: Condition | None = None


class LowDamping:
    def __init__(self) -> None:
        self.watches: list[Watch] = []

    def hints(self) -> list[Hint]:
        """The modes that wait to be shown natural."""
        waiting = [watch.mode for watch in self.watches if watch.standing is None]
        return [
            Hint(mode.frequency_hz, max(mode.shape, key=lambda c: mode.shape[c].magnitude))
            for mode in waiting
        ]

    def conditions(self, scene: Scene) -> list[Condition]:
        free = {mode.id: mode for mode in scene.modes}
        own = {watch: free.pop(watch.mode.id, None) for watch in self.watches}
        watches = []
        for watch, mode in own.items():
            if mode is None and watch.standing and (mode := _successor(watch, list(free.values()))):
                del free[mode.id]
            if _seen(watch, mode, scene) if mode else _unseen(watch, scene):
                watches.append(watch)
        for mode in free.values():
            if _seen(watch := Watch(mode, scene.time), mode, scene):
                watches.append(watch)
        self.watches = watches
        return [watch.standing for watch in watches if watch.standing]


def _successor(watch: Watch, modes: list[Mode]) -> Mode | None:
    """A weak mode at the lost one's frequency is the same trouble, whatever became of its shape."""
    frequency_hz = watch.mode.frequency_hz
    near = [mode for mode in modes if abs(mode.frequency_hz - frequency_hz) <= reach_hz(frequency_hz)]
    weak = [mode for mode in near if mode.damping_ci_pct[0] <= watch.mode.damping_ci_pct[1]]
    return min(weak, key=lambda mode: mode.damping_pct, default=None)


def _seen(watch: Watch, mode: Mode, scene: Scene) -> bool:
    """Whether to go on watching."""
    settings, history, high = scene.settings, scene.history, mode.damping_ci_pct[1]
    critical, warning = settings.levels_pct(next((m for m in settings.modes if m.name == mode.name), None))
    if watch.standing is None and high >= NEARLY * warning:
        return False
    kind = scene.lines.kind_near(
        mode.frequency_hz, history.slow_hz, since_s=history.clock_s - mode.window_s - FADING_S
    )

    def timed(seconds: float, holds: bool) -> float:
        return seconds + scene.step_s if holds else 0.0

    watch.mode, watch.unseen_s = mode, 0.0
    watch.low_s = timed(watch.low_s, high < warning and kind != "forced")
    watch.critical_s = timed(watch.critical_s, high < critical and kind not in ("forced", "undecided"))
    watch.better_s = timed(watch.better_s, mode.damping_pct > RECOVERED * critical)
    watch.recovered_s = timed(watch.recovered_s, mode.damping_pct > RECOVERED * warning)
    severity = watch.standing.severity if watch.standing else None
    if severity is None:
        watch.since = scene.time - watch.low_s
        if watch.low_s <= settings.hold_s or kind != "natural":
            return True
    elif watch.recovered_s > settings.clear_s:
        return False
    if (
        watch.critical_s > settings.hold_s
        or (high < 0 and watch.critical_s)
        or (severity is None and high < critical)
    ):
        severity = "critical"
    elif severity is None or watch.better_s > settings.clear_s:
        severity = "warning"
    key = watch.standing.key if watch.standing else f"low_damping-{mode.id}"
    watch.standing = _condition(
        key, mode, severity, critical if severity == "critical" else warning, watch.since
    )
    return True


def _unseen(watch: Watch, scene: Scene) -> bool:
    """Losing sight of a mode is no proof that it recovered."""
    if watch.standing is None:
        return False
    watch.unseen_s += scene.step_s * scene.estimating
    title = _title(watch.mode)
    watch.standing = replace(
        watch.standing,
        text=f"{title} is out of sight, last seen at {watch.mode.damping_pct:.1f} % damping; "
        "treat it as still weak until it is seen again.",
        ending=f"{title} has not been found in {UNSEEN_S / 60:.0f} minutes of good data, "
        "so its alarm is withdrawn.",
        gist="out of sight",
    )
    return watch.unseen_s < UNSEEN_S


def _condition(key: str, mode: Mode, severity: Severity, level_pct: float, since: float) -> Condition:
    low, high = mode.damping_ci_pct
    state = "is growing" if high < 0 else f"is under {level_pct:g} % damping"
    urge = " now" if severity == "critical" else ""
    return Condition(
        key=key,
        kind="low_damping",
        severity=severity,
        since=since,
        text=f"{_title(mode)} ({_where(mode)}) {state}, at {mode.damping_pct:.1f} % (95 % interval "
        f"{low:.1f} to {high:.1f}) and weak since {moment(since)}; "
        f"reduce the transfer between these stations{urge}.",
        ending=f"{_title(mode)} has recovered: its damping is well over the warning level again.",
        frequency_hz=mode.frequency_hz,
        mode=mode.id,
    )


def _title(mode: Mode) -> str:
    return f"The {hertz(mode.frequency_hz)} mode" + (f" “{mode.name}”" if mode.name else "")


def _where(mode: Mode) -> str:
    sides: tuple[list[str], list[str]] = ([], [])
    for channel, part in sorted(mode.shape.items(), key=lambda item: -item[1].magnitude):
        against, station = abs(part.angle_deg) > 90, Channel.parse(channel).station
        if part.magnitude >= (0.15 if against and not sides[1] else 0.4) and station not in sides[against]:
            sides[against].append(station)
    return (
        f"{listed(sides[0], 2)} against {listed(sides[1], 2)}"
        if sides[1]
        else f"largest at {listed(sides[0], 2)}"
    )
