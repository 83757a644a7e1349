"""Tells whether the broker passes our messages on.

An acknowledgement does not show it: Mosquitto also acknowledges what its access list denies. So the
publisher subscribes to its own topics, and a message counts as delivered when it has come back.
"""

import logging
import time
import zlib
from collections import deque
from typing import NamedTuple

from modewatch.egress.topics import EVENTS
from modewatch.model.messages import Message
from modewatch.model.service_status import ServiceStatus

log = logging.getLogger(__name__)

CHECK_S = 0.25
RETURN_CHECKS = 8  # how long after its acknowledgement a message may come back. A stall of ours counts as one
EVENT_SHOWN_S = (
    600.0  # a lost event is shown for so long, as no later one may come to show that all is well again
)
DENIED = (
    "the broker has not passed on our {} messages, so they are probably denied. Its access list must let us "
    "write and read modewatch/v1/#, and its limit of size must not be under broker.max_message_kb"
)
TOO_LARGE = "our {} messages cannot be cut down to the size that the broker takes. Raise its limit"


class Receipt(NamedTuple):
    """A message that has yet to come back."""

    topic: str
    checksum: int
    kind: tuple[str, str]  # its zone and its type
    message: Message | None  # None for a presence


class Receipts:
    """Keeps `undelivered` and `broker_problem` of the service's status true while there is a connection."""

    def __init__(self, service: ServiceStatus, url: str) -> None:
        self._service, self._url = service, url
        self._awaited: dict[tuple[str, int], Receipt] = {}
        self._due: deque[tuple[int, Receipt]] = deque()
        self._checks = 0
        self._failing: dict[tuple[str, str], tuple[str, float]] = {}  # by zone and type: why, and when

    def expect(self, topic: str, payload: bytes, message: Message | None) -> Receipt:
        kind = (message.zone, message.type) if message else ("", "presence")
        receipt = Receipt(topic, zlib.crc32(payload), kind, message)
        self._awaited[receipt[:2]] = receipt
        return receipt

    def acknowledged(self, receipt: Receipt) -> None:
        self._due.append((self._checks + RETURN_CHECKS, receipt))

    @property
    def failing(self) -> list[tuple[str, str]]:
        return list(self._failing)

    def came_back(self, topic: str, payload: bytes) -> Receipt | None:
        """None unless it is a message of ours that was awaited."""
        return self._awaited.pop((topic, zlib.crc32(payload)), None)

    def delivered(self, kind: tuple[str, str]) -> bool:
        """Whether such messages were being lost until now."""
        was_failing = self._failing.pop(kind, None) is not None
        if was_failing:
            self.show()
        return was_failing

    def too_large(self, message: Message) -> None:
        self._fail((message.zone, message.type), TOO_LARGE)

    def check(self) -> None:
        """Call it every CHECK_S."""
        self._checks += 1
        now_s = time.monotonic()
        while self._due and self._due[0][0] <= self._checks:
            _, receipt = self._due.popleft()
            if self._awaited.get(receipt[:2]) is receipt:
                del self._awaited[receipt[:2]]
                self._fail(receipt.kind, DENIED)
        for (zone, type), (_, failed_s) in list(self._failing.items()):
            if (zone and zone not in self._service.zones) or (
                type in EVENTS and now_s - failed_s > EVENT_SHOWN_S
            ):
                self.delivered((zone, type))

    def connection_ended(self) -> None:
        self._awaited.clear()
        self._due.clear()

    def show(self) -> None:
        types: dict[str, set[str]] = {}
        for (_, type), (cause, _) in self._failing.items():
            types.setdefault(cause, set()).add(type)
        problem = ". Also, ".join(cause.format(", ".join(sorted(types[cause]))) for cause in sorted(types))
        undelivered, before = set().union(*types.values()), self._service.undelivered
        if undelivered - before:
            log.error("Messages are lost at %s: %s.", self._url, problem)
        elif before and not undelivered:
            log.info("The broker at %s passes our messages on again.", self._url)
        self._service.undelivered, self._service.broker_problem = undelivered, problem

    def _fail(self, kind: tuple[str, str], cause: str) -> None:
        if kind[1] not in ("alarm", "incident", "presence"):  # those are sent again
            self._service.dropped[kind[1]] += 1
        is_new = kind not in self._failing
        self._failing[kind] = cause, time.monotonic()
        if is_new:
            self.show()
