"""The slow work. It shares nothing with the rest, so that it can run on another thread."""

import math
from dataclasses import dataclass, field

import numpy as np

from modewatch.advice.adviser import ZONE, Adviser
from modewatch.alarms import sustained
from modewatch.alarms.active import Condition
from modewatch.alarms.advice import little_headroom
from modewatch.alarms.inputs import AlarmInputs, ModeFacts
from modewatch.alarms.low_damping import LowDamping
from modewatch.alarms.wording import listed
from modewatch.conditioning.bands import BandName
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.intake import UniformBlock
from modewatch.model.block import Floats
from modewatch.model.messages import Mode, Modes, Notice, Ringdown, SustainedSwing
from modewatch.model.settings.zone import ZoneSettings
from modewatch.model.spectrum import SpectrumColumn
from modewatch.modes.activity import ModeTemplate
from modewatch.modes.weakness import is_natural, is_weak, levels_pct, matters, with_witnesses
from modewatch.monitor import advising, describing
from modewatch.monitor.mode_watch import MAX_REMOVED, ModeWatch
from modewatch.monitor.ringdowns import ringdown
from modewatch.monitor.spectrogram import latest_column
from modewatch.oscillations.disturbance import Disturbances
from modewatch.oscillations.kinship import on_the_second
from modewatch.oscillations.levels import scales
from modewatch.oscillations.oscillation import Oscillation
from modewatch.oscillations.reading import FORCED_NATS
from modewatch.oscillations.steps import Moment
from modewatch.oscillations.tracker import OscillationTracker

UPDATE_S = 5
FIT_S = 15  # a window of minutes says little new in less
FADING_S = 60.0  # how long the end of a force may blur the estimates after it
GLITCH_AGAIN_S = 24 * 3600.0
RUNG_S = 120.0  # how long a ringdown's figures stand in for the window's, which are still those from before

Swings = dict[Oscillation, SustainedSwing]


@dataclass
class Findings:
    """What one turn of the slow work has to say. Most turns only take in samples."""

    messages: list[Modes | Notice | Ringdown] = field(default_factory=list)
    conditions: list[Condition] | None = None
    templates: dict[BandName, list[ModeTemplate]] | None = None
    """What each band's phasors should follow, if that has changed."""
    spectrum: SpectrumColumn | None = None
    window: tuple[Floats, float] | None = None
    """For the zone's `own_estimators`: the components that were just fitted, and their rate."""
    estimating: bool = False
    starved: bool = False


class Analysis:
    """Wires the buffers, the oscillations, the modes and the alarm rules of one zone, in that order."""

    def __init__(self) -> None:
        self.buffers, self.disturbances = SignalBuffers(), Disturbances()
        self.oscillations, self.watch = OscillationTracker(), ModeWatch()
        self.low_damping, self.adviser = LowDamping(), Adviser()
        self.rung: Ringdown | None = None
        self.references: dict[str, str] = {}
        """By a force's id: the channel that its phasor refers to, for life."""
        self.glitch_s = -math.inf
        """When a clock's glitch was last reported."""
        self.step_s = 0.0
        """The data since the last update."""

    def work(
        self,
        block: UniformBlock | None,
        zone: str,
        settings: ZoneSettings,
        update: bool,
        fit: bool,
        time: float,
        is_split: bool = False,
    ) -> Findings:
        """Takes in the block, which is None at the end of a recording. `time` is that of the last sample."""
        findings, buffers = Findings(), self.buffers
        if block:
            self.step_s += len(block.times) / block.rate_hz
            slow, fast = buffers.extend(block, settings.window_s)
        if buffers.rate_hz:
            now = Moment(
                buffers, settings, scales(buffers, settings), self.step_s, self.disturbances.starts_s
            )
            if block:
                self.watch.extend(
                    now, {"slow": slow, "fast": fast}, self.oscillations, self.disturbances.spans_s
                )
                self.adviser.flows.take(buffers, now.scales.per_unit, settings.window_s)
            if is_split:
                self.adviser.note_trouble(ZONE, time, time, [])
            if self.oscillations.finds_burst(now) or update:
                # The buffers hold back the last few rows, to see where a gap among them ends.
                time -= len(buffers.waiting) / buffers.rate_hz
                self._update(findings, now, zone, time, fit, ended=block is None)
        findings.estimating, findings.starved = self.watch.estimating, self.watch.ambient["slow"].starved
        return findings

    def _update(
        self, findings: Findings, now: Moment, zone: str, time: float, fit: bool, ended: bool
    ) -> None:
        buffers, settings, oscillations, watch = self.buffers, now.settings, self.oscillations, self.watch
        self.disturbances.update(buffers)
        now, self.step_s = now._replace(jolts_s=self.disturbances.starts_s), 0.0
        if (start_s := self.disturbances.rung(buffers, ended)) is not None:
            self.rung = ringdown(buffers, buffers.clock_s - start_s, zone, time, watch.modes, settings)
            findings.messages += [self.rung] if self.rung else []
        self.rung = self.rung if self.rung and 0 <= time - self.rung.time <= RUNG_S else None

        oscillations.update(now, fit)
        if fit:
            watch.fit(now, oscillations, self.disturbances.spans_s)
        notices = watch.falls(now, oscillations, self.low_damping.alarmed, zone)
        templates = watch.describe(now, oscillations)
        advising.teach(self.adviser, watch, oscillations, now, time)
        watch.modes = self.adviser.describe(watch.modes, settings)
        fallen = {notice.mode: notice for notice in notices}
        notices = [fallen[mode.id] for mode in watch.modes if mode.id in fallen and matters(mode, now)[0]]
        notices += self._glitches(zone) + self._headroom(now, zone)
        if fit and settings.own_estimators and watch.estimating:
            findings.window = watch.ambient["slow"].cleaned.copy(), buffers.slow_hz
        if fit:
            templates["slow"] += self._forced_templates()
            findings.templates, findings.spectrum = (
                templates,
                latest_column(buffers, watch.ambient["slow"], time),
            )

        swings = {own: describing.swing(own, buffers, time) for own in oscillations.published}
        forced = [describing.forced(own, swings[own], buffers) for own in swings if own.stage == "forced"]
        report = Modes(
            zone=zone, time=time, modes=watch.modes, forced=forced, oscillations=[*swings.values()]
        )
        findings.messages = [report, *findings.messages, *notices]
        modes = with_witnesses(watch.modes, self._witnesses(swings, settings, time), settings)
        facts = [self._facts(mode, swings, now) for mode in modes]
        alarmed = self.low_damping.alarmed
        weak = [mode for mode in modes if mode.id in alarmed or is_weak(mode, settings)]
        advice = self.adviser.advise(weak, alarmed, settings)
        inputs = AlarmInputs(time, now.step_s, settings, facts, [*swings.items()], watch.estimating, advice)
        findings.conditions = sustained.conditions(inputs) + self.low_damping.conditions(inputs)
        advising.note_incidents(self.adviser, findings.conditions, watch.modes, settings.window_s, time)

    def _headroom(self, now: Moment, zone: str) -> list[Notice]:
        calm = [mode for mode in self.watch.modes if mode.id not in self.low_damping.alarmed]
        near = self.adviser.nearing(calm, now.settings)
        return [little_headroom(mode, levels_pct(mode, now.settings)[1], zone) for mode in near]

    def _glitches(self, zone: str) -> list[Notice]:
        ticks = on_the_second(self.oscillations.at("derived"))
        if not ticks or self.buffers.clock_s < self.glitch_s + GLITCH_AGAIN_S:
            return []
        self.glitch_s = self.buffers.clock_s
        text = (
            f"The samples of {listed(sorted({tick.signal for tick in ticks}))} glitch at each top of the "
            "second, which is a fault of the data and no swing; have the PMUs' clocks checked."
        )
        return [Notice(zone=zone, time=0, kind="clock_glitch", frequency_hz=1.0, text=text)]

    def _witnesses(self, swings: Swings, settings: ZoneSettings, time: float) -> list[Mode]:
        """The modes that a ringdown shows weak, and those that a large natural swing shows by itself."""
        modes = [mode for mode in (self.rung.modes if self.rung else []) if is_weak(mode, settings)]
        for oscillation, swing in swings.items():
            known = describing.same_mode(swing.frequency_hz, self.watch.modes + modes)
            mode = describing.swinging_mode(swing, known.id if known else swing.id, time)
            if mode and "high" in oscillation.grades:
                modes += describing.named([mode], settings.modes)
        return modes

    def _facts(self, mode: Mode, swings: Swings, now: Moment) -> ModeFacts:
        near = self.oscillations.near(mode.frequency_hz)
        forced = self.oscillations.is_forced(
            mode.frequency_hz, self.buffers.clock_s - mode.window_s - FADING_S
        )
        is_high = bool(near and "high" in near.grades)
        does_matter = large = is_high
        if not is_high and mode.damping_pct < levels_pct(mode, now.settings)[1]:  # no rule asks a healthy one
            does_matter, large = matters(mode, now)
        natural = False
        is_new = does_matter and is_weak(mode, now.settings) and mode.id not in self.low_damping.alarmed
        if is_new and not forced and not (near and near.may_be_forced):
            overdue = mode.id in self.low_damping.overdue and not is_high
            is_sure = near and near.stage == "natural" and near.evidence_nats <= -FORCED_NATS
            natural = bool(is_sure) or is_natural(mode, now, overdue)
        large = large or bool(near and near.grades)
        loud, cured_s = self.oscillations.loud_near(mode.frequency_hz), math.inf
        if loud and loud.is_loud and loud.died_away_s and loud.stretches:
            cured_s = self.buffers.clock_s - loud.stretches[-1].start_s
        return ModeFacts(
            mode, does_matter, large, natural, forced, swings.get(near) if near else None, cured_s
        )

    def _forced_templates(self) -> list[ModeTemplate]:
        templates = []
        for force in self.oscillations.at("forced")[:MAX_REMOVED]:
            if force.id:
                names, shape = describing.swing_shape(force.frequency_hz, self.buffers)
                largest = names[int(np.argmax(np.nan_to_num(np.abs(shape))))]
                reference = self.references.get(force.id) or largest
                templates.append(
                    ModeTemplate(force.id, 2j * np.pi * force.frequency_hz, names, shape, reference)
                )
        self.references = {template.id: template.reference for template in templates}
        return templates
