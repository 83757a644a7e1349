"""Runs the streaming estimators on what is left once disturbances and forced lines are taken out."""

import numpy as np

from modewatch.conditioning.history import History
from modewatch.detection.line import Line
from modewatch.detection.removal import remove
from modewatch.estimators.streaming.rrls import RrlsBank
from modewatch.estimators.streaming.sliding_dmd import SlidingDmd
from modewatch.model.block import Floats
from modewatch.model.settings.zone import ZoneSettings
from modewatch.tracking.components import Components, usable
from modewatch.tracking.sightings import Sighting, sightings

LAGS = 10  # 2 s of past and of future
RRLS_COMPONENTS = 4  # as a witness; alone it takes them all
RRLS_ORDERS = (4, 5, 6)
RRLS_ALONE_ORDERS = (4, 5, 6, 7, 8)
OUTLIER_SIGMAS = 6.0
FIRST_S = 45.0  # of samples, before the first fit
ALIVE_S = 5.0
RENEW_S = 600.0  # how often the components are worked out afresh; at first, whenever the data has doubled
STARVED_GAPS = 15  # in a minute: few stretches are then long enough to fit

Span = tuple[float, float]


class Ambient:
    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        """The signals that shapes are given for."""
        self.columns = np.zeros(0, np.int64)
        self.components: Components | None = None
        self.mixed = self.cleaned = np.zeros((0, 0))
        """The components over the window: as they are, and without the lines as of the last fit."""
        self.dmd: SlidingDmd | None = None
        self.rrls: RrlsBank | None = None
        self.unfed = 0  # rows that wait for their lines to be taken out
        self.built_for: tuple[object, ...] = ()
        self.renew_s = 0.0
        self.starved = False

    def extend(self, history: History, spans: list[Span], lines: list[Line]) -> None:
        """Takes the history's new rows."""
        if self.components is None or self.built_for[:2] != (history.signals.names, history.slow_hz):
            self.components = None
            return
        new = min(history.new_slow, len(self.mixed))
        rows = self.components.of(_masked(history.slow.last(new)[:, self.columns], history, spans))
        self.unfed += new
        if not lines:
            self._feed(rows)
        self.mixed = np.concatenate([self.mixed[new:], rows])
        self.cleaned = self.cleaned if lines else self.mixed

    def fit(
        self, history: History, spans: list[Span], lines: list[Line], settings: ZoneSettings
    ) -> list[Sighting] | None:
        """None while there is too little to go by."""
        window = history.slow.last(round(settings.window_s * history.slow_hz))
        known = np.isfinite(window)
        alive = known[-round(ALIVE_S * history.slow_hz) :].sum(axis=0) > 0
        columns, used = usable(known.sum(axis=0) / len(known), alive, history)
        recent = known[-round(60 * history.slow_hz) :, used]
        self.starved = bool(len(used)) and np.median((recent[:-1] > recent[1:]).sum(axis=0)) >= STARVED_GAPS
        if not len(used) or known[:, used[0]].sum() < FIRST_S * history.slow_hz:
            return None
        wanted = (
            *(history.signals.names, history.slow_hz, len(window), tuple(settings.estimators)),
            *(
                columns.tolist(),
                used.tolist(),
                [(line.id, len(line.harmonics)) for line in lines],
                spans[-1:],
            ),
        )
        if self.components is None or wanted != self.built_for or history.clock_s >= self.renew_s:
            self.built_for, self.columns = wanted, columns
            self.renew_s = history.clock_s + min(known[:, used[0]].sum() / history.slow_hz, RENEW_S)
            self._build(
                _masked(window[:, columns], history, spans), np.isin(columns, used), history, lines, settings
            )
        elif lines:
            self.cleaned = _without(lines, _masked(self.mixed, history, spans), history)
            self._refeed(self.cleaned, min(self.unfed, len(self.cleaned)))
        if self.components is None or self.rrls is None:
            return None
        estimators = {"dmd": self.dmd, "rrls": self.rrls if "rrls" in settings.estimators else None}
        models = {name: own.poles(history.slow_hz) for name, own in estimators.items() if own}
        if not next(iter(models.values())):
            return None
        loadings = (self.components.loadings / np.maximum(self.components.scales, 1e-300))[
            :, self.components.used
        ]
        return sightings(models, self.components.count, np.nan_to_num(loadings))

    def _build(
        self, samples: Floats, used: np.ndarray, history: History, lines: list[Line], settings: ZoneSettings
    ) -> None:
        self.names = tuple(history.signals.names[column] for column in self.columns)
        cleaned = _without(lines, samples, history)
        components = Components(cleaned, used)
        self.components = components if components.count else None
        if not components.count:
            return
        self.mixed, self.cleaned = components.of(samples), components.of(cleaned)
        if "dmd" in settings.estimators:
            self.dmd = SlidingDmd(components.count, LAGS, len(samples))
            self.rrls = RrlsBank(min(components.count, RRLS_COMPONENTS), RRLS_ORDERS, len(samples) / 2)
        else:
            self.dmd, self.rrls = None, RrlsBank(components.count, RRLS_ALONE_ORDERS, len(samples) / 2)
        self._refeed(self.cleaned, len(samples))
        self.mixed[np.isnan(self.cleaned)] = np.nan

    def _feed(self, rows: Floats) -> None:
        self._screen(rows)
        if self.dmd:
            self.dmd.update(rows)

    def _refeed(self, window: Floats, new: int) -> None:
        self._screen(window[len(window) - new :])
        if self.dmd:
            self.dmd.rebuild(window)

    def _screen(self, rows: Floats) -> None:
        """Blanks the rows that RRLS is most surprised by."""
        assert self.rrls
        rows[self.rrls.update(rows[:, : self.rrls.weights.shape[1]]) > OUTLIER_SIGMAS] = np.nan
        self.unfed = 0


def _masked(samples: np.ndarray, history: History, spans: list[Span]) -> Floats:
    """A copy of rows that end where the slow ring does, with those in the spans blank."""
    samples = samples.astype(float)
    for span in spans:
        first, last = (len(samples) - round((history.clock_s - time_s) * history.slow_hz) for time_s in span)
        samples[max(first, 0) : max(last, 0)] = np.nan
    return samples


def _without(lines: list[Line], samples: Floats, history: History) -> Floats:
    samples = samples.copy()
    for line in sorted(lines, key=lambda line: -line.contrast_db):
        remove(line, samples, history)
    return samples
