"""Modes and conditions as the engine would find them, for the code that reads those."""

from modewatch.alarms.active import ActiveAlarms, Condition
from modewatch.alarms.incidents import Incidents
from modewatch.model.messages import Mode, ShapePart


def mode_of(low_pct, high_pct, id="m1", frequency_hz=0.6, amplitude=0.005, **more):
    shape = {"A.freq": ShapePart(magnitude=1, angle_deg=0), "B.freq": ShapePart(magnitude=0.8, angle_deg=180)}
    return Mode(
        id=id,
        frequency_hz=frequency_hz,
        damping_pct=(low_pct + high_pct) / 2,
        damping_ci_pct=(low_pct, high_pct),
        amplitude=amplitude,
        **{"window_s": 600, "estimates": {}, "shape": shape} | more,
    )


def condition(key="a", kind="high_amplitude", frequency_hz=0.6, severity="warning", **more):
    texts = {"since": 990.0, "text": f"{kind} {key} holds.", "ending": f"{kind} {key} is over."}
    return Condition(f"{kind}-{key}", kind, severity, frequency_hz=frequency_hz, **texts | more)


class Alarming:
    """The alarms and incidents of one zone, five seconds a step."""

    def __init__(self, zone="default"):
        self.zone, self.time, self.active, self.incidents = zone, 1000.0, ActiveAlarms(), Incidents()
        self.incidents_told = []

    def step(self, *conditions, seen_s=5.0):
        self.time += 5
        transitions = self.active.update(list(conditions), self.zone, self.time, seen_s)
        self.incidents_told += self.incidents.update(self.active.current, transitions, self.time)
        return transitions
