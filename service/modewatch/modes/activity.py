"""The controller's feed: each mode's phasor at every snapshot."""

import cmath
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np

from modewatch.conditioning.intake import UniformBlock
from modewatch.conditioning.layout import carry
from modewatch.estimators.streaming.activity import ActivityFit, Offsets
from modewatch.kernels import Step, kernel, step_of
from modewatch.model.block import Complexes, Floats, Ints
from modewatch.model.channels import Channel
from modewatch.model.messages import Phasor
from modewatch.model.settings.zone import NamedMode
from modewatch.modes.estimates import agreement

WINDOW_S = 0.6
FEW_CHANNELS, LONG_WINDOW_S = 3, 4.0  # with fewer, only time can tell the modes and the drift apart
USUAL_S = 30.0  # how far back a phasor's usual size and flatness are taken
MAX_ERROR = 0.5  # of the phasor's size, or of its usual size
MAX_WIDENING = 1.6  # of that error by missing stations
MAX_FLATNESS = 0.3  # simulated phasors with true shapes stay under it, and 97 % of those half wrong are over
SAME_HZ, SAME_SHAPE = 0.1, 0.9  # two swings this alike cannot be told apart in so short a window

_MEANS = _WEIGHT, _POWER, _SQUARE = range(3)
_FIGURES = _SIZE, _ANGLE, _VALID = range(3)


@dataclass(frozen=True)
class ModeTemplate:
    """A mode or a forced oscillation whose phasor is wanted."""

    id: str
    s: complex
    channels: tuple[str, ...]
    shape: Complexes
    """In the channels' own units. NaN where it is unknown."""
    reference: str


def pinned(modes: list[NamedMode]) -> list[ModeTemplate]:
    templates = []
    for mode in modes:
        if mode.shape:
            parts = mode.shape.values()
            shape = np.array([part.magnitude * np.exp(1j * np.radians(part.angle_deg)) for part in parts])
            ratio = mode.damping_pct / 100
            s = 2 * np.pi * mode.frequency_hz * complex(-ratio / np.sqrt(1 - ratio**2), 1)
            reference = mode.reference or list(mode.shape)[int(np.argmax(np.abs(shape)))]
            templates.append(ModeTemplate(mode.name, s, tuple(mode.shape), shape, reference))
    return templates


class ModeActivity:
    """The phasors of some modes, which are fitted together."""

    def __init__(self) -> None:
        self.templates: list[ModeTemplate] = []
        self.waiting: list[ModeTemplate] | None = None  # they take over at the next snapshot
        self.channels: tuple[str, ...] = ()
        self.laid_out_for: tuple[object, ...] = ()
        self.columns = np.zeros(0, np.int64)
        self.offsets: Offsets | None = None
        self.fit: ActivityFit | None = None
        self.labels: list[tuple[str, float, str]] = []
        self.angles = np.zeros(0, bool)
        self.terms, self.gains = np.zeros(0, np.int64), np.zeros(0, complex)
        """Each template's term in the fit, and its reference's part in that."""
        self.fades, self.turns = np.zeros(0, complex), np.zeros(0)
        """What each phasor still lacks of the old shapes' one, and its turn in one snapshot, in radians."""
        self.means = np.zeros((len(_MEANS), 0), complex)
        """For each phasor z, the running means of 1, |z|² and z²."""

    @property
    def followed(self) -> list[ModeTemplate]:
        return self.templates if self.waiting is None else self.waiting

    def follow(self, templates: list[ModeTemplate]) -> None:
        self.waiting = [template for template in templates if _part(template, template.reference)]

    def renew_if_changed(self, templates: list[ModeTemplate]) -> None:
        def facts(own: list[ModeTemplate]) -> list[tuple[object, ...]]:
            return [(t.id, t.s, t.channels, t.shape.tolist(), t.reference) for t in own]

        if facts(templates) != facts(self.followed):
            self.follow(templates)

    def constants(self) -> list[object]:
        """The large parts that are replaced, but never changed."""
        return [*self.templates, *(self.waiting or []), self.channels, self.laid_out_for]

    def update(self, run: UniformBlock, window_s: float | None) -> list[list[Phasor]]:
        """The phasors of each snapshot: none for an empty one."""
        if self.waiting is not None or self.laid_out_for != (run.channels, run.rate_hz, window_s):
            self.renew(run, window_s)
        self.laid_out_for = run.channels, run.rate_hz, window_s  # the very names, which compare at once
        if self.fit is None or self.offsets is None:
            return [[]] * len(run.times)
        if run.break_s is not None:
            self.offsets = Offsets(self.offsets.groups, run.rate_hz, len(self.offsets.ring))
            self.fit.update(self.offsets.window)
        steps, figures = self.steps(run.values)
        for step in steps:
            step()
        return self.phasors(figures, run.values)

    def steps(self, values: Floats) -> tuple[list[Step], Floats]:
        """From these snapshots to the figures that they fill. They hold until a `renew` or a break."""
        assert self.fit and self.offsets
        level, rows = self.offsets.step(values, self.columns)
        solve, fitted = self.fit.step(rows)
        fading, share = 1 - 1 / len(self.offsets.ring), 1 / (USUAL_S * self.offsets.rate_hz)
        figures = np.empty((len(values), len(self.labels), len(_FIGURES)))
        state = (self.terms, self.gains, self.fades, self.turns, self.means)
        return [level, solve, step_of(_publish, *fitted, *state, fading, share, figures)], figures

    def phasors(self, figures: Floats, values: Floats) -> list[list[Phasor]]:
        rows = []
        for row, found in enumerate(figures.tolist()):
            phasors, has_valid = [], False
            for (id, hz, reference), (size, angle, valid) in zip(self.labels, found, strict=True):
                has_valid |= valid > 0
                phasors.append(
                    Phasor(
                        id=id,
                        frequency_hz=hz,
                        reference=reference,
                        amplitude=size,
                        angle_deg=angle,
                        valid=valid > 0,
                    )
                )
            rows.append(phasors if has_valid or np.isfinite(values[row]).any() else [])
        return rows

    def renew(self, run: UniformBlock, window_s: float | None) -> None:
        """Fits what it is to follow to snapshots like these. `update` does that when it must."""
        ids = [template.id for template in self.templates]
        before = self._refitted() + self.fades
        self.templates, self.waiting = self.followed, None
        self.labels = [(t.id, round(t.s.imag / (2 * np.pi), 4), t.reference) for t in self.templates]
        known = (
            t.channels if np.isfinite(t.shape).all() else compress(t.channels, t.shape == t.shape)
            for t in self.templates
        )
        names = tuple(dict.fromkeys(chain.from_iterable(known)))
        self._lay_out(names, run, window_s)
        new = [template.id for template in self.templates]
        self.fit = self._fitted(run.rate_hz)
        self.fades = carry(before, ids, new) - self._refitted()
        self.fades[np.isnan(self.fades)] = 0
        self.turns = np.array([template.s.imag for template in self.templates]) / run.rate_hz
        self.means = np.ascontiguousarray(carry(self.means, ids, new, 0.0))

    def _lay_out(self, names: tuple[str, ...], run: UniformBlock, window_s: float | None) -> None:
        layout = (run.channels, run.rate_hz, window_s)
        if (names, layout) == (self.channels, self.laid_out_for):
            return
        places = {name: index for index, name in enumerate(run.channels)}
        self.columns = np.array([places.get(name, -1) for name in names], np.int64)
        seconds = window_s or (WINDOW_S if len(names) >= FEW_CHANNELS else LONG_WINDOW_S)
        quantities = np.array([Channel.parse(name).quantity for name in names], str)
        groups = np.unique(quantities, return_inverse=True)[1]
        self.angles = quantities == "va"
        old, self.offsets = self.offsets, Offsets(groups, run.rate_hz, max(round(seconds * run.rate_hz), 3))
        if old and old.rate_hz == run.rate_hz and len(old.ring) == len(self.offsets.ring):
            self.offsets.take_over(old, self.channels, names)
        self.channels, self.laid_out_for = names, layout

    def _fitted(self, rate_hz: float) -> ActivityFit | None:
        if not self.templates or self.offsets is None:
            self.terms, self.gains = np.zeros(0, np.int64), np.zeros(0, complex)
            return None
        s = np.array([template.s for template in self.templates])
        shapes = np.array(
            [carry(t.shape, t.channels, self.channels) / _part(t, t.reference) for t in self.templates]
        )
        shapes = np.where(np.isnan(shapes), 0, shapes)
        weights = np.where(self.angles, s.imag.mean() / 360, 1)  # from a swing in degrees to the same in Hz
        alike = agreement(shapes * weights, shapes * weights) > SAME_SHAPE
        firsts = np.argmax(alike & (np.abs(s.imag[:, None] - s.imag) < 2 * np.pi * SAME_HZ), axis=1)
        own, self.terms = np.unique(firsts, return_inverse=True)
        self.gains = np.array(
            [
                shapes[first, self.channels.index(t.reference)]
                for first, t in zip(firsts, self.templates, strict=True)
            ]
        )
        seen = self.offsets.seen(s[own], shapes[own])
        return ActivityFit(s[own], seen, self.offsets.groups, weights, rate_hz, len(self.offsets.ring))

    def _refitted(self) -> Complexes:
        """Fits the window anew, and gives each template's phasor at its end, NaN where it is not sure."""
        if self.fit is None or self.offsets is None:
            return np.zeros(0, complex)
        z, _, widening = self.fit.update(self.offsets.window)
        return np.where(widening[-1] < MAX_WIDENING, z[-1], np.nan)[self.terms] * self.gains


def _part(template: ModeTemplate, channel: str) -> complex:
    value = template.shape.item(template.channels.index(channel)) if channel in template.channels else 0
    return 0 if cmath.isnan(value) else value


@kernel(
    "c16[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], c16[::1], c16[::1], f8[::1], c16[:, ::1], f8, f8, "
    "f8[:, :, ::1]",
    brief=True,
)
def _publish(
    z: Complexes,
    errors: Floats,
    widening: Floats,
    terms: Ints,
    gains: Complexes,
    fades: Complexes,
    turns: Floats,
    means: Complexes,
    fading: float,
    step: float,
    figures: Floats,
) -> None:
    """Fills in each template's size, angle and validity at each snapshot.

    A wrong shape can spoil a phasor and still leave the fit's residual small. But a mode's phasor z goes
    round in circles, and what leaks into it flattens them: |mean z²| / mean |z|² is 0 for a circle, and 1
    for a line.
    """
    for k in range(len(z)):
        for template in range(len(terms)):
            term, turn = terms[template], turns[template]
            own = figures[k, template]
            own[_SIZE], own[_ANGLE], own[_VALID] = 0, 0, 0
            fades[template] *= fading * np.exp(1j * turn)
            phasor = z[k, term] * gains[template] + fades[template]
            if not np.isfinite(widening[k, term] + abs(phasor)):
                continue
            size = own[_SIZE] = abs(phasor)
            own[_ANGLE] = np.degrees(np.arctan2(phasor.imag, phasor.real))
            if widening[k, term] >= MAX_WIDENING:
                continue
            means[_WEIGHT, template] += step * (1 - means[_WEIGHT, template])
            means[_POWER, template] += step * (size**2 - means[_POWER, template])
            means[_SQUARE, template] += step * (phasor**2 - means[_SQUARE, template])
            power = means[_POWER, template].real
            scale = max(size, np.sqrt(power / means[_WEIGHT, template].real))
            fits = errors[k, term] * abs(gains[template]) < MAX_ERROR * scale
            unfinished = step * size**2 / turn  # the most that a part of a circle adds, as after a jolt
            is_round = abs(means[_SQUARE, template]) - unfinished < MAX_FLATNESS * power
            own[_VALID] = 1.0 if fits and is_round else 0.0
