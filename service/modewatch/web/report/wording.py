"""Times, names and figures as a report writes them."""

from collections.abc import Sequence
from datetime import UTC, datetime

from modewatch.model.channels import Channel

UNITS = {"freq": "Hz", "rocof": "Hz/s", "va": "°", "ia": "°"}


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


def with_unit(channel: str) -> str:
    unit = UNITS.get(Channel.parse(channel).quantity)
    return f"{short(channel, 60)} ({unit})" if unit else short(channel, 60)
