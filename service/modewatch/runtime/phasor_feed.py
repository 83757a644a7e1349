"""What a controller hears of one zone: each snapshot's phasors with their age, and a last word."""

import logging
import time
from collections.abc import Callable
from typing import Protocol

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.model.messages import Phasors
from modewatch.model.service_status import ZoneView
from modewatch.model.settings.zone import ZoneSettings
from modewatch.monitor.phasors import invalid
from modewatch.runtime.analysis import wire
from modewatch.runtime.freshness import STALE_S
from modewatch.runtime.phasor_path import PhasorPath

log = logging.getLogger(__name__)

LOG_EVERY_S = 300.0


class Ages(Protocol):
    """Tells how old a snapshot is. See `Freshness`."""

    def arrive(self, newest: float, now_s: float, host_time: float) -> None: ...
    def age_s(self, time: float, now_s: float) -> float: ...


class PhasorFeed:
    """A path that fails is replaced. It then has pinned modes at once, and the others from the next fit."""

    def __init__(
        self,
        zone: str,
        settings: ZoneSettings,
        view: ZoneView,
        ages: Ages,
        emit: Callable[[list[Phasors]], None],
    ) -> None:
        self.path = PhasorPath(settings)
        self.age_s = 0.0
        """Of the newest snapshot, as it came."""
        self._zone, self._settings, self._view, self._ages, self._emit = zone, settings, view, ages, emit
        self._offered: Phasors | None = None  # the newest phasors, until they are called stale
        self._log_again_s = 0.0

    def configure(self, settings: ZoneSettings) -> None:
        self._settings = settings
        self.path.configure(settings)

    def follow(self, guidance: object) -> None:
        """As it has come from the analysis."""
        try:
            self.path.follow(wire.rebuilt(guidance))
        except Exception:
            self._start_again()

    def offer(self, block: Block, is_lent: bool, now_s: float) -> None:
        """See `PhasorPath.feed_lent`. Raises InputError for samples that no analysis could take either."""
        try:
            rows = self.path.feed_lent(block) if is_lent else self.path.feed(block)
        except InputError:
            raise
        except Exception:
            self._start_again()
            return
        if (newest := self.path.time) is None:
            return
        self._view.last_seen = newest
        self._ages.arrive(newest, now_s, time.time())
        self.age_s, messages = self._ages.age_s(newest, now_s), []
        for stamp, sequence, phasors in rows:
            age_s = self.age_s if stamp == newest else self._ages.age_s(stamp, now_s)
            if age_s > STALE_S or self.path.is_split:
                phasors = invalid(phasors)
            messages.append(
                Phasors(
                    zone=self._zone, time=stamp, sequence=sequence, age_s=round(age_s, 6), phasors=phasors
                )
            )
        if messages:
            self._offered = messages[-1]
            self._emit(messages)

    def let_go(self) -> None:
        """Tell controllers to, as no more phasors come."""
        if offered := self._offered:
            self._offered, age_s = None, self._ages.age_s(offered.time, time.monotonic())
            stale = {"age_s": round(age_s, 6), "phasors": invalid(offered.phasors)}
            self._emit([offered.model_copy(update=stale)])

    def _start_again(self) -> None:
        if time.monotonic() >= self._log_again_s:
            self._log_again_s = time.monotonic() + LOG_EVERY_S
            log.exception("The phasors of zone %r failed, and start again.", self._zone)
        self._view.failures += 1
        self.path = PhasorPath(self._settings)
