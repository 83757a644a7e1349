"""What a stretch, or a whole recording, came to."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

import polars as pl
from pydantic import BaseModel

from modewatch.model.evidence import IncidentEvidence
from modewatch.model.likeness import agreement, nearness, nearness_to_range
from modewatch.model.messages import Alarm, Incident, Ringdown, ShapePart
from modewatch.survey.progress import whole
from modewatch.survey.sizes import Spreads

SAMPLE_S = 60  # between two rows of a mode; estimates closer than this rest on nearly the same data
MODE_COLUMNS = pl.Schema(
    {
        "zone": pl.String,
        "time": pl.Float64,
        "id": pl.String,
        "frequency_hz": pl.Float64,
        "damping_pct": pl.Float64,
        "damping_low_pct": pl.Float64,
        "damping_high_pct": pl.Float64,
        "window_s": pl.Float64,
        "amplitude": pl.Float64,
        "channel": pl.String,
        "near_force": pl.Boolean,
    }
)


class ModeRecord(BaseModel):
    """One mode or forced oscillation under one id."""

    zone: str
    id: str
    frequency_hz: float
    name: str | None = None
    shape: dict[str, ShapePart] = {}
    """Its largest parts. A forced oscillation has none."""
    sightings: int = 1
    range_hz: tuple[float, float] | None = None
    """Of a mode that was followed through a stretch."""

    def likeness(self, other: "ModeRecord") -> float:
        """From 0, for another oscillation, to 1."""
        if self.zone != other.zone or self.name != other.name or bool(self.shape) != bool(other.shape):
            return 0.0
        if self.name:
            return 1.0
        near = nearness(self.frequency_hz, other.frequency_hz)
        if other.range_hz:
            near = (near + nearness_to_range(self.frequency_hz, other.range_hz)) / 2
        return near and near * agreement(self.shape, other.shape)


class Border(BaseModel):
    """How things stand at a cut."""

    alarms: list[Alarm] = []
    tracks: list[ModeRecord] = []


class Usage(BaseModel):
    """How much of the samples could be analysed, and why not the rest."""

    analysed_pct: float
    unused_pct: dict[str, float]

    @classmethod
    def mean(cls, parts: Sequence[tuple["Usage | None", float]]) -> "Usage | None":
        """Each part has a weight. None if any is not known."""
        known = [(usage, max(weight, 1e-3)) for usage, weight in parts if usage]
        if not known or len(known) < len(parts):
            return None
        total = sum(weight for _, weight in known)
        causes = {cause for usage, _ in known for cause in usage.unused_pct}
        return cls(
            analysed_pct=sum(usage.analysed_pct * weight for usage, weight in known) / total,
            unused_pct={
                cause: sum(usage.unused_pct.get(cause, 0) * weight for usage, weight in known) / total
                for cause in sorted(causes)
            },
        )


class SurveyFindings(BaseModel):
    start_s: float
    end_s: float
    alarms: list[Alarm]
    incidents: list[Incident | IncidentEvidence] = []
    """Their changes and their evidence, in order, for the fold."""
    ringdowns: list[Ringdown]
    tracks: list[ModeRecord]
    opening: Border = Border()
    closing: Border = Border()
    resumed: bool = False
    """Whether it went on from the saved state of the stretch before, and not from an overlap."""
    notes: list[str] = []
    usage: Usage | None = None
    warming_s: float = 0.0
    """How long the monitor had too little data to judge damping, in the zone where that was longest."""
    sizes: dict[str, Spreads] = {}
    """By zone."""

    def save(self, stem: Path, modes: pl.DataFrame) -> None:
        """The JSON comes last: it is what marks the work as done."""
        stem.with_suffix(".json").unlink(missing_ok=True)
        with whole(stem.with_suffix(".parquet")) as draft:
            modes.write_parquet(draft)
        with whole(stem.with_suffix(".json")) as draft:
            draft.write_bytes(self.model_dump_json().encode())

    @classmethod
    def load(cls, stem: Path) -> Self | None:
        """None for work that is not done, or whose files are damaged."""
        try:
            pl.read_parquet_schema(stem.with_suffix(".parquet").read_bytes())
            return cls.model_validate_json(stem.with_suffix(".json").read_bytes())
        except (OSError, ValueError, pl.exceptions.PolarsError):
            return None


def load_modes(stem: Path) -> pl.DataFrame:
    return pl.read_parquet(stem.with_suffix(".parquet"), glob=False)
