"""Version 3 of a monitor's saved state: plain records of what cannot be worked out again.

Estimators, filters and timers are not here, since they are rebuilt from the samples. A field with a default
may be added freely. Any other change needs a new version, and a migration like those in `earlier.py`.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict

from modewatch.model.messages import Alarm, Incident, Mode, ShapePart

VERSION = 3

Array = Annotated[Any, BeforeValidator(np.asarray)]


class Saved(BaseModel):
    model_config = ConfigDict(frozen=True)


class Samples(Saved):
    """High-passed, with angles as frequencies. Times that end in `_s` are on a clock that starts at zero."""

    channels: tuple[str, ...]
    rate_hz: float
    end_time: float
    end_s: float
    """The last row of `slow`, on the data's clock and on that from zero."""
    full: Array
    ahead_rows: int
    """So many of its rows are later than that."""
    slow: Array
    disturbances_s: list[float]


class KnownMode(Saved):
    id: str
    frequency_hz: float
    decay: float
    decay_std: float
    """In 1/s."""
    window_s: float
    seen_s: float
    fits: int
    signals: tuple[str, ...]
    shape: Array
    reference: str


class KnownSwing(Saved):
    """Sizes are in the samples' numbers."""

    id: str
    frequency_hz: float
    stage: Literal["undecided", "forced", "natural", "ended"]
    signal: str
    onset_s: float | None
    seen_s: float
    channel: str
    height: float
    earlier: dict[str, float]
    """By signal, the size before it rose."""
    grades: dict[Literal["matters", "high", "critical"], float]
    harmonics: tuple[int, ...] = ()
    source: tuple[str, str, bool] | None = None
    """The station, the terminal, and whether the cause lies beyond it."""
    reference: str = ""
    verdict_nats: float = 0.0


class Quality(Saved):
    counts: dict[str, int]
    """The samples that were not used, by cause."""
    shares: dict[str, float]
    """All samples, by what became of them."""
    missing_s: dict[str, float]
    """For how long a channel has given nothing."""


class KnownSubject(Saved):
    """A physical mode as it was last seen, and its damping in each lesson."""

    id: str
    frequency_hz: float
    shape: dict[str, ShapePart]
    damping_pct: Array
    hours: float


class KnownLessons(Saved):
    """The levers are worked out again from these."""

    channels: tuple[str, ...]
    flows_mw: Array
    """Lessons × channels."""
    times: Array
    numbers: Array
    window_s: float
    subjects: list[KnownSubject]


class SavedMonitor(Saved):
    time: float | None
    sequence: int
    samples: Samples | None
    quality: Quality
    modes: list[KnownMode]
    swings: list[KnownSwing]
    ids_given: tuple[int, int]
    """To modes, and to swings."""
    alarms: list[Alarm]
    incidents: list[Incident]
    weak_modes: list[Mode]
    """Those with an alarm, as they were last seen."""
    lessons: KnownLessons | None = None
