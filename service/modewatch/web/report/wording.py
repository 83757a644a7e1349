"""Times, names and figures as a report writes them."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from modewatch.model.channels import Channel
from modewatch.model.incident_record import IncidentSummary
from modewatch.model.messages import Incident

UNITS = {"freq": "Hz", "rocof": "Hz/s", "va": "°", "ia": "°"}
NO_VERDICT = "Nothing could be analysed, so this is no all-clear."
KINDS = {
    "low_damping": "Low damping",
    "forced_oscillation": "Forced oscillation",
    "high_amplitude": "High amplitude",
    "data_loss": "Data loss",
}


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
    return f"{bounds[0]:.{digits}f} to {bounds[1]:.{digits}f}".replace("-", "−")


def short(name: str, most: int = 28) -> str:
    """For a plot, whose SVG can hold no control character."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return printable if len(printable) <= most else f"{printable[: most - 1]}…"


def size(amplitude: float, unit: str | None) -> str:
    """
    >>> size(123.4, "MW"), size(0.0321, "°")
    ('120 MW', '0.032°')
    """
    return f"{float(f'{amplitude:.2g}'):g}{'' if unit == '°' else ' '}{unit or ''}".strip()


def title(incident: Incident | IncidentSummary) -> str:
    place = ", ".join(filter(None, (incident.source, incident.source_terminal)))
    # A terminal may be where the energy comes in from elsewhere, so its station is not blamed.
    link = "at" if incident.kind == "data_loss" else "enters at" if incident.source_terminal else "from"
    facts = (
        "TEST of the routing" if incident.test else KINDS[incident.kind],
        incident.frequency_hz and f"{incident.frequency_hz:.2f} Hz",
        incident.amplitude and size(incident.amplitude, incident.unit),
        place and f"{link} {place}",
    )
    return " · ".join(fact for fact in facts if fact)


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
    unit = UNITS.get(Channel.parse(channel).quantity)
    return f"{short(channel, 60)} ({unit})" if unit else short(channel, 60)
