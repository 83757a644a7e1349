"""Every method by name. Nothing heavy is imported until one is used.

A method is a module of the same name under ringdown/, ambient/ or spectra/, and a line here. A mode
estimator's module has `fit(samples, rate_hz, **options) -> Poles`, a spectrum's has `density`.
"""

from collections.abc import Callable, Collection
from importlib import import_module
from typing import Any

from modewatch.model.errors import InputError

# The first of each family is its default.
RINGDOWN = (
    "varpro",
    "prony",
    "prony_filter",
    "improved_prony",
    "robust_prony",
    "esprit",
    "robust_esprit",
    "era",
    "dmd",
    "peaks",
)

LIVE = "subspace_dmd"  # the monitor's own ambient estimator, in modes/ambient.py
PROBING = "probing"  # the one method that takes a known input

# The other ambient methods, each with its error in damping as a multiple of the statistical limit, which
# sets its intervals. `python -m benchmarks.methods` shows how often they then cover the truth.
EFFICIENCY = {
    "rrls": 2.0,
    "ssi": 1.6,
    "mar": 1.8,
    "yule_walker": 1.8,
    "half_power": 3.0,
    "next_era": 1.8,
    "rd_itd": 2.2,
    "rd_esprit": 2.2,
    "wavelet_rd_esprit": 2.2,
    "sparse_rd_esprit": 2.2,
}
AMBIENT = (LIVE, *EFFICIENCY)

SPECTRA = ("welch", "multitaper", "yule_walker", "stft")
PREFILTERS = ("emd",)


def check_name(method: str, names: Collection[str], what: str = "method") -> None:
    if method not in names:
        raise InputError(f"there is no {what} {method!r} here: choose one of {', '.join(names)}")


def mode_estimator(method: str) -> Callable[..., Any]:
    check_name(method, (*RINGDOWN, *AMBIENT))
    family = "ringdown" if method in RINGDOWN else "ambient"
    return import_module(f"modewatch.estimators.{family}.{method}").fit


def spectral_estimator(method: str) -> Callable[..., Any]:
    check_name(method, SPECTRA)
    return import_module(f"modewatch.estimators.spectra.{method}").density
