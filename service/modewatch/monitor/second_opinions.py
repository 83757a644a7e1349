"""What a zone's `own_estimators` say of its modes. They add to `estimates`, and decide nothing."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Future

import numpy as np

from modewatch.estimators import own
from modewatch.estimators.following import pair
from modewatch.estimators.own_process import EstimatorProcess
from modewatch.estimators.poles import damping_pct, frequency_hz
from modewatch.estimators.preparing import bridged, detrended
from modewatch.model.block import Complexes, Floats
from modewatch.model.messages import Estimate, Message, Mode, Modes, Notice
from modewatch.modes.estimates import MAX_DAMPING_PCT
from modewatch.modes.tracker import COAST_S
from modewatch.oscillations.narrowband import reach_hz

FIRST_REST_S, LONGEST_REST_S = 60.0, 3600.0  # after a failure, doubled by each further one


class SecondOpinion:
    """One estimator. Times are the data's."""

    def __init__(self, name: str, *, waits: bool) -> None:
        """A replay `waits` for each answer, so that its messages do not depend on the machine's speed."""
        own.check_installed(name)
        self._name, self._waits, self._process = name, waits, EstimatorProcess(name)
        self._answer: Future[Complexes | str] | None = None
        self._estimates: list[Estimate] = []
        self._answered_at = self._failed_at = -math.inf
        self._rest_s = 0.0

    def ask(self, window: Floats, rate_hz: float, time: float) -> None:
        """`window` is what the zone's own estimators have just been fitted to, with NaN in its gaps."""
        known = np.flatnonzero(np.isfinite(window).all(axis=1))
        if self._answer is None and len(known) > 1 and not 0 <= time - self._failed_at < self._rest_s:
            series = detrended(bridged(window[known[0] : known[-1] + 1]))
            self._answer = self._process.ask(series / np.maximum(series.std(axis=0), 1e-300), rate_hz)

    def added_to(self, messages: Sequence[Message]) -> Iterator[Message]:
        for message in messages:
            if not isinstance(message, Modes):
                yield message
                continue
            notice = self._collect(message)
            is_fresh = 0 <= message.time - self._answered_at <= COAST_S
            yield message.model_copy(update={"modes": self._beside(message.modes)}) if is_fresh else message
            yield from [notice] if notice else []

    def _collect(self, now: Modes) -> Notice | None:
        """A notice tells of the first failure in a row."""
        if self._answer is None or not (self._waits or self._answer.done()):
            return None
        poles, self._answer = self._answer.result(), None
        if isinstance(poles, str):
            is_first, self._failed_at, self._estimates = not self._rest_s, now.time, []
            self._rest_s = min(2 * self._rest_s or FIRST_REST_S, LONGEST_REST_S)
            text = f"The estimator {self._name} has failed ({poles}); the zone goes on, and tries it again."
            notice = Notice(
                zone=now.zone, time=now.time, kind="estimator_failed", frequency_hz=None, text=text
            )
            return notice if is_first else None
        self._answered_at, self._rest_s = now.time, 0.0
        self._estimates = [
            Estimate(frequency_hz=round(hz, 4), damping_pct=round(damping, 2))
            for hz, damping in zip(frequency_hz(poles).tolist(), damping_pct(poles).tolist(), strict=True)
            if abs(damping) <= MAX_DAMPING_PCT
        ]
        return None

    def _beside(self, modes: list[Mode]) -> list[Mode]:
        targets_hz = [mode.frequency_hz for mode in modes]
        nearest = pair(targets_hz, self._estimates, math.inf)
        return [
            mode.model_copy(update={"estimates": mode.estimates | {self._name: estimate}})
            if estimate and abs(estimate.frequency_hz - mode.frequency_hz) <= reach_hz(mode.frequency_hz)
            else mode
            for mode, estimate in zip(modes, nearest, strict=True)
        ]
