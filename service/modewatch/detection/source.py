"""Which station drives a line, by the dissipating energy flow."""

from typing import NamedTuple

import numpy as np

from modewatch.conditioning.history import History
from modewatch.conditioning.ring import Singles
from modewatch.detection.narrowband import phasors

RUNNER_UP = 0.7  # of the first, at most: less when that is smaller than the largest sink
# A source sends out what the others take in. Where one takes in far more, the source has no PMU.
LEAST_SHARE = 0.3
MAX_RANKED = 10


class Trace(NamedTuple):
    source: str | None
    ranking: list[tuple[str, float]]


def trace(history: History, frequency_hz: float, span_s: float) -> Trace:
    """A source is named only when both halves of the span name it too."""
    flows = [flow for flow in history.signals.flows if flow.va >= 0 or flow.freq >= 0]
    # Powers worked out from phasors are in other units than those that were measured.
    comparable = len({flow.derived for flow in flows}) == 1
    samples = history.full_since(span_s)
    if not comparable or len(samples) < 8:
        return Trace(None, [])
    whole, *halves = (
        _energies(part, history, frequency_hz) for part in (samples, *np.array_split(samples, 2))
    )
    named = {_leader(energies) for energies in (whole, *halves)}
    return Trace(named.pop() if len(named) == 1 else None, whole[:MAX_RANKED])


def _energies(samples: Singles, history: History, frequency_hz: float) -> list[tuple[str, float]]:
    """Out of each station, largest first, scaled so that the largest in size is 1 or -1."""
    flows = history.signals.flows
    swings = phasors(samples, frequency_hz, history.rate_hz) * history.to_channel_units(frequency_hz)
    swings, levels = np.append(swings, np.nan), np.append(history.levels, np.nan)  # for the place -1
    p, q, vm, va, freq = np.array([flow[1:6] for flow in flows]).T
    angle = np.where(va >= 0, swings[va] * np.pi / 180, swings[freq] / (1j * frequency_hz))
    with np.errstate(invalid="ignore", divide="ignore"):
        reactive = np.nan_to_num(swings[q] * (swings[vm] / levels[vm]).conj(), posinf=0, neginf=0)
    stations: dict[str, float] = {}
    for flow, energy in zip(flows, (swings[p] * angle.conj() + reactive).imag.tolist(), strict=True):
        stations[flow.station] = stations.get(flow.station, 0) + energy
    known = {station: energy for station, energy in stations.items() if np.isfinite(energy)}
    largest = max(map(abs, known.values()), default=0) or 1
    return sorted(((station, energy / largest) for station, energy in known.items()), key=lambda e: -e[1])


def _leader(ranking: list[tuple[str, float]]) -> str | None:
    if len(ranking) < 2:
        return None
    (station, first), (_, second) = ranking[:2]
    return station if first >= LEAST_SHARE and second <= RUNNER_UP * first**3 else None
