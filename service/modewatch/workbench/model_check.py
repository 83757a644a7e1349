"""Measured modes beside a planning model's."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from modewatch.model.errors import InputError
from modewatch.recordings.model_table import model_modes, of_eigenvalues, read_model
from modewatch.toolbox.measured import as_fitted
from modewatch.toolbox.planning import ModelMode, ModePair, pair_with_model
from modewatch.web.report.table import Table
from modewatch.web.report.wording import interval
from modewatch.workbench.showing import Columns, Listing, columns_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMS = (
    "give the path of a CSV table, a frame like it, complex eigenvalues in 1/s, rows of frequency_hz and "
    "damping_pct, or objects with those two attributes"
)


class ModelCheck(Listing[ModePair]):
    """What `modewatch.compare` returns: pairs by frequency, and the modes that have no partner."""

    def __init__(self, pairs: Sequence[ModePair], notes: Sequence[str], channels: tuple[str, ...]) -> None:
        super().__init__(pairs)
        self.notes, self.channels = tuple(notes), channels

    def plot(self) -> "Figure":
        """Both sets of modes by frequency and damping, and each pair's shapes."""
        from modewatch.workbench import figures

        return figures.model_check(self)

    def _heading(self) -> str:
        both = [pair for pair in self if pair.measured and pair.model]
        agreeing = sum(pair.verdict == "agrees" for pair in both)
        return (
            f"Paired modes: {len(both)}. The model's damping lies in the measured interval for {agreeing}. "
            f"Without a partner: {len(self) - len(both)}."
        )

    def _columns(self) -> Columns:
        def difference(pair: ModePair, name: str) -> float | None:
            measured, model, _ = pair
            return getattr(model, name) - getattr(measured, name) if measured and model else None

        return columns_of(
            self,
            name=lambda pair: pair.model and pair.model.name,
            frequency_hz=lambda pair: pair.measured and pair.measured.frequency_hz,
            frequency_low_hz=lambda pair: pair.measured and pair.measured.frequency_ci_hz[0],
            frequency_high_hz=lambda pair: pair.measured and pair.measured.frequency_ci_hz[1],
            model_hz=lambda pair: pair.model and pair.model.frequency_hz,
            difference_hz=lambda pair: difference(pair, "frequency_hz"),
            damping_pct=lambda pair: pair.measured and pair.measured.damping_pct,
            damping_low_pct=lambda pair: pair.measured and pair.measured.damping_ci_pct[0],
            damping_high_pct=lambda pair: pair.measured and pair.measured.damping_ci_pct[1],
            model_pct=lambda pair: pair.model and pair.model.damping_pct,
            difference_pct=lambda pair: difference(pair, "damping_pct"),
        ) | columns_of(self, "shape_agreement", "verdict")

    def _brief(self) -> Columns:
        table = model_table(self)
        return {name: [row[at] for row in table.rows] for at, name in enumerate(table.header)}


def model_table(check: ModelCheck) -> Table:
    """For a notebook, the terminal and the report. A difference is the model's less the measured."""
    rows = []
    for pair in check:
        measured, model = pair.measured, pair.model
        hz = damping = ""
        if measured and model:
            hz = f" ({model.frequency_hz - measured.frequency_hz:+z.3f})"
            damping = f" ({model.damping_pct - measured.damping_pct:+z.1f})"
        rows.append(
            (
                model.name if model else "",
                f"{measured.frequency_hz:.3f} ({interval(measured.frequency_ci_hz, 3)})" if measured else "",
                f"{model.frequency_hz:.3f}{hz}" if model else "",
                f"{measured.damping_pct:z.1f} ({interval(measured.damping_ci_pct)})" if measured else "",
                f"{model.damping_pct:z.1f}{damping}" if model else "",
                "" if pair.shape_agreement is None else f"{pair.shape_agreement:.2f}",
                pair.verdict,
            )
        )
    return Table(("name", "measured Hz", "model Hz", "measured %", "model %", "shapes", "damping"), rows)


def compare(modes: Any, model_modes: Any, shapes: Any = None) -> ModelCheck:
    """Pairs measured modes with a planning model's, by frequency, shape and damping.

    `modes` is what `estimate` or `pool` returns, a study's modes, or a ringdown. `model_modes` is the path of
    a CSV table, a frame like it, complex eigenvalues in 1/s, rows of frequency and damping, or objects with
    `frequency_hz`, `damping_pct` and perhaps `shape`. For an array, `shapes` is modes × the measured
    channels, or a mapping from each station or channel to its part in every mode.
    """
    measured = as_fitted(modes)
    model = _model(model_modes, shapes, measured.channels)
    return ModelCheck(*pair_with_model(measured, model), measured.channels)


def _model(given: Any, shapes: Any, channels: tuple[str, ...]) -> list[ModelMode]:
    if isinstance(given, str | os.PathLike):
        return read_model(Path(given))
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        names = list(getattr(given, "columns", given))
        cells = zip(
            *(["" if cell is None else str(cell) for cell in given[name]] for name in names), strict=False
        )
        return model_modes([(0, [str(name) for name in names]), *enumerate(cells, 1)])
    if (
        isinstance(given, tuple)
        and len(given) == 2
        and (isinstance(given[1], Mapping) or np.ndim(given[1]) == 2)
    ):
        given, shapes = given
    if isinstance(given, Sequence) and given and all(hasattr(mode, "damping_pct") for mode in given):
        return _from_objects(given, channels)
    try:
        poles = np.asarray(given)
    except ValueError:
        poles = np.zeros(())
    if (
        poles.dtype.kind in "iuf"
        and poles.ndim == 2
        and poles.shape[1] == 2
        and np.all(np.abs(poles[:, 1]) < 100)
    ):
        poles = 2 * np.pi * poles[:, 0] * (1j - poles[:, 1] / np.sqrt(1e4 - poles[:, 1] ** 2))
    if poles.dtype.kind != "c" or poles.ndim != 1 or not np.isfinite(poles).all():
        raise InputError(f"a model's modes cannot be {given!r:.60}: {_FORMS}")
    return of_eigenvalues(poles.tolist(), _shapes(shapes, len(poles), channels))


def _from_objects(modes: Sequence[Any], channels: tuple[str, ...]) -> list[ModelMode]:
    if all(hasattr(mode, "damping_ci_pct") for mode in modes):  # another measurement
        other = as_fitted(modes)
        modes, channels = other, other.channels
    model = []
    for mode in modes:
        shape = getattr(mode, "shape", {})
        shape = dict(shape) if isinstance(shape, Mapping) else _shapes([shape], 1, channels)[0]
        model.append(
            ModelMode(float(mode.frequency_hz), float(mode.damping_pct), shape, getattr(mode, "name", ""))
        )
    return model


def _shapes(shapes: Any, count: int, channels: tuple[str, ...]) -> list[dict[str, complex]]:
    if shapes is None:
        return [{}] * count
    is_named = isinstance(shapes, Mapping) or hasattr(shapes, "columns")
    names = list(getattr(shapes, "columns", shapes)) if is_named else list(channels)
    try:
        table = (
            np.array([shapes[name] for name in names], complex).T if is_named else np.asarray(shapes, complex)
        )
    except (TypeError, ValueError):
        table = np.zeros(())
    if table.shape != (count, len(names)) or not np.isfinite(table).all():
        raise InputError(
            f"the shapes must be numbers, as {count} modes × {len(names)} channels, or as a mapping from "
            f"each station to {count} numbers"
        )
    return [dict(zip(map(str, names), row, strict=True)) for row in table.tolist()]
