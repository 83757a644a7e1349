"""`high_amplitude` and `forced_oscillation`: each reads an oscillation's grades and its stage."""

from dataclasses import replace

from modewatch.alarms.active import Condition
from modewatch.alarms.advice import for_a_force
from modewatch.alarms.inputs import AlarmInputs
from modewatch.alarms.wording import damping, fall, folded, hertz, moment, origin, size, sized
from modewatch.model.messages import SustainedSwing
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations.oscillation import Oscillation

CAUSES = {
    "undecided": "its cause is not known, so watch whether it grows",
    "forced": "something is driving it, so look for the source",
    "natural": "it behaves like a mode with little damping, so watch that mode",
}


def conditions(inputs: AlarmInputs) -> list[Condition]:
    found = []
    for oscillation, swing in sorted(inputs.swings, key=lambda pair: -pair[0].concern):
        if oscillation.grades.keys() & {"high", "critical"}:
            found.append(_high_amplitude(oscillation, swing))
        if oscillation.stage != "forced":
            ending = f"The {hertz(swing.frequency_hz)} swing now behaves like a mode with little damping."
            found.append(replace(_forced(oscillation, swing, inputs.settings), over=True, ending=ending))
        elif oscillation.grades:
            found.append(_forced(oscillation, swing, inputs.settings))
    return found


def _high_amplitude(oscillation: Oscillation, swing: SustainedSwing) -> Condition:
    """It needs no verdict, and so gives no remedy."""
    growing = " and growing" if oscillation.is_growing else ""
    text = (
        f"The grid has been swinging at {hertz(swing.frequency_hz)} since "
        f"{moment(swing.since)}, by {size(swing)}{growing}{_eased(swing)}; "
        f"{origin(swing)}, and {CAUSES[swing.cause]}{folded(swing)}."
    )
    ending = f"The swing at {hertz(swing.frequency_hz)} has died down."
    key = f"high_amplitude-{oscillation.id}"
    return Condition(key, "high_amplitude", ending=ending, **_about(oscillation, swing, text))


def _forced(oscillation: Oscillation, swing: SustainedSwing, settings: ZoneSettings) -> Condition:
    text = (
        f"Something has been driving the grid at {hertz(swing.frequency_hz)}"
        f"{' with harmonics' if oscillation.harmonics else ''} since {moment(swing.since)}, with a swing of "
        f"{size(swing)}{_eased(swing)}; {origin(swing)}, so {for_a_force(swing, settings)}{folded(swing)}."
    )
    ending = f"No forcing that matters is seen at {hertz(swing.frequency_hz)} any more."
    key = f"forced_oscillation-{oscillation.id}"
    return Condition(key, "forced_oscillation", ending=ending, **_about(oscillation, swing, text))


def _eased(swing: SustainedSwing) -> str:
    return f" ({fallen})" if (fallen := fall(swing)) else ""


def _gone(swing: SustainedSwing) -> str:
    fallen = fall(swing) or f"its height was {sized(swing.height or 0, swing.unit, swing.channel)}"
    since_then = ""
    if swing.damping_pct is not None and swing.damping_ci_pct:
        since_then = f", with {damping(swing.damping_pct, swing.damping_ci_pct)} since then"
    return (
        f"The swing at {hertz(swing.frequency_hz)} that began at {moment(swing.since)} has gone: "
        f"{fallen}{since_then}; its alarm clears unless it comes back."
    )


def _about(oscillation: Oscillation, swing: SustainedSwing, text: str) -> dict:
    """Once the swing has gone, its size is the last from while it was there."""
    shared = ("since", "frequency_hz", "source", "source_terminal", "ranking", "unit", "channel", "sizes")
    return {name: getattr(swing, name) for name in shared} | {
        "severity": "critical" if "critical" in oscillation.grades else "warning",
        "mode": oscillation.id,
        "place": oscillation.place,
        "amplitude": oscillation.shown(oscillation.size.amplitude) if oscillation.size else None,
        "text": _gone(swing) if oscillation.absent_s else text,
    }
