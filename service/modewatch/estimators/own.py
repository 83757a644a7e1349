"""A user's own estimator: what it must do, and how an installed one is found by its name."""

from collections.abc import Callable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from modewatch.estimators.poles import Poles
from modewatch.model.block import Floats
from modewatch.model.errors import InputError

GROUP = "modewatch.estimators"
MOST_POLES = 500  # no built-in method gives more


class Estimator(Protocol):
    """Takes a few clean series, samples × components, and their rate. Returns poles σ + jω in 1/s.

    It may have an attribute `family`, "ringdown" or "ambient", which says how its data is to be prepared.
    """

    def __call__(self, samples: Floats, rate_hz: float, /) -> ArrayLike | Poles: ...


@cache
def installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def check_installed(name: str) -> None:
    if name not in installed():
        known = ", ".join(sorted(installed())) or "none"
        raise InputError(
            f"no estimator {name!r} is installed. Install the package that has it under the entry point "
            f"{GROUP}. Installed now: {known}"
        )


def load(name: str) -> Estimator:
    check_installed(name)
    try:
        return installed()[name].load()
    except Exception as error:
        raise InputError(
            f"the estimator {name!r} cannot be imported ({error!r}). Mend its package"
        ) from error


def poles_of(name: str, estimator: Callable[..., Any], samples: Floats, rate_hz: float) -> Poles:
    """Calls it on a copy, and keeps one pole of each conjugate pair."""
    answer = estimator(samples.copy(), rate_hz)
    if isinstance(answer, Poles):
        return answer
    try:
        poles = np.atleast_1d(np.asarray(answer))
    except ValueError:
        poles = np.zeros((0, 0))
    if poles.ndim != 1 or len(poles) > MOST_POLES or (len(poles) and poles.dtype.kind != "c"):
        raise InputError(
            f"{name} returned {answer!r:.60}: an estimator must return up to {MOST_POLES} complex poles in "
            "1/s, such as [-0.2 + 3.8j]. From discrete roots z, that is np.log(z + 0j) * rate_hz"
        )
    poles = poles[np.isfinite(poles)].astype(complex)
    return Poles(np.unique(poles[(poles.imag >= 0) & (poles.imag < np.pi * rate_hz * (1 - 1e-9))]))
