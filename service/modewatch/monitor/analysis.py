"""The slow work, every few seconds. It shares nothing with the rest, so that it can run on another thread."""

from dataclasses import dataclass

import numpy as np

from modewatch.alarms.book import Condition
from modewatch.alarms.forced import ForcedOscillation
from modewatch.alarms.high_amplitude import HighAmplitude
from modewatch.alarms.low_damping import LowDamping
from modewatch.alarms.scene import Rule, Scene
from modewatch.conditioning.history import History
from modewatch.conditioning.intake import Run
from modewatch.conditioning.layout import carry
from modewatch.detection.bands import Bands
from modewatch.detection.disturbance import Disturbances
from modewatch.detection.lines import Lines
from modewatch.detection.narrowband import phasors
from modewatch.detection.peaks import power_spectrum
from modewatch.detection.removal import unsteady_spans_s
from modewatch.model.channels import mode_channels
from modewatch.model.messages import Forced, Mode, Ringdown
from modewatch.model.settings.zone import ZoneSettings
from modewatch.model.spectrum import SpectrumColumn
from modewatch.monitor import describing
from modewatch.monitor.phasors import Target
from modewatch.monitor.ringdowns import ringdown
from modewatch.tracking.ambient import Ambient
from modewatch.tracking.tracker import Track, Tracker

UPDATE_S = 5
FIT_S = 15  # a window of minutes says little new in less
UNDAMPED_PCT = 2.0
SPECTRUM_S = 40.0
SPECTRUM_SIGNALS = 20


@dataclass(frozen=True)
class Findings:
    modes: list[Mode]
    forced: list[Forced]
    ringdown: Ringdown | None
    conditions: list[Condition]
    targets: list[Target] | None
    """What the phasor feed should follow, if that has changed."""
    spectrum: SpectrumColumn | None
    estimating: bool
    starved: bool


class Analysis:
    def __init__(self) -> None:
        self.history, self.bands, self.disturbances = History(), Bands(), Disturbances()
        self.lines, self.ambient, self.tracker = Lines(), Ambient(), Tracker()
        self.low_damping, self.high_amplitude = LowDamping(), HighAmplitude()
        self.forced_oscillation = ForcedOscillation()
        self.modes: list[Mode] = []
        self.references: dict[str, str] = {}  # of the forced lines' phasors
        self.estimating = False

    def update(self, runs: list[Run], zone: str, settings: ZoneSettings, fit: bool, ended: bool) -> Findings:
        history, ambient, lines = self.history, self.ambient, self.lines
        for run in runs:
            history.extend(run, settings.window_s)
            self.bands.update(history, alarmed=self.high_amplitude.standing is not None)
            self.disturbances.update(history)
            ambient.extend(history, self._spans_s(), lines.forced + lines.ended)
        time = float(runs[-1].times[-1])
        # The history holds back the last few rows, to see where a gap among them ends.
        history_time = time - len(history.waiting) / history.rate_hz
        calm_s = history.clock_s - max(self.disturbances.starts_s, default=-np.inf)
        lines.update(history, self.low_damping.hints(), calm_s, settings.clear_s, thorough=fit)
        targets = self._track(settings, fit)
        forced = [describing.forced(line) for line in lines.forced]

        rung = None
        if (start_s := self.disturbances.rung(history, ended)) is not None:
            rung = ringdown(history, history.clock_s - start_s, zone, history_time, self.modes, settings)
        scene = Scene(
            time=history_time,
            step_s=sum(len(run.times) / run.rate_hz for run in runs),
            settings=settings,
            history=history,
            bands=self.bands,
            lines=lines,
            modes=self.modes,
            forced=forced,
            estimating=self.estimating,
            calm_s=calm_s,
        )
        rules: list[Rule] = [self.high_amplitude, self.forced_oscillation, self.low_damping]
        conditions = [condition for rule in rules for condition in rule.conditions(scene)]
        spectrum = self._spectrum(time) if fit else None
        return Findings(
            self.modes, forced, rung, conditions, targets, spectrum, self.estimating, ambient.starved
        )

    def _spans_s(self) -> list[tuple[float, float]]:
        """What the ambient estimators must not see."""
        spans = self.disturbances.spans_s
        for line in self.lines.forced + self.lines.ended:
            spans += unsteady_spans_s(line, ended=line in self.lines.ended)
        return sorted(spans)

    def _track(self, settings: ZoneSettings, fit: bool) -> list[Target] | None:
        history, ambient, tracker = self.history, self.ambient, self.tracker
        if fit:
            found = ambient.fit(history, self._spans_s(), self.lines.forced + self.lines.ended, settings)
            self.estimating = found is not None
            if found is not None:
                tracker.update(found, ambient, history)
        before = [track.change for track in tracker.tracks]
        if self.estimating and ambient.components:
            tracker.watch(ambient, history, in_doubt=self.lines.in_doubt)
        if not fit and before == [track.change for track in tracker.tracks]:
            return None
        modes, targets = [], []
        current = carry(np.ones(len(ambient.names)), ambient.names, tracker.names)
        for track in tracker.published(history.clock_s):
            if self._was_a_line(track):
                continue
            shape = describing.in_channel_units(
                track.shape, tracker.names, track.frequency_hz, history, slow=True
            )
            mode = describing.tracked_mode(track, tracker.names, shape * current)
            if mode.shape:
                modes.append(mode)
                targets.append(Target(track.id, track.s, tracker.names, shape, track.reference))
        self.modes = describing.named(modes, settings.modes)
        return targets + self._forced_targets() if fit else None

    def _was_a_line(self, track: Track) -> bool:
        """Until it is called forced, a line passes for an undamped mode. Taken out, the fits miss it."""
        return (
            track.seen_s < self.tracker.fitted_s
            and track.damping_pct < UNDAMPED_PCT
            and self.lines.kind_near(track.frequency_hz, self.history.slow_hz) == "forced"
        )

    def _forced_targets(self) -> list[Target]:
        history, before, self.references, targets = self.history, self.references, {}, []
        for line in self.lines.forced:
            names = history.signals.names[: history.signals.measured]
            columns = mode_channels(names)
            names = tuple(names[column] for column in columns)
            shape = phasors(history.full_since(30)[:, columns], line.frequency_hz, history.rate_hz)
            shape = describing.in_channel_units(shape, names, line.frequency_hz, history, slow=False)
            reference = before.get(line.id) or names[int(np.argmax(np.nan_to_num(np.abs(shape))))]
            self.references[line.id] = reference
            targets.append(Target(line.id, 2j * np.pi * line.frequency_hz, names, shape, reference))
        return targets

    def _spectrum(self, time: float) -> SpectrumColumn | None:
        history = self.history
        if history.clock_s < SPECTRUM_S:
            return None
        columns = self.ambient.columns if self.ambient.components else np.arange(history.signals.measured)
        samples = history.slow_since(SPECTRUM_S)[:, columns[:: 1 + len(columns) // SPECTRUM_SIGNALS]]
        frequency_hz = np.arange(1.0, len(samples) // 2 + 1) * history.slow_hz / len(samples)
        # Undoes the differencing, and the Hann window's 3/8 of the power.
        gain = (
            (2 * np.sin(np.pi * frequency_hz / history.slow_hz)) ** 2
            * len(samples)
            * history.slow_hz
            * 3
            / 16
        )
        density = power_spectrum(samples)[:, 1:].mean(axis=0) / gain
        return SpectrumColumn(time, frequency_hz, 10 * np.log10(density)) if density.min() > 0 else None
