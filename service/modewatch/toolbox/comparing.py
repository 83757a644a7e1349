"""Several methods on one recording, each on the stretch that suits it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from modewatch.estimators import methods, own
from modewatch.estimators.checking import Signals, options_of
from modewatch.estimators.mode import FittedMode
from modewatch.estimators.results import FittedModes
from modewatch.estimators.ringdown.finding import FIT_S, find_ringdown
from modewatch.estimators.spectra.analysis import Spectrum, spectrum_of
from modewatch.model.errors import InputError
from modewatch.toolbox.running import LONGEST_RINGDOWN_S, choose, default_method, find_modes

ALL = "all"
NAMES = (
    *dict.fromkeys([*methods.RINGDOWN, *methods.AMBIENT, *methods.SPECTRA]),
    methods.PROBING,
    *own.installed(),
    ALL,
)
AMBIENT_TOO_S = 300.0  # a recording this long has more to tell than its ringdown
SAME_MODE_SHARE = 0.05  # of the frequency


class Opinion(NamedTuple):
    stretch: Signals
    modes: FittedModes
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Comparison:
    signals: Signals
    opinions: list[Opinion]
    spectra: list[Spectrum]
    notes: list[str]

    @property
    def main(self) -> Opinion | None:
        """The first method that found a mode."""
        return next((opinion for opinion in self.opinions if opinion.modes), None)

    def side_by_side(self) -> list[list[tuple[FittedModes, FittedMode]]]:
        """For each mode, by frequency, what the methods that found it say."""
        groups: list[list[tuple[FittedModes, FittedMode]]] = []
        for _, found, _ in self.opinions:
            gaps = [
                (abs(mode.frequency_hz / _frequency_hz(group) - 1), place, index)
                for place, mode in enumerate(found)
                for index, group in enumerate(groups)
            ]
            homes: dict[int, int] = {}
            for gap, place, index in sorted(gaps):
                if gap <= SAME_MODE_SHARE and place not in homes and index not in homes.values():
                    homes[place] = index
                    groups[index].append((found, found[place]))
            groups += [[(found, mode)] for place, mode in enumerate(found) if place not in homes]
        return sorted(groups, key=_frequency_hz)


def _frequency_hz(group: list[tuple[FittedModes, FittedMode]]) -> float:
    return float(np.median([mode.frequency_hz for _, mode in group]))


def ringdown_stretch(signals: Signals, start_given: bool, end_given: bool) -> tuple[Signals | None, bool]:
    """Where to run a ringdown method, and whether that kind is the default."""
    if start_given:
        stretch = signals if end_given else signals.rows(0, round(FIT_S * signals.rate_hz))
        return stretch, default_method(signals) in methods.RINGDOWN
    if found := find_ringdown(signals.values, signals.rate_hz):
        return signals.rows(found.start, found.stop), True
    return (signals, True) if signals.duration_s <= LONGEST_RINGDOWN_S else (None, False)


def compare(
    signals: Signals,
    names: Sequence[str],
    ringdown: tuple[Signals | None, bool],
    shared: Mapping[str, Any],
    options: Mapping[str, Any],
    on_progress: Callable[[float], None],
) -> Comparison:
    """`shared` goes to every mode estimator, and each of `options` to the methods that have it."""
    swing, rings = ringdown
    families = [methods.RINGDOWN] * rings + [tuple(methods.AMBIENT)] * (
        not rings or signals.duration_s >= AMBIENT_TOO_S
    )
    if signals.inputs is not None:  # the other methods can take the edge of the probe's band for a mode
        families = [(methods.PROBING,)]
    every = [name for family in families for name in family]
    chosen = [method for name in names for method in (every if name == ALL else [name])]
    chosen = list(dict.fromkeys(chosen or [family[0] for family in families]))
    choices = {
        name: choose(name, swing if swing and rings else signals) for name in chosen if _finds_modes(name)
    }
    functions = {
        name: choices[name].function if name in choices else methods.spectral_estimator(name)
        for name in chosen
    }
    given = _options_by_method(functions, options)
    result, refusals = Comparison(signals, [], [], []), []
    for done, name in enumerate(chosen):
        on_progress(done / len(chosen))
        stretch = swing if name in choices and choices[name].family == "ringdown" else signals
        try:
            if stretch is None:
                raise InputError(f"{name} fits a ringdown, and none was found: give one with --from and --to")
            if name in choices:
                settings = {**shared, **given[name]}
                result.opinions.append(
                    Opinion(stretch, find_modes(stretch, choices[name], **settings), settings)
                )
            else:
                result.spectra.append(spectrum_of(stretch, name, **given[name]))
        except InputError as error:
            refusals.append(str(error))
    if len(refusals) == len(chosen):
        raise InputError(refusals[0])
    result.notes.extend(
        dict.fromkeys([*refusals, *(note for opinion in result.opinions for note in opinion.modes.notes)])
    )
    return result


def _finds_modes(name: str) -> bool:
    return name in methods.AMBIENT or name not in methods.SPECTRA


def _options_by_method(
    functions: Mapping[str, Callable[..., Any]], options: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """A user's own estimator takes none here, since their types are not known."""
    known = {
        name: {} if name in own.installed() else options_of(function) for name, function in functions.items()
    }
    offered = sorted({option for taken in known.values() for option in taken})
    if unknown := [option for option in options if option not in offered]:
        raise InputError(
            f"no chosen method has the option {unknown[0]!r}: they take {', '.join(offered) or 'none'}"
        )
    return {
        name: {key: value for key, value in options.items() if key in taken} for name, taken in known.items()
    }
