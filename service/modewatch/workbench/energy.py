"""The dissipating energy flow at one frequency, over any stretch and through every terminal.

The monitor's own screening, buffers and verdict are used. Only the span differs: the flow is taken in
overlapping windows and summed, so that a swing may wander in frequency, and come and go.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from modewatch.conditioning.buffers import MIN_SLOW_S, SignalBuffers, Stretch
from modewatch.conditioning.intake import Intake
from modewatch.conditioning.layout import carry
from modewatch.conditioning.ring import Singles
from modewatch.conditioning.signals import Terminal
from modewatch.model.block import Block, Complexes, Floats
from modewatch.model.channels import matching
from modewatch.model.errors import InputError
from modewatch.model.likeness import nearness
from modewatch.model.settings import Settings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations import location
from modewatch.oscillations.levels import megawatts_per_unit
from modewatch.oscillations.narrowband import HOLD_CYCLES, hold_s, phasors
from modewatch.oscillations.probing import CLEAR_DB, probe
from modewatch.recordings.rows import in_slices
from modewatch.web.report.wording import period
from modewatch.workbench.powers import usual_levels
from modewatch.workbench.recording import ShownRecording, as_recording
from modewatch.workbench.showing import Columns, Shown, columns_of, frame_of
from modewatch.workbench.study import replay

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

WINDOW_HOLDS = 2  # half a minute for the usual modes: a frequency that is 0.01 Hz off loses a tenth
STEPS_A_WINDOW = 10
SHORTEST_SHARE = 0.25  # of a window, at either end: less would let in the swings beside this one
MOST_GAP = 20  # times the samples that there are: no more of a gap is held in memory
STEP_ROWS = 200  # fewer than any ring holds


class TerminalFlow(NamedTuple):
    station: str
    terminal: str
    energy: float
    """Out of the station over the stretch, in the flow's `unit`. NaN where it cannot be worked out."""
    share: float
    """Beside the largest station's."""
    role: str

    @property
    def name(self) -> str:
        return f"{self.station}.{self.terminal}" if self.terminal else self.station


@dataclass(frozen=True, eq=False, repr=False)
class EnergyFlow(Shown):
    """What `modewatch.energy_flow` returns. A source sends energy out, and the rest takes it in."""

    title: str
    frequency_hz: float
    source: str | None
    """A station, or None where the data cannot tell."""
    source_terminal: str | None
    source_outside: bool | None
    """Whether the energy comes in by that terminal, so that the cause lies beyond it."""
    reason: str
    """The verdict and its grounds, in words."""
    terminals: tuple[TerminalFlow, ...]
    """Every one: the source's first, and then by the energy that they carry."""
    stations: dict[str, float]
    """Each one's share, the largest sender first. A station of entry counts with what it passes on."""
    times: Floats
    energy: Floats
    """Times × terminals: the energy since the start. Its slope is the flow."""
    unit: str

    def over_time(self) -> "pd.DataFrame":
        """The energy against time as a pandas DataFrame, with a column for each terminal."""
        curves = {terminal.name: curve for terminal, curve in zip(self.terminals, self.energy.T, strict=True)}
        return frame_of({"time": self.times} | curves).set_index("time")

    def plot(self) -> "Figure":
        """The energy against time of the terminals that carry most, beside the stations' ranking."""
        from modewatch.workbench import figures

        return figures.energy(self)

    def __repr__(self) -> str:
        return self._text()

    def _heading(self) -> str:
        return f"{self.title}. {self.reason}"

    def _columns(self) -> Columns:
        return columns_of(self.terminals, *TerminalFlow._fields)


class _Held(NamedTuple):
    """A whole stretch as the monitor's buffers would hold it."""

    buffers: SignalBuffers
    samples: Singles
    rate_hz: float
    levels: Floats


def energy_flow(
    recording: Any,
    frequency_hz: float | None = None,
    settings: Any = None,
    *,
    zone: str | None = None,
    forced: bool | None = None,
) -> EnergyFlow:
    """Where the energy of a swing comes from, over the whole of `recording`.

    Without a frequency it takes that of the gravest incident. `settings` is as for `replay`, and `zone` is
    needed where several have the recording's channels. Only a `forced` swing is put down to an exciter. By
    default the monitor is asked, where that would change the verdict.
    """
    given, chosen = as_recording(recording, settings)
    if frequency_hz is None:
        frequency_hz, zone, forced = _gravest_swing(given, chosen, zone, forced)
    if not (isinstance(frequency_hz, Real) and 0 < frequency_hz < given.rate_hz / 2):
        raise InputError(
            f"frequency_hz cannot be {frequency_hz!r}: give a number above 0 and under half the rate, "
            f"{given.rate_hz / 2:.3g}"
        )
    hz, (start_s, end_s) = float(frequency_hz), given.times[[0, -1]]
    if (end_s - start_s) * hz < HOLD_CYCLES or (end_s - start_s) * given.rate_hz > MOST_GAP * len(given):
        raise InputError(
            f"{given.name}: the energy flow at {hz:g} Hz needs {HOLD_CYCLES / hz:.3g} s or more, and no gap "
            "that is most of the stretch. Choose another"
        )
    own = _zone(given, chosen, zone)
    held = _hold(given.for_monitor(chosen), own, hz)
    signals = held.buffers.signals
    per_unit = megawatts_per_unit(signals, held.levels, own) if signals.terminals else np.zeros(0)
    terminals, factors = location.comparable(signals.terminals, per_unit)
    if not terminals or len(held.samples) < 8 * WINDOW_HOLDS:
        raise InputError(
            f"{given.name} has no terminal to take an energy flow from. That needs p, or voltage and current "
            "phasors, and an angle or a frequency. See `modewatch inspect`"
        )
    windows, edges = _windows(len(held.samples), hz, held.rate_hz)
    units = held.buffers.gain(hz, held.buffers.shows_slowly(hz)) * held.buffers.to_channel_units(hz)
    swings = np.array([phasors(held.samples[rows], hz, held.rate_hz) * units for rows in windows])
    flows = np.array([factors * location.energy_flows(terminals, row, held.levels, hz) for row in swings])
    energies = np.pi * hz * flows * np.diff(edges)[:, None] / held.rate_hz  # the mean of P dθ/dt is ω/2 times

    def verdict(forced: bool) -> location.Location:
        weights = _halves(np.nansum(np.abs(energies), axis=1))
        sums = [
            np.where(np.isnan(energies).all(axis=0), np.nan, w @ np.nan_to_num(energies)) for w in weights
        ]
        typical = [_typical(swings, terminals[_busiest(energies)].p, w * np.diff(edges)) for w in weights]
        scale = (
            np.pi * hz * len(held.samples) / held.rate_hz
        )  # back to a mean flow, beside which a push counts
        return location.verdict(
            terminals, factors, [s / scale for s in sums], typical, held.levels, hz, forced=forced
        )

    found, if_forced = verdict(False), verdict(True)
    is_exciter = if_forced.source != found.source and (
        _is_forced(given, chosen, hz) if forced is None else forced
    )
    found = if_forced if is_exciter else found
    contrast_db = _contrast_db(held, terminals[_busiest(energies)], windows, energies, hz)
    source = found.source if contrast_db >= CLEAR_DB else None
    rows, curves = _ranked(signals.terminals, terminals, energies, found, source)
    return EnergyFlow(
        title=f"Energy flow at {hz:.3g} Hz, {period(start_s, end_s)}",
        frequency_hz=hz,
        source=source.station if source else None,
        source_terminal=(source.terminal or None) if source else None,
        source_outside=source.outside if source else None,
        reason=_reason(found, contrast_db, bool(is_exciter)),
        terminals=rows,
        stations=dict(found.stations),
        times=start_s + edges / held.rate_hz,
        energy=curves,
        unit="MW·rad" if np.isfinite(per_unit[terminals[0].p]) else "unit not known",
    )


def _gravest_swing(
    recording: ShownRecording, settings: Settings, zone: str | None, forced: bool | None
) -> tuple[float, str, bool]:
    swings = [
        own for own in replay(recording, settings).incidents if own.frequency_hz and zone in (None, own.zone)
    ]
    if not swings:
        raise InputError(f"{recording.name} has no incident with a swing. Give the frequency to look at")
    gravest = min(swings, key=lambda own: (own.severity, own.since - (own.ended or recording.times[-1])))
    is_forced = gravest.kind == "forced_oscillation" if forced is None else forced
    return gravest.frequency_hz or 0, gravest.zone, is_forced


def _is_forced(recording: ShownRecording, settings: Settings, frequency_hz: float) -> bool:
    return any(
        incident.kind == "forced_oscillation" and nearness(incident.frequency_hz or 0, frequency_hz)
        for incident in replay(recording, settings).incidents
    )


def _zone(recording: ShownRecording, settings: Settings, name: str | None) -> ZoneSettings:
    channels = next(recording.for_monitor(settings)).channels
    zones = {own: zone for own, zone in settings.zones.items() if matching(channels, zone.channels)}
    if name not in zones and (name is not None or len(zones) != 1):
        remedy = f"Name one of the zones {', '.join(zones)}" if zones else "Mend the zones' `channels`"
        raise InputError(f"{recording.name}: an energy flow is of one zone that has its channels. {remedy}")
    return zones[name or next(iter(zones))]


def _hold(blocks: Iterable[Block], zone: ZoneSettings, frequency_hz: float) -> _Held:
    intake, buffers = Intake(), SignalBuffers()
    pieces: list[tuple[tuple[str, ...], Singles, Floats]] = []
    for block in in_slices(blocks, STEP_ROWS):
        for run in intake.push(block.columns(matching(block.channels, zone.channels))):
            slow, fast = buffers.extend(run, MIN_SLOW_S)
            ring, new = (buffers.slow, slow) if buffers.shows_slowly(frequency_hz) else (buffers.full, fast)
            rows = np.full(
                (new, len(buffers.signals.names)), np.nan, np.float32
            )  # a gap can outlast the ring
            rows[new - min(new, ring.rows) :] = ring.last(min(new, ring.rows))
            pieces.append((buffers.signals.names, rows, buffers.levels.copy()))
    if not pieces:
        raise InputError("the stretch is too short to tell its rate. Choose a longer one")
    names = buffers.signals.names
    samples = np.concatenate([carry(rows, own, names) for own, rows, _ in pieces])
    levels = usual_levels(np.array([carry(levels, own, names) for own, _, levels in pieces]))
    return _Held(buffers, samples, buffers.stretch(frequency_hz, 0).rate_hz, levels)


def _windows(count: int, frequency_hz: float, rate_hz: float) -> tuple[list[slice], Floats]:
    """Their rows, and the edges of the time that each stands for. They shrink towards the stretch's ends."""
    longest = min(WINDOW_HOLDS * hold_s(frequency_hz) * rate_hz, count / 2)
    shortest = min(longest, max(SHORTEST_SHARE * longest, HOLD_CYCLES / frequency_hz * rate_hz))
    steps = 1 + round(STEPS_A_WINDOW * (count - shortest) / longest)
    middles = np.linspace(shortest / 2, count - shortest / 2, steps)
    halves = np.minimum(longest / 2, np.minimum(middles, count - middles))
    edges = np.concatenate([[0], (middles[1:] + middles[:-1]) / 2, [count]])
    return [
        slice(round(at - half), round(at + half)) for at, half in zip(middles, halves, strict=True)
    ], edges


def _halves(sizes: Floats) -> list[Floats]:
    """Each window's part in the whole, and in each half of the energy. Quiet time so has no say."""
    first = np.clip((sizes.sum() / 2 - sizes.cumsum() + sizes) / np.maximum(sizes, 1e-300), 0, 1)
    return [np.ones(len(sizes)), first, 1 - first]


def _busiest(energies: Floats) -> int:
    return int(np.abs(np.nansum(energies, axis=0)).argmax())


def _typical(swings: Complexes, reference: int, weights: Floats) -> Complexes:
    """One phasor a signal: the part of its swing that keeps step with the reference signal's."""
    lead, weights = np.nan_to_num(swings[:, reference]), weights / max(weights.sum(), 1e-300)
    typical = (weights * lead.conj()) @ np.nan_to_num(swings) / np.sqrt(weights @ np.abs(lead) ** 2 + 1e-300)
    return np.where(np.isnan(swings).all(axis=0), np.nan, typical)


def _contrast_db(held: _Held, terminal: Terminal, windows: list[slice], energies: Floats, hz: float) -> float:
    """How far the swing in that terminal's power stands over the spectrum beside it, while energy flows."""
    powers = [place for place in (terminal.p, terminal.q) if place >= 0]
    contrasts = [
        probe(Stretch(held.samples[rows, powers], held.rate_hz, 1), hz).contrast_db for rows in windows
    ]
    weights = np.nansum(np.abs(energies), axis=1) + 1e-300
    return float(np.average(np.nan_to_num(contrasts), axis=0, weights=weights).max())


def _ranked(
    every: list[Terminal],
    used: list[Terminal],
    energies: Floats,
    found: location.Location,
    source: location.EnergySource | None,
) -> tuple[tuple[TerminalFlow, ...], Floats]:
    curves = np.vstack([np.zeros(len(used)), np.nancumsum(energies, axis=0)])
    places = {terminal[:2]: at for at, terminal in enumerate(used)}

    def flows() -> Iterator[tuple[TerminalFlow, Floats]]:
        for station, name, share in found.terminals:
            role = "sends out" if share > 0 else "takes in"
            if source and source[:2] == (station, name):
                role = "entry" if source.outside else "source"
            elif source and source.outside and source.station == station and share > 0:
                role = "passes on"
            curve = curves[:, places[station, name]]
            yield TerminalFlow(station, name, float(curve[-1]), share, role), curve
        known = {entry[:2] for entry in found.terminals}
        for terminal in every:
            if terminal[:2] not in known:
                yield TerminalFlow(*terminal[:2], np.nan, np.nan, "no data"), np.full(len(curves), np.nan)

    ranked = sorted(flows(), key=lambda own: own[0].role not in ("entry", "source"))
    return tuple(flow for flow, _ in ranked), np.column_stack([curve for _, curve in ranked])


def _reason(found: location.Location, contrast_db: float, is_exciter: bool) -> str:
    source, shares = found.source, dict(found.stations)
    if contrast_db < CLEAR_DB:
        return (
            "No source is named, since no swing stands clear of the noise here: it has "
            f"{contrast_db:z.0f} dB over the spectrum beside it, and needs {CLEAR_DB:.0f}."
        )
    if len(shares) < 2:
        return "No source is named, since that takes the powers of two stations."
    if source is None:
        (first, sends), (second, next_sends), (last, takes) = *found.stations[:2], found.stations[-1]
        return (
            f"No source is named. {first} sends out the most ({sends:z.2f}), then {second} "
            f"({next_sends:z.2f}), and {last} takes in the most ({-takes:z.2f}). A source must lead clearly "
            "throughout, send out much of what the others take in, and not be a load that only follows its "
            "voltage."
        )
    by = f" by {source.terminal}" if source.terminal else ""
    if is_exciter:
        return (
            f"The source is the exciter of {source.station}: its voltage swings the most, and it alone "
            "pushes that swing with reactive power. Loads that follow the voltage blur the energy flow."
        )
    if source.outside:
        inflow = -min(share for _, _, share in found.terminals)
        others = max(abs(share) for station, _, share in found.terminals if station != source.station)
        return (
            f"The energy enters at {source.station}{by}, so the cause lies beyond that terminal. "
            f"{source.station} passes on {shares[source.station] / inflow:.0%} of it, and no other station's "
            f"terminal carries over {others / inflow:.0%}."
        )
    second, next_sends = next(entry for entry in found.stations if entry[0] != source.station)
    rest = (
        f"The next, {second}, sends {next_sends / shares[source.station]:.0%} of that"
        if next_sends > 0
        else "All others take it in"
    )
    return f"The source is {source.station}, which sends out the most{', chiefly' * bool(by)}{by}. {rest}."
