"""Reads versions 1 and 2 of a monitor's saved state, which were copies of their releases' own objects."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.cleaning import CAUSES
from modewatch.conditioning.decimation import response
from modewatch.conditioning.layout import carry
from modewatch.conditioning.ring import Singles
from modewatch.model.settings.zone import ZoneSettings
from modewatch.monitor.saved.keeping import buffers_of
from modewatch.monitor.saved.records import KnownMode, KnownSwing, Quality, Samples, SavedMonitor
from modewatch.oscillations.levels import BANDS_HZ
from modewatch.oscillations.narrowband import hold_s, is_near, phasors
from modewatch.oscillations.reading import FORCED_NATS

MESSAGES = {
    "Alarm",
    "Forced",
    "Incident",
    "Mode",
    "Modes",
    "Notice",
    "Ringdown",
    "SourceShare",
    "SustainedSwing",
}
VERDICT_NATS = (
    2 * FORCED_NATS
)  # those releases' evidence is on another scale, so their verdicts count as firm
CLEAR_S = ZoneSettings().clear_s


def from_version_1(tree: Any, arrays: Any) -> SavedMonitor:
    old = _plain(tree, arrays)
    analysis, buffers = old.analysis, old.analysis.history
    for ring in (buffers.full, buffers.slow):
        ring.values = ring.buffer[ring.end - ring.rows : ring.end]
    for track in analysis.tracker.tracks:
        track.pole, track.decay_std = track.sighting.s, track.sighting.decay_std
    samples = _samples(old, buffers, [*old.batch, *old.second])
    swings = _swings_of_version_1(analysis, samples) if samples else []
    return SavedMonitor(
        time=old.time,
        sequence=old.sequence,
        samples=samples,
        quality=_quality(old),
        modes=_modes(analysis.tracker),
        swings=swings,
        ids_given=(analysis.tracker.count, analysis.lines.count + 1),
        alarms=[alarm for _, alarm in old.book.standing.values()],
        incidents=[],
        weak_modes=[watch.mode for watch in analysis.low_damping.watches if watch.standing],
    )


def from_version_2(tree: Any, arrays: Any) -> SavedMonitor:
    old = _plain(tree, arrays)
    analysis, tracker = old.analysis, old.analysis.oscillations
    swings = [swing for swing in tracker.oscillations if swing.id and swing.stage != "derived"]
    return SavedMonitor(
        time=old.time,
        sequence=old.sequence,
        samples=_samples(old, analysis.buffers, old.second),
        quality=_quality(old),
        modes=_modes(analysis.mode_tracker),
        swings=[
            KnownSwing.model_validate(vars(swing) | {"height": swing.size, "verdict_nats": VERDICT_NATS})
            for swing in swings
        ],
        ids_given=(analysis.mode_tracker.count, tracker.count),
        alarms=[standing.alarm for standing in old.alarms.standing],
        incidents=list(old.incidents.open.values()),
        weak_modes=[timers.mode for timers in analysis.low_damping.timers if timers.standing],
    )


def _plain(tree: Any, arrays: Any) -> Any:
    """With a namespace for each object, and a message's fields as they were published."""
    if not isinstance(tree, list):
        return tree
    tag, content = tree
    if tag in ("complex", "array"):
        return complex(*content) if tag == "complex" else arrays[content]
    if tag in ("list", "tuple"):
        return [_plain(item, arrays) for item in content]
    if tag in MESSAGES:
        return content
    parts = {name: _plain(part, arrays) for name, part in content.items()}
    if tag == "source":
        return tuple(parts.values())
    return parts if tag == "dict" else SimpleNamespace(**parts)


def _samples(old: Any, buffers: Any, later: list[Any]) -> Samples | None:
    if old.time is None or not buffers.clock_s:
        return None
    later_rows = sum(len(run.times) for run in later) + len(buffers.waiting) + buffers.summed
    return Samples(
        channels=buffers.signals.channels,
        rate_hz=buffers.rate_hz,
        end_time=old.time - later_rows / buffers.rate_hz,
        end_s=buffers.clock_s,
        full=buffers.full.values,
        ahead_rows=buffers.summed,
        slow=_refiltered(buffers.slow.values, buffers.factor),
        disturbances_s=old.analysis.disturbances.starts_s,
    )


def _refiltered(slow: Singles, factor: int) -> Singles:
    """Those releases lowered the rate by averaging. A swing must go on with the same size and phase."""
    size, levels = 2 * len(slow), np.nan_to_num(slow)
    delays = np.exp(-2j * np.pi * np.fft.rfftfreq(size) / factor)
    gains = [response(factor, delay) / np.mean(delay ** np.arange(factor)) for delay in delays]
    spectra = np.fft.rfft(np.concatenate([levels, levels[::-1]]), axis=0) * np.c_[gains]
    return np.where(np.isnan(slow), np.nan, np.fft.irfft(spectra, axis=0)[: len(slow)]).astype(np.float32)


def _quality(old: Any) -> Quality:
    loss = old.data_loss
    return Quality(
        counts=dict(zip(CAUSES, old.intake.cleaner.counts.tolist(), strict=False)) | old.intake.dropped,
        shares=getattr(loss, "samples", {}),
        missing_s=dict(zip(loss.channels, loss.missing_s.tolist(), strict=True)),
    )


def _modes(tracker: Any) -> list[KnownMode]:
    return [
        KnownMode.model_validate(
            vars(track)
            | {
                "frequency_hz": track.pole.imag / math.tau,
                "decay": -track.pole.real,
                "signals": tracker.names,
            }
        )
        for track in tracker.tracks
        if track.id
    ]


def _swings_of_version_1(analysis: Any, samples: Samples) -> list[KnownSwing]:
    buffers = buffers_of(samples)
    swings = [
        vars(line)
        | {"verdict_nats": VERDICT_NATS}
        | {
            "stage": stage,
            "channel": line.signal,
            "height": 0.0,
            "earlier": {},
            "grades": {"matters": CLEAR_S},
        }
        | {
            "source": line.source and (line.source, "", False),
            "reference": analysis.references.get(line.id, ""),
        }
        for stage, lines in (("forced", analysis.lines.forced), ("ended", analysis.lines.ended))
        for line in lines
    ]
    standing = analysis.high_amplitude.standing
    if standing and (earlier := _normal(standing.frequency_hz, analysis.bands, buffers)):
        near = [
            own
            for own in swings
            if own["stage"] == "forced" and is_near(own["frequency_hz"], standing.frequency_hz)
        ]
        if not near:
            [signal] = earlier
            names = {"id": f"f{analysis.lines.count + 1}", "signal": signal, "channel": signal}
            facts = {
                "frequency_hz": standing.frequency_hz,
                "stage": "undecided",
                "height": 0.0,
                "onset_s": None,
            }
            swings += (near := [names | facts | {"seen_s": samples.end_s}])
        near[0] |= {"earlier": earlier, "grades": {"matters": CLEAR_S, "high": CLEAR_S}}
    return [KnownSwing.model_validate(swing) for swing in swings]


def _normal(frequency_hz: float, bands: Any, buffers: SignalBuffers) -> dict[str, float]:
    """The normal that a standing `high_amplitude` was raised against.

    That release learned the normals of whole bands, so the swing's own is found from how far it has risen.
    """
    band, names = sum(frequency_hz >= high_hz for _, high_hz in BANDS_HZ.values()), buffers.signals.names
    latest, usual = (carry(rms, bands.names, names) for rms in (bands.rms, bands.usual_rms))
    rises = np.nan_to_num(latest / np.where(usual > 0, usual, np.nan))
    signal = int(np.argmax(rises[band]))
    if not rises[band, signal]:
        return {}
    samples, rate_hz, gain = buffers.stretch(frequency_hz, hold_s(frequency_hz))
    size = abs(phasors(samples[:, [signal]], frequency_hz, rate_hz)[0] * gain)
    of_band = np.sqrt(2) * usual[band, signal] / abs(buffers.to_channel_units(frequency_hz)[signal])
    return {names[signal]: float(np.fmin(size / rises.max(), of_band))}
