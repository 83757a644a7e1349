"""Each mode's levers, from the lessons of all the recordings, for the report and for a live zone."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import tomlkit

from modewatch.advice.lessons import Lessons, Subject
from modewatch.model.errors import InputError
from modewatch.monitor.saved import keeping, working
from modewatch.monitor.saved.records import KnownLessons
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
    tables = {
        zone: {"learned_modes": own} for zone, lessons in zones.items() if (own := as_settings(lessons))
    }
    heading = "\n# What each mode's damping has gone with. Add this to the end of a configuration.\n"
    with whole(out / "levers.toml") as draft:
        draft.write_text(heading + (tomlkit.dumps({"zones": tables}) if tables else ""), encoding="utf-8")
    return zones


def as_settings(lessons: Lessons) -> list[dict[str, object]]:
    """A zone's `learned_modes`."""
    return [subject.learned.model_dump(mode="json") for subject in lessons.subjects if subject.learned]


def by_frequency(zones: ByZone) -> Iterator[tuple[str, Lessons, Subject]]:
    for zone, lessons in zones.items():
        for subject in sorted(lessons.subjects, key=lambda own: own.frequency_hz):
            yield zone, lessons, subject
