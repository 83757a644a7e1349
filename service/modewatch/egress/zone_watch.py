"""What an output needs to know beside a zone's messages: whether they still hold, and the data's time."""

import time

from modewatch.model.messages import Mode, Modes
from modewatch.model.service_status import ServiceStatus, ZoneView
from modewatch.model.settings.zone import ZoneSettings

MODES_STALE_S = 20.0  # four updates missed, by either clock


class ZoneWatch:
    """It judges by the wall clock too, since a zone that no member of a cluster serves says nothing."""

    def __init__(self, zone: str, settings: ZoneSettings, service: ServiceStatus) -> None:
        self._zone, self._settings, self._service = zone, settings, service
        self._modes: Modes | None = None
        self._modes_came_s = 0.0
        self._stamp: tuple[float, float] | None = None  # on the data's clock, and when it came

    @property
    def view(self) -> ZoneView:
        return self._service.zones.get(self._zone) or ZoneView()

    @property
    def is_blind(self) -> bool:
        view = self.view
        if view.status is None or (silent_s := view.silent_s) is None:
            return True
        return view.status.state == "blind" or silent_s > self._settings.data_loss_s

    def named_modes(self) -> dict[str, Mode]:
        """Those of the last update, unless it is stale."""
        view, now_s = self.view, time.monotonic()
        if view.modes is not self._modes:
            self._modes, self._modes_came_s = view.modes, now_s
        if view.modes is None or view.status is None or self.is_blind:
            return {}
        if max(now_s - self._modes_came_s, view.status.time - view.modes.time) > MODES_STALE_S:
            return {}
        return {mode.name: mode for mode in view.modes.modes if mode.name}

    def set_clock(self, data_time: float) -> None:
        self._stamp = data_time, time.monotonic()

    def now(self) -> float:
        """The data's clock, run on since it was last set. Before any data it is the host's."""
        return self._stamp[0] + time.monotonic() - self._stamp[1] if self._stamp else time.time()
