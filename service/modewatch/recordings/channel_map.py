"""From a file's columns to channels: their names, their units and their holes."""

from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Block, Floats
from modewatch.model.channels import ANGLES, QUANTITIES, Channel
from modewatch.model.errors import InputError
from modewatch.naming.columns import read_together
from modewatch.naming.frequencies import frequency_form
from modewatch.naming.headers import Label, is_quantity, is_unit, label_of, unit_of
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import Column

UNNAMED_STATION = "PMU"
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
    """From a format that leaves no doubt."""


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
        self, headings: Sequence[Heading], sample: Floats, options: ReadOptions, notes: dict[str, str]
    ) -> None:
        said, self._rectangular = _said(headings)
        found = _overridden(headings, said, options, notes)
        self._kept = [at for at, label in enumerate(found) if label is not None]
        labels = [label for label in found if label is not None]
        if not labels:
            raise InputError("--column leaves out every column. Keep at least one")
        sample = self._polar(sample)[:, self._kept]
        kept = [headings[at] for at in self._kept]
        labels = _with_frequencies(labels, sample, notes)
        labels = _with_angle_units(labels, kept, sample, options, notes)
        channels = _distinct(labels, options.station or UNNAMED_STATION, notes)
        self.channels = tuple(channel.name for channel in channels)
        for_monitor = options.corrections is not None
        self._scales = _scales(labels, _MONITOR_UNITS if for_monitor else {})
        deviations = _settle_frequencies(labels, kept, sample, self._scales, notes)
        self._off_zero = deviations if for_monitor else []
        self._holes = _Holes(channels, sample, deviations)
        read = dict(zip(self._kept, zip(self.channels, labels, self._scales, strict=True), strict=True))
        self.columns = [
            Column(one.name, read[at][0], _how(*read[at][1:]))
            if at in read
            else Column(one.name, None, "left out")
            for at, one in enumerate(headings)
        ]

    def block(self, times: Floats, values: Floats, rate_hz: float | None = None) -> Block:
        values = self._polar(values).take(self._kept, axis=1) * self._scales
        self._holes.blank(values)
        values[:, self._off_zero] += _OFF_ZERO_HZ
        return Block(self.channels, np.ascontiguousarray(times), values, rate_hz)

    def _polar(self, values: Floats) -> Floats:
        if self._rectangular:
            real, imaginary = np.transpose(self._rectangular)
            values, phasors = values.copy(), values[:, real] + 1j * values[:, imaginary]
            values[:, real], values[:, imaginary] = np.abs(phasors), np.angle(phasors, deg=True)
        return values


def _said(headings: Sequence[Heading]) -> tuple[list[Label], list[tuple[int, int]]]:
    """What the headings say, and which columns are rectangular phasors."""
    labels = list(map(_label, headings))
    if any(heading.label for heading in headings):
        return labels, []
    return read_together([[*heading.key, *heading.cells] for heading in headings], labels)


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
    headings: Sequence[Heading], said: Sequence[Label], options: ReadOptions, notes: dict[str, str]
) -> list[Label | None]:
    labels: list[Label | None] = []
    unused = dict(options.columns)
    for heading, label in zip(headings, said, strict=True):
        pattern = override_for([heading.name, *heading.cells[:1], *heading.key[:1]], options)
        if pattern is None:
            labels.append(label)
        else:
            unused.pop(pattern, None)
            labels.append(_read_as(options.columns[pattern], label, heading))
    if unused:
        names = ", ".join(heading.name for heading in headings[:8])
        notes["unused"] = f"--column {next(iter(unused))!r} matches none of its columns: {names}"
    return labels


def _read_as(reading: str, label: Label, heading: Heading) -> Label | None:
    if reading == "skip":
        return None
    target, colon, symbol = reading.rpartition(":")
    if unit := unit_of(symbol) if colon else None:
        reading = target
    if reading in QUANTITIES:
        label = label._replace(quantity=reading)
    elif Channel.parse(reading).quantity:
        label = Label(*Channel.parse(reading), label.unit)
    else:
        raise InputError(
            f"cannot read {heading.name!r} as {reading!r}. Give --column a channel like OSLO.freq, "
            f"one of {', '.join(QUANTITIES)}, or skip"
        )
    if unit and unit.quantities and label.quantity not in unit.quantities:
        raise InputError(f"{label.quantity} is not measured in {unit.symbol}. Mend --column {heading.name!r}")
    fits = label.unit and label.quantity in label.unit.quantities
    return label._replace(unit=unit or (label.unit if fits else None))


def _measured(column: Floats) -> Floats:
    return column[np.isfinite(column) & (column != 0)]


def _with_frequencies(labels: list[Label], sample: Floats, notes: dict[str, str]) -> list[Label]:
    """Where no name gives a quantity, what stays by 50 or 60 is a frequency."""
    if any(label.quantity for label in labels):
        return labels
    labels = list(labels)
    for at, values in enumerate(map(_measured, sample.T)):
        if len(values) and any(np.mean(np.abs(values - nominal) < 0.5) > 0.9 for nominal in (50, 60)):
            labels[at] = labels[at]._replace(quantity="freq")
            notes["frequencies"] = "values by 50 or 60 were read as frequencies. --column says otherwise"
    return labels


def _with_angle_units(
    labels: list[Label],
    headings: Sequence[Heading],
    sample: Floats,
    options: ReadOptions,
    notes: dict[str, str],
) -> list[Label]:
    """Degrees leave the range of radians, and radians wrap by 2π."""
    unstated = [at for at, label in enumerate(labels) if label.quantity in ANGLES and label.unit is None]
    series = [values for at in unstated if len(values := _measured(sample[:, at]))]
    symbol = options.angles or "deg"
    if (
        options.angles is None
        and series
        and all(np.abs(values).max() < 2 * np.pi + 0.01 for values in series)
    ):
        if any(_wraps_by_two_pi(values) for values in series):
            symbol = "rad"
            notes["radians"] = "the angles wrap by 2π, so they were read as radians"
        elif not all(headings[at].name.lower().endswith((".va", ".ia")) for at in unstated):
            name = headings[unstated[0]].name
            raise InputError(f"the angles in {name!r} may be degrees or radians. Give --angles deg or rad")
    return [
        label._replace(unit=unit_of(symbol)) if at in unstated else label for at, label in enumerate(labels)
    ]


def _wraps_by_two_pi(values: Floats) -> bool:
    steps = np.abs(np.diff(values))
    return bool(np.any(steps > 6) and np.mean((steps > 0.5) & (steps < 2 * np.pi - 0.5)) < 0.01)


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
    labels: list[Label], headings: Sequence[Heading], sample: Floats, scales: Floats, notes: dict[str, str]
) -> list[int]:
    """Mends the scales of those that are in mHz without saying so, and gives the columns of deviations."""
    deviations = []
    for at in [at for at, label in enumerate(labels) if label.quantity == "freq"]:
        form = frequency_form(sample[:, at] * scales[at], labels[at].unit is not None)
        scales[at] *= form.scale
        deviations += [at] if form.is_deviation else []
        if form.remark:
            notes.setdefault(
                f"frequency {form[:2]}", f"{headings[at].name!r}, like any column of its kind, {form.remark}"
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
