"""Haugdal's experiment: three modes from 4 × 15 samples at 25 a second, against the linear model.

python -m benchmarks.control.activity [PLOT.png]
"""

import math
import sys
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from modewatch.model.messages import Phasors
from modewatch.monitor.monitor import Monitor
from modewatch_sim import Pulse, Simulation, two_area
from modewatch_sim.control.bench import MODE_NAMES, pin

RATE_HZ, SAMPLES, SECONDS = 25, 15, 12
STEPS = (
    Pulse("G1", 0.01, start_s=1, length_s=math.inf, at="exciter"),
    Pulse("G3", 0.02, start_s=6, length_s=math.inf, at="exciter"),
)
SETTLED_S = 1.0  # after a step: a window, and the exciter's own transient
VISIBLE = 0.2  # of a mode's largest amplitude. A mode that is all but gone has no phase


class Activity(NamedTuple):
    times: np.ndarray
    estimated: np.ndarray
    """Snapshots × modes."""
    true: np.ndarray

    def errors(self, mode: int) -> tuple[float, float]:
        """RMS of the amplitude's relative error, and of the angle's in degrees."""
        true = self.true[:, mode]
        judged = np.abs(true) > VISIBLE * np.abs(true).max()
        for step in STEPS:
            judged &= (self.times < step.start_s) | (self.times >= step.start_s + SETTLED_S)
        ratios = self.estimated[judged, mode] / true[judged]
        return math.sqrt(np.mean((np.abs(ratios) - 1) ** 2)), math.sqrt(
            np.mean(np.angle(ratios, deg=True) ** 2)
        )


def measure(quantity: str) -> Activity:
    """As in the paper, with no stabilisers, no random loads and no noise."""
    grid = Simulation(
        two_area(stabilisers=0), STEPS, rate_hz=RATE_HZ, quantities=[quantity], ambient=0, noise=0
    )
    monitor = Monitor(pin(grid.modes(), quantity, window_s=SAMPLES / RATE_HZ))
    block = grid.step(SECONDS * RATE_HZ)
    said = [message for message in monitor.feed(block) if isinstance(message, Phasors)]
    estimated, true = np.full((2, len(block), len(MODE_NAMES)), np.nan, complex)
    for message in said:
        for phasor in message.phasors:
            mode = MODE_NAMES.index(phasor.id)
            estimated[round(message.time * RATE_HZ), mode] = phasor.amplitude * np.exp(
                1j * np.radians(phasor.angle_deg)
            )
    for phasor in said[-1].phasors:
        true[:, MODE_NAMES.index(phasor.id)] = grid.phasors(phasor.reference)[:, MODE_NAMES.index(phasor.id)]
    # A step also moves each mode's point of rest. Its swing about that point is what turns.
    swings = np.diff(true, axis=0, prepend=0) / -np.expm1(-grid.model.poles[: len(MODE_NAMES)] / RATE_HZ)
    return Activity(block.times, estimated, swings)


def plot(activity: Activity, path: str) -> None:
    figure = Figure(figsize=(10, 5), layout="constrained")
    for mode, (size, angle) in enumerate(figure.subplots(len(MODE_NAMES), 2, sharex=True)):
        visible = np.abs(activity.true[:, mode]) > 0.05 * np.abs(activity.true[:, mode]).max()
        for phasors, label, style in (
            (activity.estimated, "monitor", "C0-"),
            (activity.true, "model", "k--"),
        ):
            size.plot(activity.times, 1000 * np.abs(phasors[:, mode]), style, label=label, linewidth=1)
            angle.plot(
                activity.times,
                np.where(visible, np.angle(phasors[:, mode], deg=True), np.nan),
                style,
                linewidth=1,
            )
        size.set_title(f"{MODE_NAMES[mode]}: amplitude, mHz", loc="left", fontsize=10)
        angle.set_title("phase, degrees", loc="left", fontsize=10)
    figure.axes[0].legend(frameon=False)
    figure.supxlabel("seconds", fontsize=10)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    print(f"| fitted to | {' | '.join(MODE_NAMES)} |\n| --- | --- | --- | --- |")
    for quantity, name in (("va", "voltage angles"), ("freq", "frequencies")):
        errors = map(measure(quantity).errors, range(len(MODE_NAMES)))
        cells = (f"{100 * size:.0f} %, {angle:.0f}°" for size, angle in errors)
        print(f"| {name} | {' | '.join(cells)} |")
    if sys.argv[1:]:
        plot(measure("freq"), sys.argv[1])
