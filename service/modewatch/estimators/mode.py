"""One mode as the toolbox reports it."""

from dataclasses import dataclass, field, replace

import numpy as np

from modewatch.model.block import Complexes, Flags, Floats

BAND_HZ = (0.1, 2.5)
"""Where electromechanical modes lie."""


@dataclass(frozen=True, eq=False)
class FittedMode:
    """A natural oscillation, with the uncertainty of its figures."""

    frequency_hz: float
    damping_pct: float
    frequency_ci_hz: tuple[float, float]
    """A 95 % interval."""
    damping_ci_pct: tuple[float, float]
    """A 95 % interval."""
    amplitude: float
    """Peak size in the shape's largest channel, in its unit: at a ringdown's start, or √2 × ambient RMS."""
    shape: Complexes = field(repr=False)
    """One number a channel. The largest is 1 at 0°, and a channel that was left out has 0."""
    participation: Floats = field(repr=False)
    """Each channel's participation factor. The largest is 1."""
    phase_deg: float | None = None
    """Of a ringdown's cosine in the shape's largest channel, at the first sample."""
    residue: Complexes | None = field(default=None, repr=False)
    """With a known input, R in R / (s - pole), in channel units over input units times seconds. One number a
    channel, or channels × inputs for several."""

    @property
    def damping_text(self) -> str:
        low, high = self.damping_ci_pct
        return f"{self.damping_pct:z.2f} % ({low:z.2f} to {high:z.2f})"

    @property
    def pole(self) -> complex:
        """The eigenvalue σ + jω, in 1/s."""
        ratio = self.damping_pct / 100
        return 2 * np.pi * self.frequency_hz * complex(-ratio / np.sqrt(1 - ratio**2), 1)


def around(centre: float, margin: float) -> tuple[float, float]:
    return float(centre - margin), float(centre + margin)


def participation(poles: Complexes, shapes: Complexes) -> Floats:
    """Right times left eigenvectors (Lund 2023, eq. 2.45 and 2.46), as poles × channels like `shapes`.

    One snapshot cannot tell a real shape from its conjugate, so each channel is stacked with itself a
    quarter of the shortest period later: as angle and speed are.
    """
    paired = poles.imag > 0
    roots = np.exp(np.concatenate([poles, poles[paired].conj()]) * np.pi / 2 / np.abs(poles).max())
    right = np.concatenate([shapes, shapes[paired].conj()]).T
    right = right / np.maximum(np.linalg.norm(right, axis=0), 1e-300)
    depth = max(2, -(-len(roots) // len(right)))
    stacked = right * roots ** np.arange(depth)[:, None, None]
    left = np.linalg.pinv(stacked.reshape(depth * len(right), len(roots)), rcond=1e-6)
    factors = np.abs((stacked * left.T.reshape(stacked.shape)).sum(axis=0)).T[: len(poles)]
    return factors / np.maximum(factors.max(axis=1, keepdims=True), 1e-300)


def over_all_channels(mode: FittedMode, usable: Flags) -> FittedMode:
    """With zeros for the channels that were left out."""
    shape, factors = np.zeros(len(usable), complex), np.zeros(len(usable))
    shape[usable], factors[usable] = mode.shape, mode.participation
    residue = None
    if mode.residue is not None:
        residue = np.zeros((len(usable), *mode.residue.shape[1:]), complex)
        residue[usable] = mode.residue
    return replace(mode, shape=shape, participation=factors, residue=residue)
