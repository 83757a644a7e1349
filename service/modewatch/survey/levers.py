"""Each mode's levers, from the lessons of all the recordings, for the report and for a live zone."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from modewatch.advice.lessons import Lessons, Subject
from modewatch.model.errors import InputError
from modewatch.model.settings.advice import LearnedMode
from modewatch.monitor.saved import keeping, working
from modewatch.monitor.saved.records import KnownLessons
from modewatch.recordings.starter import toml_text
from modewatch.survey.progress import whole

ByZone = Mapping[str, Lessons]


def save(stem: Path, zones: ByZone) -> None:
    """They are part of the findings, and have their version."""
    arrays = working.Arrays()
    tree = working.encode(
        {zone: keeping.known_lessons(own).model_dump() for zone, own in zones.items()}, arrays
    )
    with whole(stem.with_suffix(".npz")) as draft, draft.open("wb") as file:
        np.savez(file, tree=np.frombuffer(json.dumps(tree).encode(), np.uint8), **arrays)


def load(stem: Path) -> ByZone:
    path = stem.with_suffix(".npz")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            zones = working.decode(json.loads(arrays["tree"].tobytes()), arrays)
        return {zone: keeping.lessons_of(KnownLessons.model_validate(own)) for zone, own in zones.items()}
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise InputError(f"cannot read {path} ({error}). Delete {path.parent}, and run again") from None


def joined(parts: Iterable[ByZone], after: float = -np.inf) -> ByZone:
    """As if one monitor had taken the lessons in this order, from a time on."""
    zones: dict[str, Lessons] = {}
    for number, part in enumerate(parts):
        for zone, own in part.items():
            lessons = zones.setdefault(zone, Lessons())
            for row in np.flatnonzero(own.times > after):
                taught = [(f"{number}-{at}", subject) for at, subject in enumerate(own.subjects)]
                modes = {id: subject for id, subject in taught if np.isfinite(subject.damping_pct[row])}
                damping_pct = {id: subject.damping_pct[row] for id, subject in modes.items()}
                lessons.add(own.times[row], own.window_s, own.channels, own.flows_mw[row], modes, damping_pct)
    return zones


def learn(stems: Iterable[Path], out: Path) -> ByZone:
    """From these recordings, the oldest first. Writes `levers.toml`."""
    zones = joined(map(load, stems))
    for lessons in zones.values():
        for subject in lessons.subjects:
            lessons.fit(subject)
    lines = [
        "# What each mode's damping has gone with. Add this to the end of a configuration to start from it."
    ]
    for zone, _, subject in by_frequency(zones):
        lines += _tables(f"zones.{toml_text(zone)}.learned_modes", subject.learned) if subject.learned else []
    with whole(out / "levers.toml") as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return zones


def by_frequency(zones: ByZone) -> Iterator[tuple[str, Lessons, Subject]]:
    for zone, lessons in zones.items():
        for subject in sorted(lessons.subjects, key=lambda own: own.frequency_hz):
            yield zone, lessons, subject


def _tables(name: str, learned: LearnedMode) -> Iterator[str]:
    yield f"\n[[{name}]]"
    yield from _pairs(learned.model_dump(exclude={"shape", "levers"}))
    yield from (
        f"shape.{toml_text(channel)} = {_value(part.model_dump())}" for channel, part in learned.shape.items()
    )
    for lever in learned.levers:
        yield f"\n[[{name}.levers]]"
        yield from _pairs(lever.model_dump())


def _pairs(table: Mapping[str, object]) -> list[str]:
    return [
        f"{key if key.isidentifier() and key.isascii() else toml_text(key)} = {_value(value)}"
        for key, value in table.items()
    ]


def _value(value: object) -> str:
    """
    >>> _value({"A.p": (1.23456789, True), "b": "x"})
    '{"A.p" = [1.23457, true], b = "x"}'
    """
    if isinstance(value, dict):
        return "{" + ", ".join(_pairs(value)) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, str):
        return toml_text(value)
    return str(value).lower() if isinstance(value, bool) else f"{value:.6g}"
