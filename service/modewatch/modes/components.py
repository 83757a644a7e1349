"""The few mixtures of a zone's channels that the estimators work on."""

import numpy as np

from modewatch.model.block import Flags, Floats

MISSING_SHARE = 0.05  # a large zone does without this share of its channels for a moment
MIN_ROWS = 100


class Components:
    """Principal components of the steps from sample to sample, where modes outweigh the slow wander."""

    def __init__(self, samples: Floats, used: Flags, most: int) -> None:
        """`samples` are of the channels that shapes are given for, and `used` says which to mix."""
        steps = np.diff(samples, axis=0)
        known = np.isfinite(steps)
        steps = np.where(known, steps, 0)
        self.scales = np.sqrt((steps**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
        """Each channel's usual step."""
        self.used = used & (self.scales > 0)
        scaled = steps[:, self.used] / self.scales[self.used]
        strengths, axes = _principal(scaled, most)
        self.weights = (
            axes
            / self.scales[self.used, None]
            * np.sqrt(len(scaled))
            / np.median(strengths if len(strengths) else 1)
        )

        # A channel is about the components times its loadings, whether or not it went into them.
        mixed = np.diff(self.of(samples), axis=0)
        known &= np.isfinite(mixed).all(axis=1, keepdims=True)
        mixed = np.nan_to_num(mixed)
        self.loadings = np.full((self.count, samples.shape[1]), np.nan)
        patterns: dict[bytes, list[int]] = {}
        for channel in np.flatnonzero(known.sum(axis=0) >= min(MIN_ROWS, len(steps) / 2)):
            patterns.setdefault(known[:, channel].tobytes(), []).append(int(channel))
        for channels in patterns.values():
            rows = mixed * known[:, channels[:1]]
            self.loadings[:, channels] = np.linalg.pinv(rows.T @ rows) @ rows.T @ steps[:, channels]

    @property
    def count(self) -> int:
        return self.weights.shape[1]

    def of(self, samples: Floats) -> Floats:
        used = samples[:, self.used]
        if not np.count_nonzero(missing := np.isnan(used)):
            return used @ self.weights
        mixed = np.where(missing, 0, used) @ self.weights
        mixed[missing.sum(axis=1) > MISSING_SHARE * used.shape[1]] = np.nan
        return mixed


def _principal(rows: Floats, most: int) -> tuple[Floats, Floats]:
    """The largest singular values and their axes. Subspace iteration keeps the cost linear in channels."""
    span = np.eye(rows.shape[1], min(rows.shape[1], 3 * most))
    if span.shape[1] < rows.shape[1]:
        span = np.random.default_rng(0).normal(size=span.shape)
        for _ in range(3):
            span = np.linalg.qr(rows.T @ (rows @ span))[0]
    reduced = rows @ span
    squares, axes = np.linalg.eigh(reduced.T @ reduced)
    kept = np.flatnonzero(squares > 1e-8 * squares.max(initial=0))[::-1][:most]
    return np.sqrt(squares[kept]), span @ axes[:, kept]
