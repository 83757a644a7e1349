"""Times, names and figures as a report writes them."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime

from modewatch.model.channels import ANGLES, Channel
from modewatch.model.height import GONE
from modewatch.model.incident_record import IncidentSummary, Recovery
from modewatch.model.messages import KIND_TITLES, Incident

UNITS = {"freq": "Hz", "rocof": "Hz/s", "va": "°", "ia": "°"}
LONGEST_LABEL = 60
NO_VERDICT = "Nothing could be analysed, so this is no all-clear."
LEVERS_MAY_MISLEAD = (
    "A lever is learned from what went together in the past, and an unmeasured cause can mislead it."
)


def is_unix(time: float) -> bool:
    """Other times are a file's relative seconds."""
    return 1e8 < time < 1e11


def moment(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}" if is_unix(time) else f"{time:.1f} s"


def period(start: float, end: float) -> str:
    return f"{moment(start)} to {moment(end)}{' UTC' if is_unix(start) else ''} ({duration(end - start)})"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def interval(bounds: Sequence[float], digits: int = 1) -> str:
    return f"{bounds[0]:z.{digits}f} to {bounds[1]:z.{digits}f}".replace("-", "−")


def short(name: str, most: int = 28) -> str:
    """For a plot, whose SVG can hold no control character."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return printable if len(printable) <= most else f"{printable[: most - 1]}…"


def labels(names: Iterable[str], most: int) -> dict[str, str]:
    """Short where that keeps them apart, and else whole.

    >>> list(labels(["Lakeside Power 1", "Lakeside Power 2", "Riverside Power"], 10).values())
    ['Lakeside Power 1', 'Lakeside Power 2', 'Riverside…']
    """
    shortened = {name: short(name, most) for name in names}
    counts = Counter(shortened.values())
    return {
        name: label if counts[label] == 1 else short(name, LONGEST_LABEL) for name, label in shortened.items()
    }


def size(amplitude: float, unit: str | None) -> str:
    """
    >>> size(123.4, "MW"), size(0.0321, "°"), size(7, "")
    ('120 MW', '0.032°', '7 (unit not known)')
    """
    return f"{float(f'{amplitude:.2g}'):g}{'' if unit == '°' else ' '}{unit or '(unit not known)'}"


def size_in(amplitude: float | None, unit: str | None, channel: str | None) -> str:
    """
    >>> size_in(12.34, "MW", "G1.p"), size_in(2.81, "mHz", "G3.va")
    ('12 MW in G1.p', '2.8 mHz in the frequency of G3.va')
    """
    is_of_angle = channel and unit == "mHz" and Channel.parse(channel).quantity == "va"
    place = f" in {'the frequency of ' if is_of_angle else ''}{channel}" if channel else ""
    return size(amplitude or 0, unit) + place


def damping(damping_pct: float, bounds: Sequence[float]) -> str:
    return f"{damping_pct:z.1f} % (95 % interval {interval(bounds)})".replace("-", "−")


def title(incident: Incident | IncidentSummary) -> str:
    place = ", ".join(filter(None, (incident.source, incident.source_terminal)))
    # A terminal may be where the energy comes in from elsewhere, so its station is not blamed.
    link = "at" if incident.kind == "data_loss" else "enters at" if incident.source_terminal else "from"
    facts = (
        "TEST of the routing" if incident.test else KIND_TITLES[incident.kind],
        incident.frequency_hz and f"{incident.frequency_hz:.2f} Hz",
        incident.amplitude and size(incident.amplitude, incident.unit),
        place and f"{link} {place}",
        incident.announced_test and "in an announced test",
    )
    return " · ".join(fact for fact in facts if fact)


def account(incident: IncidentSummary, when: Callable[[float], str] = moment) -> list[str]:
    """Its height, the monitor's words from then, and how the swing has fallen. Every output tells these."""
    said = f"At {when(incident.text_at)} the monitor said: " if incident.text_at is not None else ""
    if incident.height_at is None:
        return [said + incident.text]
    largest = size_in(incident.amplitude, incident.unit, incident.channel)
    lines = [f"At its height, by {when(incident.height_at)}, it had reached {largest}.", said + incident.text]
    return lines + ([fall(incident.recovery, when)] if incident.recovery else [])


def fall(recovery: Recovery, when: Callable[[float], str] = moment) -> str:
    """Whether an action worked. What is left of a swing that has gone is noise, and gets no figure."""
    left = f"under {100 * GONE:.0f}" if recovery.is_gone else f"{recovery.remaining_pct:.0f}"
    fallen = f"By {when(recovery.time)} it had fallen to {left} % of its height."
    if recovery.since is None:
        return fallen
    text = f"The swing changed at {when(recovery.since)}. {fallen}"
    if recovery.damping_pct is not None and recovery.damping_ci_pct:
        text += (
            f" Its damping since that change was {damping(recovery.damping_pct, recovery.damping_ci_pct)}."
        )
    return text


def doubt(is_forced: bool) -> str:
    """For the row of a mode at the frequency of a force, or of a swing whose cause is not known."""
    if is_forced:
        return "a force swung at this frequency, and can pass for a mode"
    return "the cause of a swing here is not confirmed: if it is a force, this damping is not the grid's"


def analysed(analysed_pct: float, unused_pct: Mapping[str, float]) -> str:
    """
    >>> analysed(91.96, {"missing": 8.0, "bad_stamps": 0.04})
    '92.0 % of the samples were analysed. Not used: 8.0 % missing, under 0.1 % bad stamps.'
    """
    causes = [
        f"{'under 0.1' if share < 0.1 else f'{share:.1f}'} % {cause.replace('_', ' ')}"
        for cause, share in sorted(unused_pct.items(), key=lambda item: -item[1])
        if share > 0
    ]
    rest = f" Not used: {', '.join(causes)}." if causes else ""
    return f"{analysed_pct:.1f} % of the samples were analysed.{rest}"


def with_unit(channel: str) -> str:
    """Magnitudes and powers are in whatever unit their source sent, which the samples do not record."""
    quantity = Channel.parse(channel).quantity
    drift = ", without its drift" if quantity in ANGLES else ""
    return f"{short(channel, 60)} ({UNITS.get(quantity, 'unit as recorded')}{drift})"


def channel_size(amplitude: float, channel: str) -> str:
    """
    >>> channel_size(0.01234, "G1.freq"), channel_size(5, "G1.p")
    ('0.0123 Hz in G1.freq', '5 (unit as recorded) in G1.p')
    """
    unit = UNITS.get(Channel.parse(channel).quantity, "(unit as recorded)")
    return f"{amplitude:.3g}{'' if unit == '°' else ' '}{unit} in {channel}"
