"""From a file's columns to channels: their names, their units and their holes."""

from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Block, Floats
from modewatch.model.channels import ANGLES, QUANTITIES, Channel
from modewatch.model.errors import InputError
from modewatch.naming.columns import decide, text_of
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.frequencies import frequency_form
from modewatch.naming.guesses import UNNAMED_STATION, Guess, Remarks
from modewatch.naming.headers import Label, is_quantity, is_unit, label_of, unit_of
from modewatch.naming.marks import Mark, mark_in
from modewatch.naming.traits import Series
from modewatch.recordings.options import ROW_MARKS, ReadOptions
from modewatch.recordings.reader import Column
from modewatch.recordings.rows import Rows
from modewatch.recordings.tag_marks import A_MARK, TagMarks, find_marks

# What the monitor takes a number without a unit to be. It tells kV from V by the size.
_MONITOR_UNITS = {"p": 1e6, "q": 1e6, "im": 1.0}
# The monitor takes exactly 0 Hz for a hole, so a deviation is moved by far less than any PMU can show.
_OFF_ZERO_HZ = 1e-12


class Heading(NamedTuple):
    """What a file says of one series of values."""

    name: str
    """What the user would call it."""
    cells: Sequence[str]
    key: Sequence[str] = ()
    """In a long table, the cells that say whose its rows are."""
    label: Label | None = None
    """From a format that names stations and quantities in fields of their own."""
    is_certain: bool = False
    """Whether those fields leave no doubt."""


def override_for(names: Sequence[str], options: ReadOptions) -> str | None:
    """The last `--column` pattern that one of the names matches."""
    for pattern in reversed(list(options.columns)):
        if any(
            name.lower() == pattern.lower() or fnmatchcase(name.lower(), pattern.lower()) for name in names
        ):
            return pattern
    return None


class ChannelMap:
    """Decided once, from the headings and the first values, and then applied to every piece."""

    def __init__(
        self,
        headings: Sequence[Heading],
        sample: Rows,
        options: ReadOptions,
        notes: dict[str, str],
        *,
        is_live: bool = False,
    ) -> None:
        guesses = _guesses(headings, sample)
        wanted, marks = _overridden(headings, guesses, options, notes)
        marks = find_marks(wanted) | marks
        unstated = {guess for guess in wanted if guess.label.unit is None}
        if not wanted:
            raise InputError("--column leaves out every column. Keep at least one")
        remarks = Remarks(is_live=is_live)
        self._rectangular = decide(wanted, options.angles, remarks, keeps_flags=options.keeps_flags)
        notes.update(remarks.notes())
        kept = [guess for guess in wanted if not guess.left_out]
        if not kept:
            raise InputError(f"it has no measurement: {notes[wanted[0].left_out]}")
        self._kept, labels = [guess.column for guess in kept], [guess.label for guess in kept]
        values = self._polar(sample[1])[:, self._kept]
        channels = _distinct(labels, options.station or UNNAMED_STATION, notes)
        self.channels = tuple(channel.name for channel in channels)
        for_monitor = options.corrections is not None
        self._scales = _scales(labels, _MONITOR_UNITS if for_monitor else {})
        deviations = _settle_frequencies(kept, values, self._scales, notes)
        corrections = CorrectionList(options.corrections or {})
        for at, (guess, name) in enumerate(zip(kept, self.channels, strict=True)):
            if not (corrections and corrections.says_scale(name)):
                self._scales[at] *= guess.factor
            elif is_live or (
                guess in unstated and guess.quantity in ANGLES and corrections.of(name).scale != 1
            ):
                self._scales[at] = 1  # the user's scale is for the numbers as they are sent
            elif guess.factor != 1:
                notes["corrected"] = f"{name} has a correction, so its samples changed neither unit nor sign"
        self._marks = TagMarks(marks, kept, corrections, notes)
        self._off_zero = deviations if for_monitor else []
        self._holes = _Holes(channels, values, deviations)
        read = dict(zip(kept, zip(self.channels, labels, self._scales, strict=True), strict=True))
        self.columns = [
            Column(guess.name, read[guess][0], _how(*read[guess][1:]))
            if guess in read
            else Column(guess.name, None, f"left out: {guess.left_out}".removesuffix(": "))
            for guess in guesses
        ]

    def block(self, times: Floats, values: Floats, rate_hz: float | None = None) -> Block:
        given, values = values, self._polar(values).take(self._kept, axis=1) * self._scales
        self._marks.blank(given, values)
        self._holes.blank(values)
        values[:, self._off_zero] += _OFF_ZERO_HZ
        return Block(self.channels, np.ascontiguousarray(times), values, rate_hz)

    def _polar(self, values: Floats) -> Floats:
        if self._rectangular:
            real, imaginary = np.transpose(self._rectangular)
            values, phasors = values.copy(), values[:, real] + 1j * values[:, imaginary]
            values[:, real], values[:, imaginary] = np.abs(phasors), np.angle(phasors, deg=True)
        return values


def _guesses(headings: Sequence[Heading], sample: Rows) -> list[Guess]:
    """What the names propose."""
    times, values = sample
    guesses = []
    for at, heading in enumerate(_with_own_names(headings)):
        text = text_of([*heading.key, *heading.cells])
        guess = Guess(at, headings[at].name, text, _label(heading), Series(times, values[:, at]))
        guess.is_stated = guess.is_placed = guess.is_plain or heading.is_certain
        guesses.append(guess)
    return guesses


def _with_own_names(headings: Sequence[Heading]) -> Sequence[Heading]:
    """Where a header's top row gives each column a whole name, the rows below add only the unit."""
    tops = {heading.cells[0] for heading in headings if len(heading.cells) > 1 and not heading.key}
    whole = {top for top in tops if (label := label_of([top])).station and label.quantity}
    if len(tops) < len(headings) or len(whole) <= len(tops) / 2:
        return headings
    return [
        heading._replace(cells=[heading.cells[0], *filter(is_unit, heading.cells[1:])])
        if heading.cells[0] in whole and any(map(is_quantity, heading.cells[1:]))
        else heading
        for heading in headings
    ]


def _label(heading: Heading) -> Label:
    if heading.label:
        return heading.label
    places = [cell for cell in heading.key if cell and not (is_unit(cell) or is_quantity(cell))]
    rest = [cell for cell in heading.key if cell not in places]
    own = label_of([*heading.cells, *rest])
    if not places:
        return own
    if not (own.station or (own.quantity and not all(map(is_unit, [*heading.cells, *rest])))):
        return label_of([".".join(places), *heading.cells, *rest])
    station, _, terminal = ".".join([*places, *filter(None, own[:2])]).partition(".")
    return own._replace(station=station, terminal=terminal)


def _overridden(
    headings: Sequence[Heading], guesses: Sequence[Guess], options: ReadOptions, notes: dict[str, str]
) -> tuple[list[Guess], dict[int, Mark]]:
    """Those that the user does not skip, as the user reads them, and those that are said to be marks."""
    marks = {}
    wanted, unused = [], {key: said for key, said in options.columns.items() if said not in ROW_MARKS}
    for heading, guess in zip(headings, guesses, strict=True):
        pattern = override_for([heading.name, *heading.cells[:1], *heading.key[:1]], options)
        unused.pop(pattern or "", None)
        if pattern and options.columns[pattern] in ROW_MARKS:
            owner = mark.owner if (mark := mark_in(guess.text)) else ""
            marks[guess.column], guess.left_out = Mark(options.columns[pattern], owner), A_MARK
        elif pattern is None or options.columns[pattern] != "skip":
            wanted.append(guess)
            if pattern is not None:
                _read_as(options.columns[pattern], guess)
    if unused:
        names = ", ".join(heading.name for heading in headings[:8])
        notes["unused"] = f"--column {next(iter(unused))!r} matches none of its columns: {names}"
    return wanted, marks


def _read_as(reading: str, guess: Guess) -> None:
    label = guess.label
    target, colon, symbol = reading.rpartition(":")
    if unit := unit_of(symbol) if colon else None:
        reading = target
    if reading in QUANTITIES:
        label = label._replace(quantity=reading, is_any_angle=False)
    elif Channel.parse(reading).quantity:
        label, guess.is_placed = Label(*Channel.parse(reading), label.unit), True
    else:
        raise InputError(
            f"cannot read {guess.name!r} as {reading!r}. Give --column a channel like OSLO.freq, "
            f"one of {', '.join(QUANTITIES)}, or skip"
        )
    if unit and unit.quantities and label.quantity not in unit.quantities:
        raise InputError(f"{label.quantity} is not measured in {unit.symbol}. Mend --column {guess.name!r}")
    fits = label.unit and label.quantity in label.unit.quantities
    guess.label = label._replace(unit=unit or (label.unit if fits else None))
    guess.is_stated, guess.is_unit_given = True, unit is not None


def _distinct(labels: list[Label], station: str, notes: dict[str, str]) -> list[Channel]:
    channels: dict[str, Channel] = {}
    counts: Counter[str] = Counter()
    for label in labels:
        first = channel = Channel(
            (label.station or station).replace(".", "_"), label.terminal, label.quantity
        )
        while channel.name in channels:
            counts[first.name] += 1
            channel = first._replace(terminal=f"{first.terminal}_{counts[first.name] + 1}".lstrip("_"))
            notes.setdefault("doubles", f"several columns are {first.name}; the next became {channel.name}")
        channels[channel.name] = channel
    return list(channels.values())


def _settle_frequencies(
    guesses: Sequence[Guess], sample: Floats, scales: Floats, notes: dict[str, str]
) -> list[int]:
    """Mends the scales of those that are in mHz without saying so, and gives the columns of deviations."""
    deviations = []
    for at in [at for at, guess in enumerate(guesses) if guess.quantity == "freq"]:
        form = frequency_form(sample[:, at] * scales[at], guesses[at].label.unit is not None)
        scales[at] *= form.scale
        deviations += [at] if form.is_deviation else []
        if form.remark:
            notes.setdefault(
                f"frequency {form[:2]}", f"{guesses[at].name!r}, like any column of its kind, {form.remark}"
            )
    return deviations


def _scales(labels: list[Label], units: dict[str, float]) -> Floats:
    """Hertz, degrees and `units` are fixed. Other quantities all take the unit of their first column."""
    targets = dict.fromkeys(("freq", "rocof", *ANGLES), 1.0) | units
    scales = np.ones(len(labels))
    for at, label in enumerate(labels):
        if label.unit and label.unit.quantities:
            scales[at] = label.unit.scale / targets.setdefault(label.quantity, label.unit.scale)
    return scales


def _how(label: Label, scale: float) -> str:
    if not label.quantity:
        return "some other measurement"
    unit = f"in {label.unit.symbol}" if label.unit else "in Hz" if label.quantity == "freq" else "as it is"
    unit = "in mHz" if label.quantity == "freq" and scale == 1e-3 else unit
    return unit if scale == 1 else f"{unit}, times {scale:.6g}"


class _Holes:
    """Exports write 0 Hz and 0 V for a hole, often with zeros in the rest of that terminal."""

    def __init__(self, channels: list[Channel], sample: Floats, deviations: list[int]) -> None:
        terminals: dict[tuple[str, str], list[int]] = {}
        for at, channel in enumerate(channels):
            terminals.setdefault(channel[:2], []).append(at)
        self._angles = np.array([channel.quantity == "va" for channel in channels])
        self._voltages = np.array([channel.quantity == "vm" for channel in channels])
        self._terminals = [terminals[channel[:2]] for channel in channels]
        # A deviation from the nominal value goes both ways, and its zero is a true value.
        levels = np.array([channel.quantity in ("freq", "vm") for channel in channels])
        levels[deviations] = False
        self._levels = np.flatnonzero(levels & ~_is_deviation(sample))

    def blank(self, values: Floats) -> None:
        zero = values == 0
        for level in self._levels[zero[:, self._levels].any(axis=0)]:
            for other in self._terminals[level]:
                void = self._voltages[level] and self._angles[other]
                values[zero[:, level] & (void | zero[:, other]), other] = np.nan


def _is_deviation(sample: Floats) -> np.ndarray:
    return np.any((sample < 0) & (sample > -999), axis=0)
