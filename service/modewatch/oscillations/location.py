"""Where does its energy come from? The dissipating energy flow through each terminal.

That flow has one known fault: a load that only follows its voltage seems to send energy, or to take it.
So such a load is never named, and an exciter that hides behind such loads is found by its reactive power.
"""

from typing import Literal, NamedTuple

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.signals import Terminal
from modewatch.model.block import Complexes, Floats
from modewatch.oscillations.narrowband import phasors

RUNNER_UP = 0.7  # of the first, at most: less when that is smaller than the largest sink
# A source sends out what the others take in. Where one takes in far more, the source has no PMU.
LEAST_SHARE = 0.3
PASSED_ON = 0.3  # of what enters a station: one that keeps more is a sink, not the zone's entry
ENTRY_LEAD = 2.0  # times the flow at any other station's terminal
GOVERNOR_BELOW, EXCITER_FROM = 0.8, 3.0  # the swing in Q beside that in P, at the source
GOVERNOR_ACTIVE = 0.96  # of its energy. Simulated exciters sent at most 0.93 by the active power
# A load's power goes with its voltage to some power: 0 for a drive, and 2 for a resistance.
LOAD_EXPONENT, EXPONENT_SPREAD = 1.0, 1.5
# An exciter's push, beside that of any other station and beside the largest energy flow. A healthy exciter
# that answers a turbine's swing can reach the first, but hardly ever the second.
PUSH_LEAD, PUSH_SHARE = 4.0, 0.25
MAX_RANKED = 10  # the largest senders and sinks, with a sender counted double


class EnergySource(NamedTuple):
    """The station where the energy enters, and the terminal that carries the most of it."""

    station: str
    terminal: str
    outside: bool
    """The energy comes in by that terminal, so that the cause lies beyond it."""


class Location(NamedTuple):
    """Energies are out of the station, scaled so that the largest station's is 1 or -1.

    The station by which the energy enters from outside counts with what it passes on into the zone.
    """

    source: EnergySource | None
    stations: list[tuple[str, float]]
    terminals: list[tuple[str, str, float]]
    control: Literal["governor", "exciter"] | None


NOWHERE = Location(None, [], [], None)


def locate(
    buffers: SignalBuffers, per_unit: Floats, frequency_hz: float, span_s: float, *, forced: bool = False
) -> Location:
    """Over the last `span_s`, with the rankings cut down to what a message carries."""
    terminals, factors = comparable(buffers.signals.terminals, per_unit)
    samples, rate_hz, _ = buffers.stretch(frequency_hz, span_s)
    if not terminals or len(samples) < 8:
        return NOWHERE
    to_units = buffers.to_channel_units(frequency_hz)
    swings = [
        phasors(part, frequency_hz, rate_hz) * to_units for part in (samples, *np.array_split(samples, 2))
    ]
    flows = [factors * energy_flows(terminals, own, buffers.levels, frequency_hz) for own in swings]
    whole = verdict(terminals, factors, flows, swings, buffers.levels, frequency_hz, forced=forced)
    ranked = sorted(whole.stations, key=lambda entry: -abs(entry[1]) * (1 + (entry[1] > 0)))[:MAX_RANKED]
    return whole._replace(
        stations=sorted(ranked, key=lambda entry: -entry[1]), terminals=whole.terminals[:MAX_RANKED]
    )


def verdict(
    terminals: list[Terminal],
    factors: Floats,
    flows: list[Floats],
    swings: list[Complexes],
    levels: Floats,
    frequency_hz: float,
    *,
    forced: bool,
) -> Location:
    """`flows` and `swings` are those of a whole span, and then of its two halves.

    Only a `forced` swing is put down to an exciter's push: in a natural one, healthy exciters push too.
    """
    source = _agreed(*(source_of(terminals, own) for own in flows))
    if source and _only_follows_voltage(source, terminals, swings[0], levels):
        source = None
    control = _control(source, terminals, swings[0], levels, frequency_hz)
    stations = _by_station(terminals, flows[0])
    if forced:
        relative = factors / _largest(stations)
        exciter = _agreed(*(_exciter(terminals, own, levels, relative) for own in swings))
        if exciter and not (source and source.station == exciter.station):
            source, control = exciter, "exciter"
    if source and source.outside:  # what comes in there is the outside's, and the station sends it on
        stations[source.station] -= float(np.nanmin(flows[0]))
    largest = _largest(stations)
    return Location(
        source,
        sorted(((name, energy / largest) for name, energy in stations.items()), key=lambda entry: -entry[1]),
        [
            (terminals[index].station, terminals[index].name, float(flows[0][index] / largest))
            for index in np.argsort(-np.abs(flows[0]))
            if np.isfinite(flows[0][index])
        ],
        control,
    )


def _largest(stations: dict[str, float]) -> float:
    return max(map(abs, stations.values()), default=0) or 1


def energy_flows(terminals: list[Terminal], swings: Complexes, levels: Floats, frequency_hz: float) -> Floats:
    """Im(P conj(θ) + Q conj(ln V)) out of each terminal. `swings` are in the channels' own units."""
    swings, levels = np.append(swings, np.nan), np.append(levels, np.nan)  # for the place -1
    p, q, vm, va, freq = np.array([terminal[2:] for terminal in terminals]).T
    angle = np.where(np.isfinite(swings[va]), swings[va] * np.pi / 180, swings[freq] / (1j * frequency_hz))
    with np.errstate(invalid="ignore", divide="ignore"):
        reactive = np.nan_to_num(swings[q] * (swings[vm] / levels[vm]).conj(), posinf=0, neginf=0)
    return (swings[p] * angle.conj() + reactive).imag


def source_of(terminals: list[Terminal], flows: Floats) -> EnergySource | None:
    """The station that clearly sends the most, or else the one by which the energy clearly comes in."""
    stations = _by_station(terminals, flows)
    flows, names = np.nan_to_num(flows), np.array([terminal.station for terminal in terminals])
    if len(stations) < 2 or not flows.any():
        return None
    entry = terminals[int(np.argmin(flows))]
    own, inflow = names == entry.station, -flows.min()
    passes_on = np.maximum(flows[own], 0).sum() >= PASSED_ON * inflow
    if (
        inflow > 0
        and passes_on
        and inflow >= ENTRY_LEAD * max(np.abs(flows[~own]).max(), stations[entry.station])
    ):
        return EnergySource(entry.station, entry.name, outside=True)
    largest = _largest(stations)
    (first, station), (second, _) = sorted(
        ((e / largest, name) for name, e in stations.items()), reverse=True
    )[:2]
    if first < LEAST_SHARE or second > RUNNER_UP * first**3:
        return None
    return EnergySource(station, terminals[int(np.argmax(flows * (names == station)))].name, outside=False)


def _agreed(whole: EnergySource | None, *halves: EnergySource | None) -> EnergySource | None:
    """A source is named only when both halves of the span name it too."""
    return whole if whole and all(half and half.station == whole.station for half in halves) else None


def _only_follows_voltage(
    source: EnergySource, terminals: list[Terminal], swings: Complexes, levels: Floats
) -> bool:
    """Whether it is a load whose swing in power is explained by that of its voltage."""
    own = next(terminal for terminal in terminals if terminal[:2] == source[:2])
    if source.outside or own.vm < 0 or not levels[own.p] < 0:
        return False
    powers = [place for place in (own.p, own.q) if place >= 0]
    followed = levels[powers] * swings[own.vm] / levels[own.vm]
    rest = swings[powers] - LOAD_EXPONENT * followed
    return bool(np.linalg.norm(rest) <= EXPONENT_SPREAD * np.linalg.norm(followed))


def _exciter(
    terminals: list[Terminal], swings: Complexes, levels: Floats, factors: Floats
) -> EnergySource | None:
    """The station whose voltage swings the most, if it alone pushes that swing: Re(Q conj(ln V)).

    Other machines and loads resist a rise of voltage by sending less reactive power. A capacitor sends more,
    with the voltage squared, so that much does not count. `factors` make the largest energy flow 1.
    """
    swings, levels = np.append(swings, np.nan), np.append(levels, np.nan)  # for the place -1
    q, vm = np.array([(terminal.q, terminal.vm) for terminal in terminals]).T
    with np.errstate(invalid="ignore", divide="ignore"):
        voltages = swings[vm] / levels[vm]
    pushes = factors * (swings[q] * voltages.conj()).real
    others = _by_station(terminals, pushes)
    station = terminals[int(np.argmax(np.nan_to_num(np.abs(voltages))))].station
    if others.pop(station, None) is None or not others:
        return None
    own = pushes - factors * 2 * np.maximum(levels[q], 0) * np.abs(voltages) ** 2
    own[[terminal.station != station for terminal in terminals]] = np.nan
    if np.nansum(own) < max(PUSH_LEAD * max(map(abs, others.values())), PUSH_SHARE):
        return None
    return EnergySource(station, terminals[int(np.nanargmax(own))].name, outside=False)


def comparable(terminals: list[Terminal], per_unit: Floats) -> tuple[list[Terminal], Floats]:
    """Those with an angle, and their powers' factors. Where some are of unknown unit, the larger group."""
    usable = [terminal for terminal in terminals if terminal.va >= 0 or terminal.freq >= 0]
    known = [terminal for terminal in usable if np.isfinite(per_unit[terminal.p])]
    if 2 * len(known) >= len(usable):
        return known, per_unit[[terminal.p for terminal in known]]
    unknown = [terminal for terminal in usable if np.isnan(per_unit[terminal.p])]
    return unknown, np.ones(len(unknown))


def _by_station(terminals: list[Terminal], flows: Floats) -> dict[str, float]:
    stations: dict[str, float] = {}
    for terminal, flow in zip(terminals, flows.tolist(), strict=True):
        if np.isfinite(flow):
            stations[terminal.station] = stations.get(terminal.station, 0) + flow
    return stations


def _control(
    source: EnergySource | None,
    terminals: list[Terminal],
    swings: Complexes,
    levels: Floats,
    frequency_hz: float,
) -> Literal["governor", "exciter"] | None:
    """A governor moves active power, and an exciter reactive power.

    Near a mode, the active power swings the most whatever drives it. An exciter then still sends some of
    its energy through the voltage.
    """
    own = [t for t in terminals if source and not source.outside and t[:2] == source[:2] and t.q >= 0]
    if not own:
        return None
    ratio = abs(swings[own[0].q]) / (abs(swings[own[0].p]) + 1e-300)
    whole, active = energy_flows([own[0], own[0]._replace(q=-1)], swings, levels, frequency_hz)
    if ratio < GOVERNOR_BELOW and active >= GOVERNOR_ACTIVE * whole:
        return "governor"
    return "exciter" if ratio > EXCITER_FROM else None
