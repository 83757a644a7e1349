"""The evidence for an incident's verdict, in words and figures."""

from collections.abc import Iterator

from modewatch.model.evidence import IncidentEvidence
from modewatch.model.messages import Cause, Mode, SustainedSwing
from modewatch.web.report.document import Part
from modewatch.web.report.table import Table
from modewatch.web.report.wording import damping, duration, moment, size_in

VERDICTS = {
    "forced": "The swing is forced: something outside the grid's own dynamics drives it.",
    "natural": "The swing is natural: a mode of the grid has too little damping.",
    "undecided": "The evidence does not tell whether the swing is forced or natural.",
}
MODE_LEADS = {
    "forced": "Near the force, the estimators find a mode",
    "natural": "The mode is",
    "undecided": "The estimators find a mode",
}
# The monitor gives only `chain`. Histories from earlier releases hold the other scores.
REASONS = {
    "chain": "How much better a driven swing explains the samples than a free one with little damping.",
    "steadiness": "A force keeps its size and timing, and a natural swing wanders.",
    "moving_frequency": "A mode stays near one frequency, and a force can move.",
    "held_size": "A force can hold its size while its timing drifts.",
    "sudden_start": "Lost damping cannot make a swing so much larger within seconds.",
    "steady_trend": "A mode grows or dies away at one rate, and a force levels off.",
    "harmonics": "A mode is a pure sine wave, and a force often is not.",
    "too_fast": "No swing between machines is this fast.",
}
SLIGHT = 1.0  # a score under this is no evidence to speak of


def verdict(evidence: IncidentEvidence) -> Iterator[Part]:
    yield f"This is what the monitor knew at {moment(evidence.time)}."
    if evidence.swing:
        yield from _swing(evidence.swing)
    if evidence.mode:
        yield from _mode(evidence.mode, evidence.swing.cause if evidence.swing else "natural")


def origin(swing: SustainedSwing) -> str:
    if swing.source is None:
        return "At this moment, no station stood out clearly enough to be named as the source."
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
        f"{VERDICTS[swing.cause]} It then had {swing.frequency_hz:.3f} Hz, and a size of "
        f"{size_in(swing.amplitude, swing.unit, swing.channel)}."
    )
    others = [size_in(own.amplitude, own.unit, own.channel) for own in swing.sizes if own.unit != swing.unit]
    if others:
        yield f"In the other quantities its size was {', '.join(others)}."
    if swing.possible_hz:
        possible = " or ".join(f"{true_hz:.1f}" for true_hz in swing.possible_hz)
        yield f"A PMU folds what is faster than half its rate, so the true frequency is {possible} Hz."
    if swing.damping_pct is not None and swing.damping_ci_pct:
        since = moment(swing.since if swing.changed_at is None else swing.changed_at)
        yield f"Its own damping since {since} was {damping(swing.damping_pct, swing.damping_ci_pct)}."
    scores = list(swing.evidence.items())
    if len(scores) > 1:
        scores.append(("all together", sum(swing.evidence.values())))
    if scores:
        rows = [
            (
                "course of the swing" if kind == "chain" else kind.replace("_", " "),
                f"{score:+.1f}".replace("-", "−"),
                _leaning(score),
                REASONS.get(kind, ""),
            )
            for kind, score in scores
        ]
        yield Table(["Evidence", "Score", "Speaks for", "Why"], rows)
        yield "A score above zero speaks for a force, and one below for a mode. Scores are not odds."


def _signed(damping_pct: float) -> str:
    return f"{damping_pct:z.1f}".replace("-", "−")


def _leaning(score: float) -> str:
    return "neither" if abs(score) < SLIGHT else "forced" if score > 0 else "natural"


def _mode(mode: Mode, cause: Cause) -> Iterator[Part]:
    yield (
        f"{MODE_LEADS[cause]} at {mode.frequency_hz:.3f} Hz, with a damping of "
        f"{damping(mode.damping_pct, mode.damping_ci_pct)}. That rests on {duration(mode.window_s)} of data."
    )
    if cause != "natural":
        yield "A force can pass for a mode with little damping, so this damping may not be the grid's."
    if mode.estimates:
        rows = [
            (name, f"{estimate.frequency_hz:.3f}", _signed(estimate.damping_pct))
            for name, estimate in mode.estimates.items()
        ]
        yield Table(["Estimator", "Frequency (Hz)", "Damping (%)"], rows)
