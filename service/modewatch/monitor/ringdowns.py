"""The message about the swing after a disturbance."""

import numpy as np

from modewatch.conditioning.buffers import FULL_S, SignalBuffers
from modewatch.estimators.ringdown.event import analyse_event
from modewatch.model.channels import mode_channels
from modewatch.model.messages import Mode, Ringdown
from modewatch.model.settings.zone import ZoneSettings
from modewatch.monitor.describing import in_channel_units, named, ringing_mode, same_mode
from modewatch.oscillations.disturbance import RINGDOWN_S

MIN_COVER = 0.8


def ringdown(
    buffers: SignalBuffers, age_s: float, zone: str, time: float, tracked: list[Mode], settings: ZoneSettings
) -> Ringdown | None:
    """Of a disturbance that began `age_s` before `time`. A mode that is not tracked gets an id of its own."""
    if age_s > FULL_S:
        return None
    samples = buffers.full_since(age_s)[: round(RINGDOWN_S * buffers.rate_hz), : buffers.signals.measured]
    whole = np.flatnonzero(np.isfinite(samples).mean(axis=0) >= MIN_COVER)
    if not len(whole):
        return None
    columns = whole[mode_channels([buffers.signals.names[index] for index in whole])]
    names, method = tuple(buffers.signals.names[index] for index in columns), settings.ringdown_method
    event = analyse_event(samples[:, columns].astype(float), buffers.rate_hz, method)
    if event is None:
        return None
    began, window_s = time - age_s, event.duration_s
    modes, free = [], list(tracked)
    for number, fit in enumerate(event.modes, 1):
        if known := same_mode(fit.frequency_hz, free):
            free.remove(known)
        shape = in_channel_units(fit.shape, names, fit.frequency_hz, buffers, slow=False)
        modes.append(ringing_mode(fit, known.id if known else f"r{number}", names, shape, method, window_s))
    return Ringdown(
        zone=zone,
        time=time,
        event_time=round(began, 3),
        start_time=round(began + event.start_s, 3),
        method=method,
        snr_db=round(event.snr_db, 1),
        modes=named(modes, settings.modes),
    )
