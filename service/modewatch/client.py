"""For a subscriber that acts on mode phasors, such as a damping controller.

It is a measurement feed, and not certified protection. examples/pod/controller.py shows its use.
"""

import asyncio
import cmath
import logging
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Literal

import aiomqtt
from pydantic import ValidationError

from modewatch.egress.topics import topic
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.errors import InputError
from modewatch.model.messages import Phasors
from modewatch.model.settings.source import Credentials

__all__ = ["Credentials", "Feed", "Reading", "subscribe"]

_log = logging.getLogger(__name__)
_CLOCK_DRIFT = 1e-3  # how much faster than the data's the subscriber's clock may run
_RETRY_S = 0.5
_MOST_REPORTED = 1000  # missing modes that are remembered, so that each is logged once


@dataclass(frozen=True)
class Reading:
    """A mode at the moment that was asked for."""

    phasor: complex
    """Its real part is what the mode adds to the reference channel."""
    frequency_hz: float
    reference: str
    age_s: float
    """How old the snapshot behind it is."""


class Feed:
    """One zone's newest phasors. It has no socket: `subscribe`, or any MQTT client, calls `receive`."""

    def __init__(self, max_age_s: float = 0.25, clock: Callable[[], float] = time.monotonic) -> None:
        self.connected = False
        """Whether `subscribe` is listening at the broker."""
        self.missed = 0
        """Snapshots that the sequence numbers skipped."""
        self.refused = 0
        """Messages that were unreadable or out of order."""
        self.time: float | None = None
        """The newest snapshot's stamp."""
        self._max_age_s, self._clock = max_age_s, clock
        self._newest: Phasors | None = None
        self._withdrawn: set[str] = set()
        self._reported: deque[str] = deque(maxlen=_MOST_REPORTED)
        self._arrived_s = -math.inf
        self._quickest_s = math.inf  # the least difference seen between arrival and stamp
        self._news = asyncio.Event()

    def receive(self, payload: bytes | str) -> None:
        now_s, last = self._clock(), self._newest
        try:
            message = Phasors.model_validate_json(payload)
        except ValidationError:
            message = None
        if message is None or not math.isfinite(message.time) or self._is_late(message, now_s):
            self.refused += 1
        elif last is not None and message.time == last.time:
            # The service says the last snapshot again to withdraw it. That never makes it younger.
            self._withdrawn |= {phasor.id for phasor in message.phasors if not phasor.valid}
            self._news.set()
        else:
            self._take(message, now_s)

    def read(self, mode: str, ahead_s: float = 0.0) -> Reading | None:
        """The mode's phasor, turned on to the present and `ahead_s` further.

        None means let go: the feed has stopped, is late, lacks the mode or calls it invalid. `state` tells
        which. The first time that a live feed lacks the mode, a warning is logged, as its name may be wrong.
        """
        reading = self._reading(mode, ahead_s)
        if reading is None and mode not in self._reported and self.state(mode) == "no_such_mode":
            self._reported.append(mode)
            _log.warning("The feed is live, but has no mode %r. It has: %s.", mode, self._modes() or "none")
        return reading

    def state(self, mode: str) -> Literal["live", "invalid", "no_such_mode", "dead"]:
        """Why `read` gives what it does. Only a feed that is not dead can tell that it lacks a mode."""
        if not self._age_s() <= self._max_age_s:
            return "dead"
        if mode not in self._modes():
            return "no_such_mode"
        return "invalid" if self._reading(mode, 0.0) is None else "live"

    async def wait(self, timeout_s: float) -> bool:
        """Until the next message. False if none came in that time."""
        self._news.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._news.wait()
        return self._news.is_set()

    def _modes(self) -> list[str]:
        return [phasor.id for phasor in self._newest.phasors] if self._newest else []

    def _reading(self, mode: str, ahead_s: float) -> Reading | None:
        age_s = self._age_s()
        if self._newest is None or not age_s <= self._max_age_s or mode in self._withdrawn:
            return None
        for phasor in self._newest.phasors:
            angle = math.radians(phasor.angle_deg) + 2 * math.pi * phasor.frequency_hz * (age_s + ahead_s)
            if phasor.id == mode and phasor.valid and math.isfinite(phasor.amplitude + angle):
                return Reading(
                    cmath.rect(phasor.amplitude, angle), phasor.frequency_hz, phasor.reference, age_s
                )
        return None

    def _take(self, message: Phasors, now_s: float) -> None:
        last, self._withdrawn = self._newest, set()
        if last is None or message.time < last.time or message.sequence <= last.sequence:
            self._quickest_s = now_s - message.time  # a new run of the service, or a clock set back
        else:
            self.missed += message.sequence - last.sequence - 1
            allowed_s = self._quickest_s + _CLOCK_DRIFT * (now_s - self._arrived_s)
            self._quickest_s = min(allowed_s, now_s - message.time)
        self._newest, self._arrived_s, self.time = message, now_s, message.time
        self._news.set()

    def _is_late(self, message: Phasors, now_s: float) -> bool:
        """Only while the newest is still of use, so that one wild stamp cannot shut out what follows."""
        last = self._newest
        return last is not None and message.time < last.time and now_s - self._arrived_s <= self._max_age_s

    def _age_s(self) -> float:
        if self._newest is None or self._newest.age_s is None or not self._newest.age_s >= 0:
            return math.inf  # a replay has no age
        # A message that was held up in the broker still states the age at which it left the service.
        held_s = self._arrived_s - self._newest.time - self._quickest_s
        return max(self._newest.age_s, held_s) + self._clock() - self._arrived_s


@asynccontextmanager
async def subscribe(
    url: str, zone: str = "default", *, feed: Feed | None = None, credentials: Credentials | None = None
) -> AsyncIterator[Feed]:
    """Keeps a feed fed from the broker at `mqtt://host:1883` or `mqtts://host:8883`, and reconnects."""
    feed, link = feed or Feed(), MqttLink(url, credentials)
    if link.topic:
        raise InputError(f"{link.url}: a broker's URL has no topic. Take it out, and name the zone")
    task = asyncio.create_task(_listen(link, topic(zone, "phasors"), feed))
    try:
        yield feed
    finally:
        task.cancel()
        await asyncio.wait([task])


async def _listen(link: MqttLink, phasors_topic: str, feed: Feed) -> None:
    told = False
    while True:
        try:
            async with link.connect() as client:
                await client.subscribe(phasors_topic)
                feed.connected, told = True, False
                async for message in client.messages:
                    if not message.retain:  # nothing says how long a retained one has lain there
                        feed.receive(message.payload)
        except (aiomqtt.MqttError, OSError) as error:
            if not told:
                _log.warning("No phasors from %s: %s.", link.url, link.explain(error))
            told = True
        finally:
            feed.connected = False
        await asyncio.sleep(_RETRY_S)
