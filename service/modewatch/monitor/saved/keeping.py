"""From the engine to its saved records, and back."""

import math

import numpy as np

from modewatch.advice.lessons import Lessons, Subject
from modewatch.alarms.active import Standing
from modewatch.alarms.low_damping import DampingTimers
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.cleaning import CAUSES
from modewatch.conditioning.intake import UniformBlock
from modewatch.conditioning.layout import carry
from modewatch.model.messages import Mode
from modewatch.model.settings.zone import ZoneSettings
from modewatch.modes.tracker import ModeTrack
from modewatch.monitor.analysis import Analysis
from modewatch.monitor.saved.records import (
    KnownLessons,
    KnownMode,
    KnownSwing,
    Quality,
    Samples,
    SavedMonitor,
)
from modewatch.monitor.state import MonitorState
from modewatch.oscillations.location import NOWHERE, EnergySource
from modewatch.oscillations.oscillation import OWN, Oscillation
from modewatch.oscillations.size import Size


def keep(state: MonitorState) -> SavedMonitor:
    analysis, loss = state.analysis, state.data_loss
    swings = [own for own in analysis.oscillations.at(*OWN, "ended") if own.id]
    return SavedMonitor(
        time=state.time,
        sequence=state.phasors.sequence,
        samples=_samples(state),
        quality=Quality(
            counts=state.intake.counts,
            shares=loss.samples,
            missing_s={
                name: gap_s for name, gap_s in zip(loss.channels, loss.missing_s, strict=True) if gap_s
            },
        ),
        modes=[
            _known_mode(track, analysis.watch.tracker.names)
            for track in analysis.watch.tracker.tracks
            if track.id
        ],
        swings=[_known_swing(own, analysis.references.get(own.id, "")) for own in swings],
        ids_given=(analysis.watch.tracker.count, analysis.oscillations.count),
        alarms=state.alarms.alarms,
        incidents=list(state.incidents.open.values()),
        weak_modes=[timers.mode for timers in analysis.low_damping.timers if timers.standing],
        lessons=known_lessons(analysis.adviser.lessons),
    )


def revive(saved: SavedMonitor) -> MonitorState:
    """The alarms stand until the rules, which start from the same modes and swings, have taken them up."""
    state = MonitorState()
    state.time, state.due = saved.time, math.floor(saved.time or 0) + 1
    state.phasors.sequence = saved.sequence
    state.alarms.inherit(saved.alarms, ZoneSettings().window_s)
    state.incidents.open = {incident.id: incident for incident in saved.incidents}
    analysis = state.analysis
    analysis.watch.tracker.count, analysis.oscillations.count = saved.ids_given
    if saved.samples:
        _resume_samples(state, saved.samples)
    if saved.lessons:
        analysis.adviser.lessons = lessons_of(saved.lessons)
    _resume_quality(state, saved)
    _resume_modes(analysis, saved.modes)
    analysis.oscillations.oscillations = [_oscillation(swing) for swing in saved.swings]
    analysis.references = {swing.id: swing.reference for swing in saved.swings}
    weak = {mode.id: mode for mode in saved.weak_modes}
    analysis.low_damping.timers = [
        _timers(standing, weak[standing.alarm.mode])
        for standing in state.alarms.standing
        if standing.alarm.kind == "low_damping" and standing.alarm.mode in weak
    ]
    analysis.watch.estimating = state.estimating = bool(saved.modes)
    state.fit_next()
    return state


def known_lessons(lessons: Lessons) -> KnownLessons:
    return KnownLessons.model_validate(vars(lessons) | {"subjects": [vars(own) for own in lessons.subjects]})


def lessons_of(known: KnownLessons) -> Lessons:
    lessons = Lessons()
    lessons.channels, lessons.flows_mw, lessons.window_s = known.channels, known.flows_mw, known.window_s
    lessons.times, lessons.numbers = known.times, known.numbers
    lessons.subjects = [Subject(**dict(subject), unfitted=len(known.times)) for subject in known.subjects]
    return lessons


def _samples(state: MonitorState) -> Samples | None:
    buffers = state.analysis.buffers
    if state.time is None or not buffers.clock_s:
        return None
    later_rows = sum(len(run.times) + run.skipped for run in state.second) + buffers.held_rows
    return Samples(
        channels=buffers.signals.channels,
        rate_hz=buffers.rate_hz,
        end_time=state.time - later_rows / buffers.rate_hz,
        end_s=buffers.clock_s,
        full=buffers.full.values,
        ahead_rows=buffers.summed,
        slow=buffers.slow.values,
        disturbances_s=state.analysis.disturbances.starts_s,
    )


def buffers_of(samples: Samples) -> SignalBuffers:
    full = samples.full[: len(samples.full) - samples.ahead_rows]
    return SignalBuffers.holding(samples.channels, samples.rate_hz, full, samples.slow, samples.end_s)


def _resume_samples(state: MonitorState, samples: Samples) -> None:
    """The second or so that had not reached the rings becomes a gap."""
    intake, disturbances = state.intake, state.analysis.disturbances
    intake.channels, intake.rate_hz = samples.channels, samples.rate_hz
    time, width = state.time or samples.end_time, len(samples.channels)
    intake.last_time, intake.last_values = time, np.full(width, np.nan)
    intake.origin, intake.slot = time, 1
    buffers = state.analysis.buffers = buffers_of(samples)
    window_s = len(samples.slow) / buffers.slow_hz
    if rows := round(min(time - samples.end_time, window_s) * samples.rate_hz):
        gap = np.zeros(rows), np.full((rows, width), np.nan), np.zeros((rows, len(CAUSES)), np.int64)
        buffers.extend(UniformBlock(samples.channels, samples.rate_hz, *gap), window_s)
    disturbances.starts_s = samples.disturbances_s
    disturbances.fitted_s = disturbances.searched_s = samples.end_s


def _resume_quality(state: MonitorState, saved: SavedMonitor) -> None:
    counts, loss = saved.quality.counts, state.data_loss
    state.intake.cleaner.counts[:] = [counts.get(cause, 0) for cause in CAUSES]
    state.intake.dropped = {cause: counts.get(cause, 0) for cause in state.intake.dropped}
    lost_since = next((alarm.since for alarm in saved.alarms if alarm.kind == "data_loss"), None)
    loss.samples |= saved.quality.shares
    loss.resume(state.intake.channels, saved.quality.missing_s, lost_since)


def _known_mode(track: ModeTrack, signals: tuple[str, ...]) -> KnownMode:
    return KnownMode(
        id=track.id,
        frequency_hz=track.pole.imag / math.tau,
        decay=-track.pole.real,
        decay_std=track.decay_std,
        window_s=track.window_s,
        seen_s=track.seen_s,
        fits=track.fits,
        signals=signals,
        shape=track.shape,
        reference=track.reference,
    )


def _resume_modes(analysis: Analysis, modes: list[KnownMode]) -> None:
    tracker = analysis.watch.tracker
    tracker.names = tuple(dict.fromkeys(signal for mode in modes for signal in mode.signals))
    for mode in modes:
        pole = complex(-mode.decay, math.tau * mode.frequency_hz)
        shape = carry(mode.shape, mode.signals, tracker.names)
        tracker.tracks.append(
            ModeTrack(
                pole,
                mode.decay_std,
                shape,
                shape,
                mode.window_s,
                mode.seen_s,
                mode.fits,
                mode.id,
                mode.reference,
            )
        )


def _known_swing(own: Oscillation, reference: str) -> KnownSwing:
    return KnownSwing.model_validate(
        vars(own) | {"channel": own.size.channel if own.size else own.signal, "reference": reference}
    )


def _oscillation(swing: KnownSwing) -> Oscillation:
    source = swing.source and EnergySource(*swing.source)
    return Oscillation(
        found_s=swing.onset_s or 0.0,
        size=Size(swing.channel, swing.height),
        left=swing.height,
        source=source,
        place=source.station if source else None,
        location=NOWHERE._replace(source=source),
        verdict_s=swing.seen_s,
        **swing.model_dump(exclude={"channel", "source", "reference"}),
    )


def _timers(standing: Standing, mode: Mode) -> DampingTimers:
    return DampingTimers(mode, standing.alarm.since, standing=standing.condition)
