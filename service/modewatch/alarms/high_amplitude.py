"""`high_amplitude`: one alarm for the zone, about the band and signal that are furthest over their level."""

import numpy as np

from modewatch.alarms.book import Condition
from modewatch.alarms.scene import Scene
from modewatch.alarms.wording import hertz, moment, size
from modewatch.detection.bands import BANDS, PIECE_S, READINGS
from modewatch.model.block import Floats
from modewatch.model.channels import matching
from modewatch.model.messages import Severity

CALM_S = 10.0  # a disturbance's first swings are no sustained oscillation
STILL_HIGH = 0.6  # of the level


class HighAmplitude:
    def __init__(self) -> None:
        self.standing: Condition | None = None
        self.low_s = 0.0

    def conditions(self, scene: Scene) -> list[Condition]:
        bands = scene.bands
        warning, critical = _limits(scene)
        over = _over(bands.lasting_rms, warning, scene)
        band, signal = (int(index) for index in np.unravel_index(np.argmax(over), over.shape))
        if self.standing and np.isfinite(bands.rms).any():
            high = _over(bands.rms, warning, scene)[1:].max() >= STILL_HIGH or over.max() >= STILL_HIGH
            self.low_s = 0.0 if high else self.low_s + scene.step_s
            self.standing = self.standing if high or self.low_s < scene.settings.clear_s else None
        if over[band, signal] >= 1 and scene.calm_s >= CALM_S:
            cause = "and growing" if bands.growing(band, signal) else ""
            if (beyond := np.nan_to_num(bands.lasting_rms / critical)).max() >= 1:
                band, signal = (int(index) for index in np.unravel_index(np.argmax(beyond), over.shape))
                cause = "and over its critical level"
            if self.standing is None or (cause and self.standing.severity == "warning"):
                self.standing, self.low_s = (
                    self._condition(scene, band, signal, warning[band, signal], cause),
                    0.0,
                )
        return [self.standing] if self.standing else []

    def _condition(self, scene: Scene, band: int, signal: int, limit: float, cause: str) -> Condition:
        bands, name = scene.bands, scene.history.signals.names[signal]
        frequency_hz = bands.frequency_hz(band, signal, scene.history)
        home = sum(frequency_hz >= own.high_hz for own in BANDS.values())
        if np.isnan(limit) and bands.rms[home, signal] > 2 * bands.usual_rms[home, signal] > 0:
            band = home  # a quiet band can show its neighbour's swing first
        rms = bands.rms[band, signal]
        began = scene.time - READINGS * PIECE_S * list(BANDS.values())[band].pieces
        since = self.standing.since if self.standing else began
        if np.isnan(limit):
            measure = f"{rms / bands.usual_rms[band, signal]:.0f} times its normal"
        else:
            measure = f"against a limit of {size(limit, name)}"
        severity: Severity = "critical" if cause else "warning"
        action = "reduce the transfer now" if cause else "watch for the alarm that gives its cause"
        return Condition(
            key="high_amplitude",
            kind="high_amplitude",
            severity=severity,
            since=since,
            text=f"{name} has been swinging at about {hertz(frequency_hz)} since {moment(since)}, by "
            f"{size(rms, name)} RMS, {f'{measure} {cause}'.strip()}; {action}.",
            ending=f"The swing at about {hertz(frequency_hz)} is back to its usual size.",
            frequency_hz=frequency_hz,
        )


def _limits(scene: Scene) -> Floats:
    """The warning and the critical level of each band and signal, NaN where none is set."""
    limits = np.full((2, *scene.bands.rms.shape), np.nan)
    for limit in scene.settings.amplitude_limits:
        signals = matching(scene.history.signals.names, limit.channels)
        limits[:, list(BANDS).index(limit.band), signals] = [
            [limit.warning_rms],
            [limit.critical_rms or np.nan],
        ]
    return limits


def _over(rms: Floats, limits: Floats, scene: Scene) -> Floats:
    """How many times its level each swing is."""
    learned = scene.bands.ratios(rms, scene.history) / scene.settings.amplitude_ratio
    return np.where(np.isnan(limits), learned, np.nan_to_num(rms / limits))
