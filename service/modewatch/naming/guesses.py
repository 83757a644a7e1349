"""What is believed of each column while a reading is decided, and what the user is told of it."""

import json
import shlex
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from modewatch.model.block import Complexes
from modewatch.model.channels import Channel
from modewatch.naming.headers import Label, unit_of
from modewatch.naming.traits import Series
from modewatch.naming.words import stem

UNNAMED_STATION = "PMU"
LISTED = 8  # columns in one note


@dataclass(eq=False)
class Guess:
    """One column."""

    column: int
    name: str
    """What the user would call it."""
    text: str
    """Its header as one name, without the unit."""
    label: Label
    series: Series
    is_stated: bool = False
    """Whether its quantity is beyond doubt, from the user, the format, or a name such as `OSLO.vm`."""
    is_placed: bool = False
    """Likewise its station and terminal."""
    is_unit_given: bool = False
    """Whether the user has said how it is scaled."""
    is_found: bool = False
    """Whether the samples gave it its quantity, so that its name's words are not understood."""
    left_out: str = ""
    """Why it is no channel."""
    factor: float = 1.0
    """Brings its values to the unit and the sign that its label claims."""

    @property
    def quantity(self) -> str:
        return self.label.quantity

    @property
    def is_plain(self) -> bool:
        """Whether its name is a channel's already."""
        return bool(self.quantity) and Channel.parse(self.text).quantity == self.quantity

    @property
    def channel(self) -> str:
        return Channel(self.label.station or UNNAMED_STATION, *self.label[1:3]).name

    def read_as(self, quantity: str, unit: str = "") -> None:
        own = self.label.unit
        fits = own and (quantity in own.quantities or not own.quantities)
        self.label = Label(*self.label[:2], quantity, unit_of(unit) or (own if fits else None))

    def forget(self) -> None:
        """Its name proposed something that it is not."""
        self.label, self.is_found = Label(self.text, "", "", None), False

    def move(self, station: str, terminal: str) -> None:
        self.label = self.label._replace(station=station, terminal=terminal)


@dataclass(eq=False)
class GuessedPhasor:
    """A magnitude and its angle."""

    magnitude: Guess
    angle: Guess
    kind: str
    """`v`, `i`, or empty while that is open."""
    is_loose: bool
    """Whether the names alone did not give both parts one place."""

    @property
    def station(self) -> str:
        return self.magnitude.label.station

    @property
    def terminal(self) -> str:
        return self.magnitude.label.terminal

    @property
    def stem(self) -> str:
        return stem(self.magnitude.text, self.angle.text)

    def values(self, rows: slice) -> Complexes:
        unit = self.angle.label.unit
        degrees = self.angle.series.column[rows] * (unit.scale if unit else 1)
        return np.asarray(self.magnitude.series.column[rows] * np.exp(1j * np.radians(degrees)))

    def move(self, station: str, terminal: str) -> None:
        self.magnitude.move(station, terminal)
        self.angle.move(station, terminal)

    def settle(self, kind: str) -> None:
        self.kind = kind
        self.magnitude.read_as(kind + "m")
        self.angle.read_as(kind + "a")


class Remarks:
    """One note a subject. A column's name and channel go in once the reading is complete."""

    def __init__(self, *, is_live: bool = False) -> None:
        self.is_live = is_live
        self._guesses: dict[str, list[Guess]] = defaultdict(list)
        self._texts: dict[str, tuple[str, str]] = {}

    def add(self, subject: str, guess: Guess, text: str, other_reading: str = "") -> None:
        """`text` follows the column's name, and may hold {channel}. `other_reading` is as for `--column`."""
        self._guesses[subject].append(guess)
        self._texts.setdefault(subject, (text, other_reading))

    def notes(self) -> dict[str, str]:
        notes = {}
        for subject, (guess, *others) in self._guesses.items():
            text, reading = self._texts[subject]
            remedy = f". To read it otherwise, give {self._option(guess, reading)}" if reading else ""
            more = f". Likewise {listed([other.name for other in others])}" if others else ""
            notes[subject] = f"{guess.name!r} {text.replace('{channel}', guess.channel)}{more}{remedy}"
        return notes

    def _option(self, guess: Guess, reading: str) -> str:
        if not self.is_live:
            return column_flag(guess.name, reading)
        if reading == "skip":
            return correction(guess.channel, "skip = true")
        channel = reading if "." in reading else Channel(*Channel.parse(guess.channel)[:2], "").name
        quantity = "" if "." in reading else f".{reading.partition(':')[0]}"
        return correction(guess.name, f"rename = {json.dumps(channel + quantity, ensure_ascii=False)}")


def column_flag(name: str, reading: str) -> str:
    return f"--column {shlex.quote(f'{name}={reading}')}"


def correction(name: str, setting: str) -> str:
    return f"[channels] {json.dumps(name, ensure_ascii=False)} = {{ {setting} }}"


def listed(names: list[str]) -> str:
    more = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return ", ".join(map(repr, names[:LISTED])) + more
