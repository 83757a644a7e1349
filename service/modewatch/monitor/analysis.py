"""The slow work. It shares nothing with the rest, so that it can run on another thread."""

import math
from dataclasses import dataclass, field

import numpy as np

from modewatch.alarms import sustained
from modewatch.alarms.active import Condition
from modewatch.alarms.inputs import AlarmInputs, ModeFacts
from modewatch.alarms.low_damping import LowDamping
from modewatch.alarms.wording import hertz
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.intake import UniformBlock
from modewatch.conditioning.layout import carry
from modewatch.model.messages import Mode, Modes, Notice, Ringdown, SustainedSwing
from modewatch.model.settings.zone import ZoneSettings
from modewatch.model.spectrum import SpectrumColumn
from modewatch.modes import short_dmd
from modewatch.modes.activity import ModeTemplate
from modewatch.modes.ambient import AmbientEstimator
from modewatch.modes.estimates import damping_pct
from modewatch.modes.recent import Change
from modewatch.modes.tracker import ModeTrack, ModeTracker
from modewatch.modes.weakness import RUNG_S, as_peak, is_healthy, looks_weak, matters, with_ringdown
from modewatch.monitor import describing
from modewatch.monitor.ringdowns import ringdown
from modewatch.monitor.spectrogram import latest_column
from modewatch.oscillations.disturbance import Disturbances
from modewatch.oscillations.narrowband import Span
from modewatch.oscillations.oscillation import Oscillation
from modewatch.oscillations.questions import Moment
from modewatch.oscillations.removal import unsteady_spans_s
from modewatch.oscillations.size import Scales, scales
from modewatch.oscillations.tracker import OscillationTracker

UPDATE_S = 5
FIT_S = 15  # a window of minutes says little new in less
CALM_FIT_S = 45  # and while all is well, RRLS watches in between
UNDAMPED_PCT = 2.0
FADING_S = 60.0  # how long the end of a force may blur the estimates after it
FORCED_LATELY_S = 600.0  # a mode forced so lately has no sound normal to fall from
MAX_REMOVED = 8


@dataclass
class Findings:
    """What one turn of the slow work has to say. Most turns only take in samples."""

    messages: list[Modes | Notice | Ringdown] = field(default_factory=list)
    conditions: list[Condition] | None = None
    templates: list[ModeTemplate] | None = None
    """What the phasors should follow, if that has changed."""
    spectrum: SpectrumColumn | None = None
    estimating: bool = False
    starved: bool = False


class Analysis:
    """Wires the buffers, the two trackers and the alarm rules of one zone."""

    def __init__(self) -> None:
        self.buffers, self.disturbances = SignalBuffers(), Disturbances()
        self.oscillations = OscillationTracker()
        self.ambient, self.tracker = AmbientEstimator(), ModeTracker()
        self.low_damping = LowDamping()
        self.modes: list[Mode] = []
        self.rung: Ringdown | None = None
        self.step_s = 0.0
        """The data since the last update."""
        self.estimating = False

    def work(
        self,
        block: UniformBlock | None,
        zone: str,
        settings: ZoneSettings,
        update: bool,
        fit: bool,
        time: float,
    ) -> Findings:
        """Takes in the block, which is None at the end of a recording. `time` is that of the last sample."""
        findings = Findings()
        if block:
            self.step_s += len(block.times) / block.rate_hz
            new = self.buffers.extend(block, settings.window_s)
            new = self.ambient.extend(self.buffers, new, self._spans_s(), forced=bool(self._forces()))
            findings.messages += self._follow(new, zone, settings) if new else []
        if update and self.buffers.rate_hz:
            # The buffers hold back the last few rows, to see where a gap among them ends.
            time -= len(self.buffers.waiting) / self.buffers.rate_hz
            self._update(findings, zone, settings, time, fit, ended=block is None)
        findings.estimating, findings.starved = self.estimating, self.ambient.starved
        return findings

    def _update(
        self, findings: Findings, zone: str, settings: ZoneSettings, time: float, fit: bool, ended: bool
    ) -> None:
        buffers, oscillations, sizes = self.buffers, self.oscillations, scales(self.buffers, settings)
        healthy_hz = [mode.frequency_hz for mode in self.modes if is_healthy(mode, settings)]
        now, self.step_s = Moment(buffers, settings, sizes, self.step_s, healthy_hz), 0.0
        self.disturbances.update(buffers)
        if (start_s := self.disturbances.rung(buffers, ended)) is not None:
            self.rung = ringdown(buffers, buffers.clock_s - start_s, zone, time, self.modes, settings)
            findings.messages += [self.rung] if self.rung else []
        self.rung = self.rung if self.rung and 0 <= time - self.rung.time <= RUNG_S else None

        weak = [mode for mode in with_ringdown(self.modes, self.rung, settings) if looks_weak(mode, settings)]
        weak = [mode for mode in weak if matters(mode, buffers, sizes)[0] and not self._is_forced(mode)]
        oscillations.update(now, [as_peak(mode, buffers) for mode in weak], self.disturbances.starts_s, fit)
        if fit and not self._can_rest(settings):
            found = self.ambient.fit(buffers, self._spans_s(), self._forces(), settings)
            self.estimating = found is not None
            if found is not None:
                self.tracker.update(found, self.ambient, buffers)
                findings.messages += self._follow(0, zone, settings)
        findings.spectrum = latest_column(buffers, self.ambient, time) if fit else None
        templates = self._describe_modes(settings)
        findings.templates = templates + self._forced_templates() if fit else None

        swings = [(one, describing.swing(one, buffers, time)) for one in oscillations.published]
        forced = [describing.forced(one, swing, buffers) for one, swing in swings if one.stage == "forced"]
        listed = [swing for _, swing in swings]
        findings.messages.insert(
            0, Modes(zone=zone, time=time, modes=self.modes, forced=forced, oscillations=listed)
        )
        facts = [
            self._facts(mode, dict(swings), sizes, settings)
            for mode in with_ringdown(self.modes, self.rung, settings)
        ]
        inputs = AlarmInputs(time, now.step_s, settings, facts, swings, self.estimating)
        findings.conditions = sustained.conditions(inputs) + self.low_damping.conditions(inputs)

    def _can_rest(self, settings: ZoneSettings) -> bool:
        """Whether the last fit found every mode, healthy and steady, and nothing has happened since."""
        now_s, fitted_s = self.buffers.clock_s, self.tracker.fitted_s
        tracks = self.tracker.published(now_s)
        return (
            self.estimating
            and settings.window_s < now_s < fitted_s + CALM_FIT_S - FIT_S / 2
            and bool(self.ambient.components and np.isfinite(self.ambient.cleaned[-1, 0]))
            and all(track.recent and not track.change for track in tracks)
            and all(track.id for track in self.tracker.tracks)
            and all(is_healthy(mode, settings) for mode in self.modes)
            and not any("high" in one.grades for one in self.oscillations.oscillations)
            and not self._forces()
        )

    def _forces(self) -> list[Oscillation]:
        return self.oscillations.at("forced", "ended")[:MAX_REMOVED]

    def _spans_s(self) -> list[Span]:
        """What the ambient estimators must not see."""
        return sorted(
            self.disturbances.spans_s + [span for one in self._forces() for span in unsteady_spans_s(one)]
        )

    def _is_forced(self, mode: Mode) -> bool:
        since_s = self.buffers.clock_s - mode.window_s - FADING_S
        return self.oscillations.is_forced(mode.frequency_hz, self.buffers.slow_hz, since_s)

    def _follow(self, new: int, zone: str, settings: ZoneSettings) -> list[Notice]:
        """RRLS takes the new rows, and may have seen a fall."""
        in_doubt = any(one.grades and one.evidence for one in self.oscillations.at("undecided"))
        fallen = self.tracker.extend(self.ambient.cleaned, new, self.buffers.clock_s, in_doubt)
        slow_hz, since_s = self.buffers.slow_hz, self.buffers.clock_s - FORCED_LATELY_S
        alarmed = {timers.mode.id for timers in self.low_damping.timers if timers.standing}
        return [
            _fall(track, change, zone)
            for track, change in fallen
            if "rrls" in settings.estimators and track.id not in alarmed
            if not self.oscillations.is_forced(track.frequency_hz, slow_hz, since_s)
        ]

    def _describe_modes(self, settings: ZoneSettings) -> list[ModeTemplate]:
        buffers, tracker, modes, templates = self.buffers, self.tracker, [], []
        current = carry(np.ones(len(self.ambient.names)), self.ambient.names, tracker.names)
        for track in tracker.published(buffers.clock_s):
            if self._was_a_force(track):
                continue
            if "short_dmd" in settings.estimators:
                self._try_short_dmd(track)
            shape = describing.in_channel_units(
                track.shape, tracker.names, track.frequency_hz, buffers, slow=True
            )
            alive = shape * current if self.ambient.names else shape
            mode = describing.tracked_mode(track, tracker.names, alive, settings.estimators)
            if mode.shape:
                modes.append(mode)
                templates.append(ModeTemplate(track.id, track.s, tracker.names, shape, track.reference))
        self.modes = describing.named(modes, settings.modes)
        return templates

    def _try_short_dmd(self, track: ModeTrack) -> None:
        one, buffers = self.oscillations.near(track.frequency_hz), self.buffers
        track.estimates.pop("short_dmd", None)
        if one and one.stage != "forced" and "high" in one.grades and self.ambient.components:
            latest = buffers.slow_since(short_dmd.window_s(one.frequency_hz))[:, self.ambient.columns]
            pole = complex(0, math.tau * one.frequency_hz)
            rows = self.ambient.components.of(latest.astype(float))
            if change := short_dmd.large_swing(rows, buffers.slow_hz, pole, max(one.rise, 1)):
                track.estimates["short_dmd"] = change.s
                track.change = change._replace(size=track.change.size if track.change else 1.0)

    def _was_a_force(self, track: ModeTrack) -> bool:
        """Until it is called forced, a force passes for an undamped mode. Taken out, the fits miss it."""
        missed = track.seen_s < self.tracker.fitted_s and damping_pct(track.s) < UNDAMPED_PCT
        return missed and self.oscillations.is_forced(track.frequency_hz, self.buffers.slow_hz)

    def _facts(
        self, mode: Mode, swings: dict[Oscillation, SustainedSwing], sizes: Scales, settings: ZoneSettings
    ) -> ModeFacts:
        one = self.oscillations.near(mode.frequency_hz)
        does_matter = large = False
        if looks_weak(mode, settings):  # no rule asks a healthy mode's size
            does_matter, large = matters(mode, self.buffers, sizes)
        return ModeFacts(
            mode,
            matters=does_matter,
            large=large or bool(one and one.grades),
            natural=bool(one and one.stage == "natural"),
            forced=self._is_forced(mode),
            swing=swings.get(one) if one else None,
            rung=bool(self.rung and mode in self.rung.modes),
        )

    def _forced_templates(self) -> list[ModeTemplate]:
        templates = []
        for one in self._forces():
            if one.stage == "forced" and one.id:
                names, shape = describing.swing_shape(one.frequency_hz, self.buffers)
                one.reference = one.reference or names[int(np.argmax(np.nan_to_num(np.abs(shape))))]
                templates.append(
                    ModeTemplate(one.id, 2j * np.pi * one.frequency_hz, names, shape, one.reference)
                )
        return templates


def _fall(track: ModeTrack, change: Change, zone: str) -> Notice:
    text = (
        f"The damping of the {hertz(track.frequency_hz)} mode seems to have fallen from "
        f"{damping_pct(change.before):z.0f} % to about {damping_pct(change.s):z.0f} %, unless something has "
        "begun to drive it; an alarm follows if either is confirmed."
    )
    frequency_hz = round(track.frequency_hz, 4)
    return Notice(zone=zone, time=0, kind="damping_fell", frequency_hz=frequency_hz, mode=track.id, text=text)
