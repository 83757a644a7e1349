"""Times, sizes and lists as an alarm's text gives them."""

from collections.abc import Sequence
from datetime import UTC, datetime

from modewatch.model.channels import Channel

CALENDAR = (1e8, 1e10)  # other times are a recording's own seconds


def moment(time: float) -> str:
    """
    >>> moment(1700000000.2), moment(912.0)
    ('22:13:20 UTC', '912 s')
    """
    if CALENDAR[0] < time < CALENDAR[1]:
        return f"{datetime.fromtimestamp(time, UTC):%H:%M:%S} UTC"
    return f"{time:.0f} s"


def hertz(frequency_hz: float) -> str:
    return f"{frequency_hz:.2f} Hz" if frequency_hz < 10 else f"{frequency_hz:.1f} Hz"


def size(value: float, channel: str) -> str:
    """
    >>> size(0.0123, "A.freq"), size(1234.5, "A.p")
    ('12 mHz', '1200')
    """
    scale, unit = {"freq": (1000, " mHz"), "va": (1, "°")}.get(Channel.parse(channel).quantity, (1, ""))
    return f"{float(f'{value * scale:.2g}'):.10g}{unit}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """
    >>> listed("AB"), listed("ABCDE")
    ('A and B', 'A, B, C and 2 more')
    """
    shown = [*names[:most], f"{len(names) - most} more"] if len(names) > most else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
