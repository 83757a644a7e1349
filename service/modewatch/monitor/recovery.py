"""What a zone does when its analysis raises: it logs the cause, says that it is blind, and starts again."""

import logging
from collections.abc import Callable

from modewatch.advice.adviser import Adviser
from modewatch.monitor.analysis import Analysis, Findings
from modewatch.monitor.state import MonitorState

log = logging.getLogger(__name__)

# Within one window, the first failure forgets nothing. These forget more, as the cause may lie there.
FORGET_ESTIMATES, FORGET_SAMPLES = 2, 3


def attempt(work: Callable[[], Findings], zone: str, failures: int) -> Findings | None:
    """None if the work raises. Only the first few `failures` of a window are logged, to spare the disk."""
    try:
        return work()
    except Exception:
        if failures < FORGET_SAMPLES:
            log.exception("The analysis of zone %r failed. The zone is blind until it runs again.", zone)
        return None


def recover(state: MonitorState, time: float, window_s: float) -> None:
    """After a failure at `time`. The alarms in force stand until the data confirms them or has long not."""
    state.failures = [*state.failures, time][:FORGET_SAMPLES]
    state.data_loss.fail()
    state.fit_next()
    if len(state.failures) < FORGET_ESTIMATES:
        return
    state.analysis = _anew(state.analysis, keep_samples=len(state.failures) < FORGET_SAMPLES)
    in_force = state.alarms.alarms
    state.alarms.standing = [own for own in state.alarms.standing if own.alarm.kind == "data_loss"]
    state.alarms.inherit(in_force, window_s)
    state.conditions, state.estimating = [], False
    for activity in state.phasors.tracked.values():
        activity.follow([])


def _anew(failed: Analysis, keep_samples: bool) -> Analysis:
    """Ids go on counting, so that a controller never gets another mode under an id that it knows."""
    analysis = Analysis()
    analysis.watch.tracker.count = failed.watch.tracker.count
    analysis.oscillations.count = failed.oscillations.count
    analysis.adviser = Adviser(failed.adviser.lessons)  # months of work
    if keep_samples:
        analysis.buffers, analysis.disturbances = failed.buffers, failed.disturbances
    return analysis
