"""What a zone learns from. A lesson is one window's mean flows, with each mode's damping over that window."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from heapq import nlargest
from typing import Any, Protocol

import numpy as np

from modewatch.advice.regression import FEWEST_LESSONS, find_levers
from modewatch.conditioning.layout import carry
from modewatch.model.block import Floats
from modewatch.model.likeness import agreement, nearness
from modewatch.model.messages import ShapePart
from modewatch.model.settings.advice import LearnedMode

MOST_LESSONS, MOST_MODES = 1000, 30  # 4.1 MB with 1,000 flows
FADING_LESSONS = 4320  # a month of ten-minute windows: a lesson that much older is e times less likely kept
FRESH_LESSONS = 144  # the latest day of them is always kept
SHAPE_PARTS = 24  # enough to tell modes apart
SAME_SHAPE = 0.9  # of the modal assurance criterion
REFIT_SHARE = 0.02  # fewer new lessons than this change nothing worth the work
GOLDEN = (math.sqrt(5) - 1) / 2


class Sighting(Protocol):
    """What tells one physical mode from another."""

    @property
    def frequency_hz(self) -> float: ...
    @property
    def shape(self) -> Mapping[str, Any]: ...


def likeness(known: Sighting, seen: Sighting) -> float:
    """From 0, for another mode, to 1. Stress slows a mode, so the very same shape may be twice as far off."""
    if not (halfway := nearness(known.frequency_hz, (known.frequency_hz + seen.frequency_hz) / 2)):
        return 0.0
    alike = agreement(known.shape, seen.shape)
    is_near = nearness(known.frequency_hz, seen.frequency_hz) or (
        alike >= SAME_SHAPE and len(known.shape) > 1
    )
    return halfway * alike if is_near else 0.0


@dataclass(eq=False)
class Subject:
    """A physical mode that is being learned about. It outlasts the ids that the tracker gives it."""

    id: str
    frequency_hz: float
    shape: dict[str, ShapePart]
    """These three are as it was last seen."""
    damping_pct: Floats
    """In each lesson, or NaN."""
    hours: float = 0.0
    """That have taught it, the forgotten ones included."""
    unfitted: int = 0
    """The lessons that it has gained or lost since `learned` was worked out."""
    learned: LearnedMode | None = None

    @property
    def count(self) -> int:
        return int(np.isfinite(self.damping_pct).sum())


class Lessons:
    """Memory is bounded: the older the lessons, the fewer of them are kept."""

    def __init__(self) -> None:
        self.channels: tuple[str, ...] = ()
        self.flows_mw = np.zeros((0, 0), np.float32)
        """Lessons × channels."""
        self.times = np.zeros(0)
        """The end of each, on the data's clock."""
        self.numbers = np.zeros(0, np.int64)
        """Age is counted in lessons, so that nothing fades while nothing is learned."""
        self.window_s = 0.0
        self.subjects: list[Subject] = []

    def recognise(self, modes: Mapping[str, Sighting]) -> dict[str, Subject]:
        """By the modes' ids. A subject with few lessons gives way, as it may be an older one's double."""
        found = {own.id: own for own in self.subjects if own.id in modes and own.count >= FEWEST_LESSONS}
        for subject in self.subjects:
            free = {id: mode for id, mode in modes.items() if id not in found}
            if not free or subject in found.values():
                continue
            if subject.id in free:
                found[subject.id] = subject
            elif (best := max((likeness(subject, mode), id) for id, mode in free.items()))[0]:
                found[best[1]] = subject
        return found

    def add(
        self,
        time: float,
        window_s: float,
        channels: Sequence[str],
        flows_mw: Floats,
        modes: Mapping[str, Sighting],
        damping_pct: Mapping[str, float],
    ) -> None:
        """`modes` are all that are in sight, by id, and `damping_pct` has those that teach."""
        names = tuple(dict.fromkeys([*self.channels, *channels]))
        row = carry(flows_mw.astype(np.float32), tuple(channels), names)
        self.flows_mw, self.channels = np.vstack([carry(self.flows_mw, self.channels, names), row]), names
        self.times, self.window_s = np.append(self.times, time), window_s
        self.numbers = np.append(self.numbers, self.numbers.max(initial=0) + 1)
        for known in self.subjects:
            known.damping_pct = np.append(known.damping_pct, np.nan)
        subjects = self.recognise(modes)
        for id, pct in damping_pct.items():
            if (subject := subjects.get(id)) is None:
                self.subjects.append(subject := Subject(id, 0.0, {}, np.full(len(self.times), np.nan)))
            largest = nlargest(SHAPE_PARTS, modes[id].shape.items(), key=lambda item: item[1].magnitude)
            subject.id, subject.frequency_hz, subject.shape = id, modes[id].frequency_hz, dict(largest)
            subject.damping_pct[-1] = pct
            subject.hours += window_s / 3600
            subject.unfitted += 1
        self._forget()

    def unlearn(self, subject: Subject, start: float, end: float) -> None:
        """Takes back what the mode was taught by the lessons that ended between these times."""
        spoiled = (start < self.times) & (self.times <= end) & np.isfinite(subject.damping_pct)
        if spoiled.any():
            subject.damping_pct = np.where(spoiled, np.nan, subject.damping_pct)
            subject.unfitted = len(self.times)

    def due(self) -> Subject | None:
        """A mode whose levers should be worked out anew."""
        return next(
            (own for own in self.subjects if own.unfitted and own.unfitted >= REFIT_SHARE * own.count), None
        )

    def fit(self, subject: Subject) -> None:
        subject.unfitted, rows = 0, np.isfinite(subject.damping_pct)
        found = find_levers(self.times[rows], subject.damping_pct[rows], self.flows_mw[rows], self.channels)
        subject.learned = found and LearnedMode.model_validate(
            found._asdict()
            | {
                "frequency_hz": subject.frequency_hz,
                "shape": {channel: part.model_dump() for channel, part in subject.shape.items()},
                "hours": rows.sum() * self.window_s / 3600,
            }
        )

    def _forget(self) -> None:
        if len(self.times) > MOST_LESSONS:
            # Each lesson has drawn a lifetime from an exponential distribution, by a lot that is not random.
            ends = self.numbers - FADING_LESSONS * np.log(self.numbers * GOLDEN % 1)
            kept = np.arange(len(ends)) != ends[:-FRESH_LESSONS].argmin()
            self.times, self.numbers, self.flows_mw = (
                self.times[kept],
                self.numbers[kept],
                self.flows_mw[kept],
            )
            for subject in self.subjects:
                subject.damping_pct = subject.damping_pct[kept]
            if not (measured := np.isfinite(self.flows_mw).any(axis=0)).all():
                self.channels = tuple(
                    name for name, stays in zip(self.channels, measured, strict=True) if stays
                )
                self.flows_mw = np.ascontiguousarray(self.flows_mw[:, measured])
        # Those in sight come first to a place, or a new mode could never get one.
        ranked = sorted(self.subjects, key=lambda own: (np.isnan(own.damping_pct[-1]), -own.count))
        self.subjects = sorted((own for own in ranked[:MOST_MODES] if own.count), key=lambda own: -own.count)
