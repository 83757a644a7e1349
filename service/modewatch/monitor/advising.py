"""Which of the analysis's estimates the adviser may learn from."""

from modewatch.advice.adviser import ZONE, Adviser
from modewatch.advice.flows import WHOLE
from modewatch.alarms.active import Condition
from modewatch.conditioning.bands import bands
from modewatch.model.messages import Mode
from modewatch.modes.estimates import damping_pct
from modewatch.monitor.mode_watch import ModeWatch
from modewatch.oscillations.steps import Moment
from modewatch.oscillations.tracker import OscillationTracker


def teach(adviser: Adviser, watch: ModeWatch, swings: OscillationTracker, now: Moment, time: float) -> None:
    """Once a window, from each mode that the last fit found in a whole window with no force near it.

    The figures since a change are passed over: they are chosen for being unusual.
    """
    window_s, now_s = now.settings.window_s, now.buffers.clock_s
    if not adviser.is_due(time, window_s):
        return
    windows_s, shown = {band.name: band.window_s for band in bands(now.buffers, now.settings)}, watch.modes
    sound = {
        track.id: damping_pct(track.pole)
        for track in watch.tracker.published(now_s)
        if track.seen_s == watch.tracker.fitted_s and track.id in [mode.id for mode in shown]
        if track.window_s >= WHOLE * windows_s.get(track.band, window_s)
        if not swings.is_forced(track.frequency_hz, now_s - window_s)
    }
    adviser.learn(time, window_s, shown, sound)


def note_incidents(
    adviser: Adviser, conditions: list[Condition], modes: list[Mode], window_s: float, time: float
) -> None:
    """A weak mode spoils its own lessons, from a window before that was sure. Any other swing spoils all."""
    for condition in conditions:
        if condition.kind == "low_damping" and condition.mode:
            adviser.note_trouble(condition.mode, condition.since - window_s, time, modes)
        else:
            adviser.note_trouble(ZONE, condition.since, time, modes)
