"""`high_amplitude` and `forced_oscillation`: each reads an oscillation's grades and its stage."""

from dataclasses import replace

from modewatch.alarms.active import Condition
from modewatch.alarms.inputs import AlarmInputs
from modewatch.alarms.wording import hertz, moment, origin, size
from modewatch.model.messages import SustainedSwing
from modewatch.oscillations.oscillation import Oscillation

CAUSES = {
    "undecided": "its cause is not yet known, so watch whether it grows",
    "forced": "something is driving it, so look for the source",
    "natural": "it behaves like a mode with little damping, so watch that mode",
}
SURE_NATS = 12.0  # one strong piece of evidence


def conditions(inputs: AlarmInputs) -> list[Condition]:
    found = []
    for one, swing in sorted(inputs.swings, key=lambda pair: -pair[0].concern):
        if one.grades.keys() & {"high", "critical"}:
            found.append(_high_amplitude(one, swing))
        if one.stage != "forced":
            ending = f"The {hertz(swing.frequency_hz)} swing now behaves like a mode with little damping."
            found.append(replace(_forced(one, swing), over=True, ending=ending))
        elif one.grades:
            found.append(_forced(one, swing))
    return found


def _high_amplitude(one: Oscillation, swing: SustainedSwing) -> Condition:
    """It needs no verdict, and so gives no remedy."""
    growing = " and growing" if one.growing else ""
    text = (
        f"The grid has been swinging at {hertz(swing.frequency_hz)} since {moment(swing.since)}, by "
        f"{size(swing)}{growing}; {origin(swing)}, and {CAUSES[swing.cause]}."
    )
    ending = f"The swing at {hertz(swing.frequency_hz)} has died down."
    return Condition(
        f"high_amplitude-{one.id}", "high_amplitude", text=text, ending=ending, **_about(one, swing)
    )


def _forced(one: Oscillation, swing: SustainedSwing) -> Condition:
    if swing.source_outside:
        action = "ask the operator on that side to look for it"
    elif swing.source:
        likeliest = f", its {swing.likely_control} first" if swing.likely_control else ""
        action = f"have the plant there check its controls{likeliest}"
    else:
        action = "look for a plant or load that has changed its operation"
    sure = "" if sum(swing.evidence.values()) >= SURE_NATS else " very likely"
    text = (
        f"Something has{sure} been driving the grid at {hertz(swing.frequency_hz)}"
        f"{' with harmonics' if one.harmonics else ''} since {moment(swing.since)}, with a swing of "
        f"{size(swing)}; {origin(swing)}, so {action}."
    )
    ending = f"No forcing that matters is seen at {hertz(swing.frequency_hz)} any more."
    key = f"forced_oscillation-{one.id}"
    return Condition(key, "forced_oscillation", text=text, ending=ending, **_about(one, swing))


def _about(one: Oscillation, swing: SustainedSwing) -> dict:
    shared = ("since", "frequency_hz", "source", "source_terminal", "ranking", "amplitude", "unit", "channel")
    severity = "critical" if "critical" in one.grades else "warning"
    return {name: getattr(swing, name) for name in shared} | {"severity": severity, "mode": one.id}
