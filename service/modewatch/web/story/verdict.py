"""The evidence for an incident's verdict, in words and figures."""

from collections.abc import Iterator

from modewatch.model.incident_record import IncidentEvidence
from modewatch.model.messages import Mode, SustainedSwing
from modewatch.web.report.document import Part
from modewatch.web.report.table import Table
from modewatch.web.report.wording import duration, interval, moment, size

VERDICTS = {
    "forced": "The swing is forced: something outside the grid's own dynamics drives it.",
    "natural": "The swing is natural: a mode of the grid has too little damping.",
    "undecided": "The evidence does not tell whether the swing is forced or natural.",
}
REASONS = {
    "steadiness": "A force keeps its size and timing, and a natural swing wanders.",
    "moving_frequency": "A mode stays near one frequency, and a force can move.",
    "held_size": "A force can hold its size while its timing drifts.",
    "sudden_start": "Lost damping cannot make a swing so much larger within seconds.",
    "steady_trend": "A mode grows or dies away at one rate, and a force levels off.",
    "harmonics": "A mode is a pure sine wave, and a force often is not.",
    "too_fast": "No swing between machines is this fast.",
}
SLIGHT = 1.0  # a log-likelihood ratio under this is no evidence to speak of


def verdict(evidence: IncidentEvidence) -> Iterator[Part]:
    yield f"This is what the monitor knew at {moment(evidence.time)}."
    if evidence.swing:
        yield from _swing(evidence.swing)
    if evidence.mode:
        yield from _mode(evidence.mode, is_forced=bool(evidence.swing and evidence.swing.cause == "forced"))


def origin(swing: SustainedSwing) -> str:
    if swing.source is None:
        return "No station stands out clearly enough to be named as the source."
    terminal = swing.source_terminal
    if swing.source_outside:
        return (
            f"The energy comes into the zone at {swing.source}, through {terminal or 'a line'}. "
            "The cause lies beyond that terminal, and not at the station."
        )
    place = f"{swing.source}, through {terminal}" if terminal else swing.source
    if swing.likely_control == "exciter":
        return (
            f"The reactive power at {place} drives the swing. The exciter is the likelier control to check. "
            "Its station need not lead the energy flow, as loads that follow the voltage feed the swing too."
        )
    control = " The governor is the likelier control to check." if swing.likely_control else ""
    return f"The energy enters the grid at {place}.{control}"


def _swing(swing: SustainedSwing) -> Iterator[Part]:
    yield (
        f"{VERDICTS[swing.cause]} It has {swing.frequency_hz:.3f} Hz, and a peak size of "
        f"{size(swing.amplitude, swing.unit)} in {swing.channel}."
    )
    if swing.evidence:
        rows = [
            (
                kind.replace("_", " "),
                f"{weight:+.1f}".replace("-", "−"),
                _leaning(weight),
                REASONS.get(kind, ""),
            )
            for kind, weight in [*swing.evidence.items(), ("all together", sum(swing.evidence.values()))]
        ]
        yield Table(["Evidence", "Weight", "Speaks for", "Why"], rows)
        yield "A weight is a log-likelihood ratio. Each 2.3 of it makes its cause ten times likelier."


def _signed(damping_pct: float) -> str:
    return f"{damping_pct:z.1f}".replace("-", "−")


def _leaning(weight: float) -> str:
    return "neither" if abs(weight) < SLIGHT else "forced" if weight > 0 else "natural"


def _mode(mode: Mode, *, is_forced: bool) -> Iterator[Part]:
    lead = "The forcing is near a natural mode" if is_forced else "The mode is"
    yield (
        f"{lead} at {mode.frequency_hz:.3f} Hz, with a damping of {_signed(mode.damping_pct)} % "
        f"(95 % interval {interval(mode.damping_ci_pct)}). That rests on {duration(mode.window_s)} of data."
    )
    if mode.estimates:
        rows = [
            (name, f"{one.frequency_hz:.3f}", _signed(one.damping_pct))
            for name, one in mode.estimates.items()
        ]
        yield Table(["Estimator", "Frequency (Hz)", "Damping (%)"], rows)
