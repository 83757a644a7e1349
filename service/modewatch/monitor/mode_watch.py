"""A zone's modes: an estimator for each band, and one tracker over them all."""

import math

import numpy as np

from modewatch.alarms.wording import hertz
from modewatch.conditioning.bands import Band, BandName, bands
from modewatch.conditioning.layout import carry
from modewatch.model.messages import Mode, Notice
from modewatch.modes import short_dmd
from modewatch.modes.activity import ModeTemplate
from modewatch.modes.ambient import AmbientEstimator
from modewatch.modes.choosing import choose
from modewatch.modes.estimates import damping_pct, of_quantity
from modewatch.modes.recent import Change
from modewatch.modes.tracker import ModeTrack, ModeTracker
from modewatch.modes.weakness import levels_pct
from modewatch.monitor import describing
from modewatch.oscillations.narrowband import PAST_S, Span
from modewatch.oscillations.oscillation import Oscillation
from modewatch.oscillations.removal import unsteady_spans_s
from modewatch.oscillations.steps import Moment
from modewatch.oscillations.tracker import OscillationTracker

CALM_FIT_S = 40  # while all is well the poles are solved no sooner, and RRLS watches in between
UNDAMPED_PCT, LEFT_OVER_PCT = 2.0, 5.0  # see `_was_a_force`
MAX_REMOVED = 8


class ModeWatch:
    """It reads the oscillations, and never changes them."""

    def __init__(self) -> None:
        self.ambient: dict[BandName, AmbientEstimator] = {
            "slow": AmbientEstimator(),
            "fast": AmbientEstimator(),
        }
        self.tracker = ModeTracker()
        self.modes: list[Mode] = []
        self.estimating = False

    def extend(
        self, now: Moment, new: dict[BandName, int], swings: OscillationTracker, jolts: list[Span]
    ) -> None:
        """Each band's estimators take its `new` rows."""
        for band in bands(now.buffers, now.settings):
            forces = _forces(band, now, swings)
            spans = _spans(forces, swings, jolts)
            taken = self.ambient[band.name].extend(band, now.buffers, new[band.name], spans, bool(forces))
            self.tracker.extend(band.name, taken)

    def fit(self, now: Moment, swings: OscillationTracker, jolts: list[Span]) -> None:
        if self._can_rest(now, swings):
            return
        for band in bands(now.buffers, now.settings):
            ambient, forces = self.ambient[band.name], _forces(band, now, swings)
            has_mode = any(track.band == band.name for track in self.tracker.published(now.buffers.clock_s))
            chosen = choose(band, now.buffers, now.scales, has_mode)
            found = ambient.fit(
                band, now.buffers, chosen, _spans(forces, swings, jolts), forces, now.settings
            )
            if band.name == "slow":
                self.estimating = found is not None
            elif found:  # forces are not taken out of this band, and each would pass for a mode
                since_s = now.buffers.clock_s - band.window_s
                found = [mode for mode in found if not swings.is_forced(mode.s.imag / math.tau, since_s)]
            if found is not None:
                self.tracker.update(found, ambient, band, now.buffers)

    def falls(self, now: Moment, swings: OscillationTracker, alarmed: set[str], zone: str) -> list[Notice]:
        """A mode that was forced lately has no sound normal to fall from."""
        now_s, rows = now.buffers.clock_s, {name: ambient.cleaned for name, ambient in self.ambient.items()}
        return [
            _fall(track, change, zone)
            for track, change in self.tracker.review(rows, now_s)
            if "rrls" in now.settings.estimators and track.id not in alarmed
            if not swings.is_forced(track.frequency_hz, now_s - PAST_S)
        ]

    def describe(self, now: Moment, swings: OscillationTracker) -> dict[BandName, list[ModeTemplate]]:
        """Brings `modes` up to date, and gives what each band's phasors should follow."""
        buffers, settings, names, modes = now.buffers, now.settings, self.tracker.names, []
        templates: dict[BandName, list[ModeTemplate]] = {name: [] for name in self.ambient}
        for track in self.tracker.published(buffers.clock_s):
            if self._was_a_force(track, swings):
                continue
            track.heed(swings.loud_near(track.frequency_hz), buffers.clock_s)
            if "short_dmd" in settings.estimators and track.band == "slow":
                self._try_short_dmd(track, swings.near(track.frequency_hz), now)
            slow, seen = track.band == "slow", self.ambient[track.band].names
            shape = describing.in_channel_units(track.shape, names, track.frequency_hz, buffers, slow)
            alive = shape * carry(np.ones(len(seen)), seen, names) if seen else shape
            if not slow:  # its signals are of several quantities, whose sizes cannot be compared
                shape = alive = of_quantity(alive, names, track.reference)
            mode = describing.tracked_mode(track, names, alive, settings.estimators)
            if mode.shape:
                modes.append(describing.with_size(mode, buffers, now.scales))
                templates[track.band].append(ModeTemplate(track.id, track.s, names, shape, track.reference))
        self.modes = describing.named(modes, settings.modes)
        return templates

    def _can_rest(self, now: Moment, swings: OscillationTracker) -> bool:
        """Whether the last fit found every mode, healthy and steady, and nothing has happened since."""
        now_s, slow = now.buffers.clock_s, self.ambient["slow"]
        return (
            self.estimating
            and now.settings.window_s < now_s < self.tracker.fitted_s + CALM_FIT_S
            and bool(slow.components and np.isfinite(slow.cleaned[-1, 0]))
            and all(track.recent and not track.change for track in self.tracker.published(now_s))
            and all(track.id for track in self.tracker.tracks)
            and all(mode.damping_pct > levels_pct(mode, now.settings)[1] for mode in self.modes)
            and not any(
                "high" in own.grades or own.stage in ("forced", "ended") for own in swings.oscillations
            )
        )

    def _try_short_dmd(self, track: ModeTrack, near: Oscillation | None, now: Moment) -> None:
        ambient = self.ambient["slow"]
        track.estimates.pop("short_dmd", None)
        if not (
            near and near.latest and near.stage != "forced" and "high" in near.grades and ambient.components
        ):
            return
        latest = now.buffers.slow_since(short_dmd.window_s(near.frequency_hz))[:, ambient.columns]
        rows, pole = ambient.components.of(latest.astype(float)), complex(0, math.tau * near.frequency_hz)
        if change := short_dmd.large_swing(rows, now.buffers.slow_hz, pole, max(near.latest.rise.latest, 1)):
            track.estimates["short_dmd"] = change.s
            track.change = change._replace(size=track.change.size if track.change else 1.0)

    def _was_a_force(self, track: ModeTrack, swings: OscillationTracker) -> bool:
        """Until it is called forced, a force passes for an undamped mode. Taken out, the fits miss it.

        Of a wave with sharp edges and an uneven rhythm, enough is left to pass for weak modes.
        """
        missed = track.seen_s < self.tracker.fitted_s and damping_pct(track.s) < UNDAMPED_PCT
        is_left = damping_pct(track.s) < LEFT_OVER_PCT and any(own.is_rich for own in swings.at("forced"))
        return (missed or is_left) and swings.is_forced(track.frequency_hz, math.inf)


def _forces(band: Band, now: Moment, swings: OscillationTracker) -> list[Oscillation]:
    """Those that are taken out of the band's samples."""
    forces = swings.at("forced", "ended") if band.name == "slow" else []
    return [force for force in forces if force.frequency_hz < now.buffers.slow_reach_hz][:MAX_REMOVED]


def _spans(forces: list[Oscillation], swings: OscillationTracker, jolts: list[Span]) -> list[Span]:
    """What the ambient estimators must not see."""
    unsteady = [span for force in forces for span in unsteady_spans_s(force)]
    return sorted(jolts + unsteady + [own.died_away_s for own in swings.oscillations if own.died_away_s])


def _fall(track: ModeTrack, change: Change, zone: str) -> Notice:
    text = (
        f"The damping of the {hertz(track.frequency_hz)} mode seems to have fallen from "
        f"{damping_pct(change.before):z.0f} % to about {damping_pct(change.s):z.0f} %, unless something has "
        "begun to drive it; an alarm follows if either is confirmed."
    )
    frequency_hz = round(track.frequency_hz, 4)
    return Notice(zone=zone, time=0, kind="damping_fell", frequency_hz=frequency_hz, mode=track.id, text=text)
