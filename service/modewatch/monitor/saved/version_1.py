"""Reads version 1 of a monitor's saved state, which was a copy of that release's own objects."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from modewatch.alarms.active import Condition
from modewatch.alarms.low_damping import DampingTimers
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.cleaning import CAUSES
from modewatch.conditioning.intake import Intake, UniformBlock
from modewatch.conditioning.layout import carry
from modewatch.conditioning.ring import Ring
from modewatch.conditioning.signals import Signals
from modewatch.model.block import Block
from modewatch.model.messages import Alarm, Mode, SourceShare
from modewatch.model.settings.zone import ZoneSettings
from modewatch.modes.recent import Change
from modewatch.modes.tracker import ModeTrack
from modewatch.monitor.analysis import Analysis
from modewatch.monitor.state import MonitorState
from modewatch.oscillations.evidence import OVERTURN_NATS
from modewatch.oscillations.location import EnergySource, Location
from modewatch.oscillations.narrowband import phasors
from modewatch.oscillations.oscillation import Oscillation, Stage
from modewatch.oscillations.size import BANDS_HZ, hold_s

MESSAGES: dict[str, Any] = {"Alarm": Alarm, "Mode": Mode, "SourceShare": SourceShare}
DEFAULTS = ZoneSettings()
SPECTRUM_S = 60.0  # that release followed every peak in spectra of this length


def migrate(tree: Any, arrays: Any) -> MonitorState:
    old, state = _plain(tree, arrays), MonitorState()
    state.intake, state.analysis = _intake(old.intake), _analysis(old.analysis)
    vars(state.data_loss).update(vars(old.data_loss))
    state.sequence, state.time, state.due = old.sequence, old.time, old.due
    state.estimating, state.starved = old.estimating, old.starved
    state.second = [_block(run) for run in old.second]
    buffers = state.analysis.buffers
    window_s = buffers.slow.rows / buffers.slow_hz if buffers.rate_hz else DEFAULTS.window_s
    for run in old.batch:  # the seconds that the slow work had yet to get
        buffers.extend(_block(run), window_s)
    state.alarms.inherit([alarm for _, alarm in old.book.standing.values()], DEFAULTS.window_s)
    return state


def _plain(tree: Any, arrays: Any) -> Any:
    """With a namespace for each object."""
    if not isinstance(tree, list):
        return tree
    tag, content = tree
    if tag in ("complex", "array"):
        return complex(*content) if tag == "complex" else arrays[content]
    if tag in ("list", "tuple"):
        items = [_plain(item, arrays) for item in content]
        return items if tag == "list" else tuple(items)
    if tag in ("Forced", "Ringdown", *MESSAGES):
        return MESSAGES[tag].model_validate(content) if tag in MESSAGES else None
    parts = {name: _plain(part, arrays) for name, part in content.items()}
    return parts if tag == "dict" else SimpleNamespace(**parts)


def _intake(old: Any) -> Intake:
    intake = Intake()
    vars(intake.cleaner).update(vars(old.cleaner))
    intake.cleaner.state = np.pad(old.cleaner.state, ((0, 1), (0, 0)))  # each channel's quantum is new
    held = old.held and Block(**vars(old.held))
    vars(intake).update(vars(old), cleaner=intake.cleaner, held=held)
    return intake


def _block(old: Any) -> UniformBlock:
    return UniformBlock(**vars(old), blanked=np.zeros((len(old.times), len(CAUSES)), np.int64))


def _buffers(old: Any) -> SignalBuffers:
    new = SignalBuffers()
    new.signals = Signals(old.signals.channels)
    new.rate_hz, new.factor, new.summed, new.clock_s = old.rate_hz, old.factor, old.summed, old.clock_s
    new.full, new.slow = (Ring.holding(r.buffer[r.end - r.rows : r.end]) for r in (old.full, old.slow))
    new.missing = Ring.holding(np.isnan(new.full.values))
    new.state, new.waiting = old.state, old.waiting
    return new


def _analysis(old: Any) -> Analysis:
    new = Analysis()
    new.buffers, new.modes, new.estimating = _buffers(old.history), old.modes, old.estimating
    vars(new.disturbances).update(vars(old.disturbances), searched_s=old.history.clock_s)
    vars(new.tracker).update(vars(old.tracker), tracks=[_track(track) for track in old.tracker.tracks])
    new.low_damping.timers = [
        DampingTimers(**vars(watch) | {"standing": watch.standing and Condition(**vars(watch.standing))})
        for watch in old.low_damping.watches
    ]
    new.oscillations.count = old.lines.count
    lines: dict[Stage, Any] = {"forced": old.lines.forced, "ended": old.lines.ended}
    lines["natural"] = [line for line in old.lines.suspects if line.kind == "natural"]
    for stage, own in lines.items():
        new.oscillations.oscillations += [_oscillation(line, stage, old, new.buffers) for line in own]
    if standing := old.high_amplitude.standing:
        _keep_normal(standing.frequency_hz, old.bands, new)
    return new


def _same(old: Any, names: str) -> dict[str, Any]:
    return {name: getattr(old, name) for name in names.split()}


def _track(old: Any) -> ModeTrack:
    same, whole = _same(old, "shape signature window_s seen_s fits id reference"), old.sighting
    change = old.change and Change(**vars(old.change), before=whole.s)
    return ModeTrack(whole.s, whole.decay_std, estimates=whole.poles, change=change, **same)


def _oscillation(line: Any, stage: Stage, analysis: Any, buffers: SignalBuffers) -> Oscillation:
    same = _same(line, "frequency_hz signal contrast_db found_s seen_s id absent_s onset_s harmonics")
    one = Oscillation(stage=stage, window_s=SPECTRUM_S, grew_nats=OVERTURN_NATS if line.grew else 0.0, **same)
    if stage == "forced" and line.signal in buffers.signals.places:
        to_units = abs(buffers.to_channel_units(line.frequency_hz)[buffers.signals.places[line.signal]])
        one.size, one.usual = line.amplitude / to_units, line.usual_amplitude / to_units
        one.channel, one.reference = line.signal, analysis.references.get(line.id, "")
        one.grades = {"matters": DEFAULTS.clear_s}
        one.source = EnergySource(line.source, "", outside=False) if line.source else None
        one.location = Location(one.source, line.ranking, [], None)
    return one


def _keep_normal(frequency_hz: float, bands: Any, new: Analysis) -> None:
    """The normal that a standing `high_amplitude` was raised against. Any other comes from the rings.

    That release learned the normals of whole bands, so the swing's own is found from how far it has risen.
    """
    buffers, band = new.buffers, sum(frequency_hz >= high_hz for _, high_hz in BANDS_HZ.values())
    names, now_s = buffers.signals.names, buffers.clock_s
    latest, usual = (carry(rms, bands.names, names) for rms in (bands.rms, bands.usual_rms))
    rises = np.nan_to_num(latest / np.where(usual > 0, usual, np.nan))
    signal = int(np.argmax(rises[band]))
    if not rises[band, signal]:
        return
    if (one := new.oscillations.near(frequency_hz)) is None:
        one = Oscillation(frequency_hz, names[signal], window_s=SPECTRUM_S, found_s=now_s, seen_s=now_s)
        new.oscillations.oscillations.append(one)
    samples, rate_hz, gain = buffers.stretch(one.frequency_hz, hold_s(one.frequency_hz))
    size = abs(phasors(samples[:, [signal]], one.frequency_hz, rate_hz)[0] * gain)
    of_band = np.sqrt(2) * usual[band, signal] / abs(buffers.to_channel_units(one.frequency_hz)[signal])
    one.earlier = {names[signal]: float(np.fmin(size / rises.max(), of_band))}
    one.grades["high"] = DEFAULTS.clear_s
