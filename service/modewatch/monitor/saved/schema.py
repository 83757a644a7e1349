"""Version 2 of a monitor's saved state: every record in it, and every field of each.

These names are the format's, not the engine's. Where an attribute is renamed, its field keeps its name and
is written `field=attribute`. A field may be added freely, as an older file leaves it at its default. Any
other change needs a new version, and a migration like `version_1.py`. A test fails for an attribute that is
not listed here, and for a field of the stored file that is listed no more.

Only what cannot be worked out again is in the format: the samples, the alarms in force, the ids and shapes
of modes, and each oscillation with its normal. `working` attributes, such as the estimators' sums, are
stored beside it as they are. They let the same code go on exactly, and any other code drops them and
rebuilds them from the samples.
"""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from modewatch.alarms import active, data_loss, incidents, low_damping
from modewatch.conditioning import buffers, cleaning, intake, ring, signals
from modewatch.estimators.streaming import activity as fitting
from modewatch.estimators.streaming import rrls, sliding_dmd
from modewatch.model import block, messages, spectrum
from modewatch.modes import activity, ambient, components, recent, tracker
from modewatch.monitor import analysis, state
from modewatch.oscillations import disturbance, location, oscillation
from modewatch.oscillations import tracker as oscillations

VERSION = 2


class Layout(NamedTuple):
    """How one class is stored."""

    kind: type
    fields: str
    working: str = ""
    build: Callable[..., Any] | None = None
    """Makes one from its fields. By default they are a dataclass's or a tuple's, or are set on a new one."""

    def attributes(self, working: bool = True) -> dict[str, str]:
        """The engine's attribute, by the name of each field."""
        fields = self.fields.split() + self.working.split() * working
        return {field.partition("=")[0]: field.rpartition("=")[2] for field in fields}


RECORDS = {
    "monitor": Layout(
        state.MonitorState,
        "intake data_loss alarms incidents sequence time due second ticks updates analysis conditions "
        "estimating starved failed failures",
        working="pinned tracked findings spectrum",
    ),
    "analysis": Layout(
        analysis.Analysis,
        "buffers disturbances oscillations mode_tracker=tracker low_damping modes ringdown=rung "
        "step_s estimating",
        working="ambient",
    ),
    # The samples.
    "intake": Layout(
        intake.Intake, "channels absent rate_hz cleaner named held dropped last_time last_values origin slot"
    ),
    "cleaner": Layout(cleaning.Cleaner, "channels state counts angles guards"),
    "block": Layout(block.Block, "channels times values rate_hz unlocked silent_sources"),
    "uniform_block": Layout(intake.UniformBlock, "channels rate_hz times values blanked unlocked break_s"),
    "buffers": Layout(
        buffers.SignalBuffers, "signals rate_hz factor full slow missing state waiting summed clock_s"
    ),
    "signals": Layout(signals.Signals, "channels dead", build=signals.Signals),
    "ring": Layout(ring.Ring, "values", build=ring.Ring.holding),
    "disturbances": Layout(disturbance.Disturbances, "starts_s fitted_s searched_s"),
    # The modes.
    "mode_tracker": Layout(tracker.ModeTracker, "names tracks count fitted_s"),
    "mode_track": Layout(
        tracker.ModeTrack,
        "pole decay_std shape signature window_s seen_s fits id reference estimates change fell_s",
        working="recent",
    ),
    "change": Layout(recent.Change, "s decay_std window_s evidence size before"),
    # The oscillations.
    "oscillation_tracker": Layout(oscillations.OscillationTracker, "oscillations count"),
    "oscillation": Layout(
        oscillation.Oscillation,
        "frequency_hz signal contrast_db window_s found_s seen_s stage id absent_s narrow_s weak channel "
        "size per_unit concern earlier rise usual grades onset_s growing grew_nats location source evidence "
        "weak_s since_s usual_hz judged_s harmonics strong_harmonics reference",
    ),
    "location": Layout(location.Location, "source stations terminals control"),
    "source": Layout(location.EnergySource, "station terminal outside"),
    # The alarms.
    "alarms": Layout(active.ActiveAlarms, "standing cleared"),
    "standing": Layout(active.Standing, "alarm condition spare_s inherited"),
    "condition": Layout(
        active.Condition,
        "key kind severity since text ending gist over frequency_hz mode source source_terminal ranking "
        "amplitude unit channel",
    ),
    "incidents": Layout(incidents.Incidents, "open"),
    "low_damping": Layout(low_damping.LowDamping, "timers"),
    "damping_timers": Layout(
        low_damping.DampingTimers,
        "mode since low_s critical_s better_s recovered_s unseen_s rung_at swing standing",
    ),
    "data_loss": Layout(
        data_loss.DataLoss,
        "channels stations station_of vital missing_s locked_s lost channels_lost unlocked blind troubles "
        "blind_s starved_s since told samples told_pct sources old_rows failed onsets",
    ),
}

# These are stored as they are published.
MESSAGES: dict[str, type[BaseModel]] = {
    "Alarm": messages.Alarm,
    "Incident": messages.Incident,
    "Mode": messages.Mode,
    "Modes": messages.Modes,
    "Notice": messages.Notice,
    "Ringdown": messages.Ringdown,
    "SourceShare": messages.SourceShare,
    "SustainedSwing": messages.SustainedSwing,
}

# All that the working attributes may hold. Nothing else is ever built from a file.
WORKING: tuple[type, ...] = (
    *(activity.ModeActivity, activity.ModeTemplate, fitting.ActivityFit, fitting.Offsets),
    *(ambient.AmbientEstimator, components.Components, rrls.RrlsBank, sliding_dmd.SlidingDmd),
    *(recent.RecentDamping, analysis.Findings, spectrum.SpectrumColumn),
)

CODE = zlib.crc32(b"".join(Path(file).read_bytes() for file in sorted(set(map(inspect.getfile, WORKING)))))
"""A checksum of the code that gives those their meaning. Taken at import, as an upgrade replaces files."""
