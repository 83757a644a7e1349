"""Channel names: `<station>[.<terminal>].<quantity>`."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import translate
from functools import lru_cache
from typing import NamedTuple

QUANTITIES = ("freq", "rocof", "vm", "va", "im", "ia", "p", "q")
ANGLES = ("va", "ia")


class Channel(NamedTuple):
    """The three parts of a channel's name."""

    station: str
    terminal: str
    quantity: str  # one of QUANTITIES, or "" for anything else that was measured

    @classmethod
    @lru_cache(maxsize=1 << 15)
    def parse(cls, name: str) -> "Channel":
        """
        >>> Channel.parse("OSLO.line1.p")
        Channel(station='OSLO', terminal='line1', quantity='p')
        """
        station, *rest = name.split(".")
        quantity = rest.pop() if rest and rest[-1] in QUANTITIES else ""
        return cls(station, ".".join(rest), quantity)

    @property
    def name(self) -> str:
        """A dot inside a part would move the parts' boundaries, so it becomes `_`."""
        return ".".join(part.replace(".", "_") for part in self if part)


def matching(names: Sequence[str], patterns: Iterable[str]) -> list[int]:
    """Positions of the names that equal a pattern or match it as a glob."""
    globs = list(patterns)
    matches = re.compile("|".join(rf"{re.escape(glob)}\Z|{translate(glob)}" for glob in globs)).match
    return [at for at, name in enumerate(names) if matches(name)] if globs else []


def strays(names: Sequence[str]) -> list[int]:
    """Positions of the channels that have no quantity, at a station where none has one.

    They are not understood, and take no part. Where no channel at all has a quantity, all take part.
    """
    channels = [Channel.parse(name) for name in names]
    known = {channel.station for channel in channels if channel.quantity}
    return [at for at, channel in enumerate(channels) if known and channel.station not in known]


def mode_channels(names: Sequence[str]) -> list[int]:
    """Where modes are looked for: each station's frequency, or else its voltage angle, or else all it has.

    Stations with neither count only in a zone where no station has them.
    """
    channels = [Channel.parse(name) for name in names]
    chosen: dict[str, int] = {}
    for quantity in ("freq", "va"):
        for index, channel in enumerate(channels):
            if channel.quantity == quantity:
                chosen.setdefault(channel.station, index)
    return sorted(chosen.values()) or list(range(len(names)))
