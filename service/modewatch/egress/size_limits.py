"""Finds out how large a message a broker takes. MQTT 3.1.1 cannot ask: the broker just hangs up."""

import logging
import math
import time

log = logging.getLogger(__name__)

SOON_S = 2.0  # a broker that hangs up later than this after a message had another reason
SHRINK = 0.6  # the next size to try, beside one that was refused
REFUSED_S = 300.0  # what cannot be cut down is tried again after this
# A message this near to a refused size is not tried: sizes vary by a few bytes, and each try costs the
# connection. An alarm or an incident is worth that.
NEAR, WORTH_A_TRY = 0.9, ("alarm", "incident")


class SizeLimits:
    """A type of message gets a lower limit once the broker has hung up on it twice in a row.

    The suspect is the largest message of the connection, unless an acknowledgement shows that the broker
    has read past it. Each type has its own limit, so that a wrong guess cannot cost the others anything.
    """

    def __init__(self, configured_bytes: float) -> None:
        self._configured_bytes = configured_bytes
        self._learned: dict[str, float] = {}
        self._refused: dict[str, tuple[float, float]] = {}  # by type: the size, and when
        self._suspected: set[str] = set()
        self._largest = ("", 0, 0.0)  # of this connection: its type, its size and when it was written
        self._taken_bytes = 0

    def of(self, type: str) -> float:
        """The size to cut a message down to."""
        return self._learned.get(type, self._configured_bytes)

    def refuses(self, type: str, size: int) -> bool:
        refused_bytes, refused_s = self._refused.get(type, (math.inf, 0.0))
        return size > self._configured_bytes or (
            size >= refused_bytes and time.monotonic() - refused_s < REFUSED_S
        )

    def writing(self, type: str, size: int) -> tuple[str, int]:
        """Gives what an acknowledgement of this message would prove, for `taken`."""
        if size > self._largest[1]:
            self._largest = type, size, time.monotonic()
        return self._largest[:2]

    def taken(self, proof: tuple[str, int]) -> None:
        type, size = proof
        if size > self._taken_bytes and type not in self._learned:
            self._suspected.discard(type)
        self._taken_bytes = max(self._taken_bytes, size)

    def connection_ended(self, *, hung_up: bool) -> None:
        (type, size, written_s), taken_bytes = self._largest, self._taken_bytes
        self._largest, self._taken_bytes = ("", 0, 0.0), 0
        if not hung_up or size <= taken_bytes or time.monotonic() - written_s > SOON_S:
            return
        if type in self._suspected:
            self._learned[type] = max(taken_bytes, SHRINK * size)
            least = size if type in WORTH_A_TRY else max(taken_bytes + 1, NEAR * size)
            self._refused[type] = least, time.monotonic()
            log.warning(
                "The broker hangs up on %s messages of %d bytes, so they are now cut down to %d. "
                "Raise its limit of size, or set broker.max_message_kb to it.",
                *(type, size, self._learned[type]),
            )
        self._suspected.add(type)

    def forget(self) -> None:
        """The broker is away, and may come back with another limit."""
        self._learned.clear()
        self._refused.clear()
        self._suspected.clear()
