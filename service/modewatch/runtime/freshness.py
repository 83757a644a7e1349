"""How far behind the present a snapshot is, though the host's clock and the data's may differ by years."""

import math

STALE_S = 0.5  # a phasor that is older is not valid
WINDOW_S = 1.0  # a source's pace is measured over this much wall time
FAST = 1.2  # a pace above this is not jitter
STEP_SLACK = 0.1  # a pace this close to 1 is real time
DRIFT = 0.02  # how much slower than the host's the data's clock may run without falling behind
AGREE_S = 1.0  # two clocks that are this close are both taken to be right
DAY_S = 86_400.0  # a difference beyond this is another clock, and no delay


class Freshness:
    """Keeps an estimate of the present on the data's clock: the least delayed arrival, carried forward.

    What arrives behind that estimate, as after an outage, is old. A source that steadily gains on
    it, such as a simulator at fifty times real time, sets the pace instead. A delay that never
    varies cannot be told from an offset between the clocks, unless they are known to be `synced`.
    """

    def __init__(self, *, synced: bool = False) -> None:
        self._synced = synced
        self._host_offset_s = 0.0  # UNIX time less monotonic time
        self._anchor: tuple[float, float] | None = None  # data time, and monotonic time of its arrival
        self._window = (0.0, 0.0, 0.0)  # at its start: monotonic time, the present, the newest stamp
        self._gain: float | None = None  # the pace of the present over the last window
        self._pace = 1.0
        self._least_lag_s = math.inf  # in this window
        self._behind_host_s = 0.0

    def arrive(self, newest: float, now_s: float, host_time: float) -> None:
        """Samples up to the stamp `newest` came at the monotonic time `now_s`, or UNIX time `host_time`."""
        self._host_offset_s = host_time - now_s
        lag_s = self._present(now_s) - newest
        if self._anchor is None or abs(lag_s) > DAY_S:
            self._anchor, self._window = (newest, now_s), (now_s, newest, newest)
            self._gain, self._pace = None, 1.0
        elif lag_s <= 0 or self._pace > 1:
            self._anchor = newest, now_s
        self._least_lag_s = min(self._least_lag_s, self._present(now_s) - newest)
        if now_s - self._window[0] >= WINDOW_S:
            self._close_window(newest, now_s, host_time)
        # A source that starts with what it had buffered leaves only the host's clock to tell by.
        behind_s = host_time - self._present(now_s)
        unsettled = self._gain is None or self._gain > FAST
        self._behind_host_s = behind_s if unsettled and AGREE_S < behind_s < DAY_S else 0.0

    def age_s(self, time: float, now_s: float) -> float:
        if self._synced:  # a stamp from the future is as wrong as an old one
            return abs(now_s + self._host_offset_s - time)
        return max(0.0, (self._present(now_s) - time) / self._pace) + self._behind_host_s

    def _present(self, now_s: float) -> float:
        time, arrived_s = self._anchor or (0.0, now_s)
        return time + (now_s - arrived_s) * self._pace * (1 - DRIFT)

    def _close_window(self, newest: float, now_s: float, host_time: float) -> None:
        started_s, present_then, newest_then = self._window
        present = self._present(now_s)
        gain = (present - present_then) / (now_s - started_s)
        steady = min(gain, self._gain or 1.0)
        self._gain, self._pace = gain, steady if steady > FAST else 1.0
        # Behind all through, neither catching up nor falling back: the data's clock was set back,
        # unless the host's says otherwise.
        keeps_step = abs((newest - newest_then) / (now_s - started_s) - 1) < STEP_SLACK
        is_backed = abs(host_time - present) < min(AGREE_S, abs(host_time - newest))
        if keeps_step and self._least_lag_s > 0 and not is_backed:
            self._anchor = present - self._least_lag_s, now_s
        self._window, self._least_lag_s = (now_s, self._present(now_s), newest), math.inf
