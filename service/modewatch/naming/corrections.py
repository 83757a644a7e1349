"""Finds the user's corrections for a channel.

A key is a station, a terminal or a channel, or a glob of one. A phasor's two channels stay together, so a
key for either also skips, reverses, pairs and renames the other.
"""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

from modewatch.model.channels import Channel
from modewatch.model.settings.source import ChannelSettings

_OTHER_PART = {"vm": "va", "va": "vm", "im": "ia", "ia": "im"}
_SIZES = ("vm", "im", "p", "q")


class Correction(NamedTuple):
    """All that the user says of one channel. Its values become `value · scale + offset`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0
    skip: bool = False
    voltage: str | None = None


class CorrectionList:
    """Where two keys say the same thing of a channel, the narrower one counts, and else the later."""

    def __init__(self, settings: Mapping[str, ChannelSettings]) -> None:
        self._settings = settings
        self._globs = [key for key in settings if any(mark in key for mark in "*?[")]
        self.unused = dict.fromkeys(settings)
        """The keys that no channel has matched so far."""

    def __bool__(self) -> bool:
        return bool(self._settings)

    def accepts_flagged(self, station: str) -> bool:
        return any(self._settings[key].accept_flagged for key in self._keys(station))

    def names(self, name: str) -> bool:
        """Whether the user has written a line for this very channel."""
        return name in self._settings

    def renames(self, name: str) -> bool:
        """Whether the user has given this very name a channel's."""
        own = self._settings.get(name)
        return bool(own and own.rename and Channel.parse(own.rename).quantity)

    def without_prefix(self, prefix: str) -> dict[str, ChannelSettings]:
        return {key.removeprefix(prefix): settings for key, settings in self._settings.items()}

    def says_scale(self, name: str) -> bool:
        """Whether the user scaled or reversed this power or its current. The samples then do neither."""
        current = Channel.parse(name)._replace(quantity="im").name
        keys = (key for own in (name, current) for key, _ in self._matches(own))
        given = (self._settings[key].model_fields_set for key in keys)
        return any(fields & {"scale", "reverse"} for fields in given)

    def station_name(self, station: str) -> str:
        """As it is after renaming."""
        own = self._settings.get(station)
        return own.rename.partition(".")[0] if own and own.rename else station

    def of(self, name: str, *, without: str | None = None) -> Correction:
        """Keys that also match the channel `without` neither scale nor reverse this one."""
        channel, found, is_reversed = Channel.parse(name), Correction(name), False
        applied = {key for key, _ in self._matches(without)} if without else set()
        for key, target in self._matches(name):
            self.unused.pop(key, None)
            settings, is_own = self._settings[key], target == name
            given = settings.model_fields_set - ({"scale", "offset", "reverse"} if key in applied else set())
            is_partner = not is_own and not name.startswith(f"{target}.")
            if "scale" in given and (is_own or (channel.quantity in _SIZES and not is_partner)):
                found = found._replace(scale=settings.scale)
            if "offset" in given and is_own:
                found = found._replace(offset=settings.offset)
            if settings.rename:
                found = found._replace(name=self._renamed(name, target, settings.rename, is_partner))
            is_reversed = settings.reverse if "reverse" in given else is_reversed
            found = found._replace(
                skip=settings.skip if "skip" in given else found.skip,
                voltage=settings.voltage or found.voltage,
            )
        if is_reversed and channel.quantity == "ia":
            return found._replace(offset=found.offset + 180)
        if is_reversed and channel.quantity in ("p", "q"):
            return found._replace(scale=-found.scale, offset=-found.offset)
        return found

    def _renamed(self, name: str, target: str, rename: str, is_partner: bool) -> str:
        quantity, new = Channel.parse(name).quantity, Channel.parse(rename)
        if target != name and not is_partner:
            return rename + name[len(target) :]
        if is_partner:
            quantity = _OTHER_PART.get(new.quantity, quantity)
        elif new.quantity:
            quantity = new.quantity
        return new._replace(quantity=quantity).name

    def _matches(self, name: str) -> Iterator[tuple[str, str]]:
        """Each key that applies with the name that it matches, the widest first."""
        channel = Channel.parse(name)
        owners = [
            channel.station,
            *([name.rpartition(".")[0]] if channel.terminal and channel.quantity else []),
        ]
        if channel.quantity in _OTHER_PART:
            owners.append(channel._replace(quantity=_OTHER_PART[channel.quantity]).name)
        return ((key, target) for target in dict.fromkeys([*owners, name]) for key in self._keys(target))

    def _keys(self, name: str) -> list[str]:
        globs = [key for key in self._globs if key != name and fnmatchcase(name, key)]
        return [*globs, name] if name in self._settings else globs
