"""Makes whoever keeps giving wrong passwords or tokens wait."""

import math
import time
from collections import deque
from collections.abc import Callable
from ipaddress import ip_network

FREE_FAILURES = 5  # for one name from one address: room for a slip of the fingers
FREE_NAMES = 20  # from one address, which behind a proxy is a whole control room's
FIRST_WAIT_S, LONGEST_WAIT_S = 2.0, 300.0  # it doubles with each further failure
FORGET_S = 3600.0  # after the last failure
MOST_REMEMBERED = 10_000
MOST_RECORDED_A_MINUTE = 60  # or guesses from many addresses could fill the disk


class Failures:
    """Counts by key. Past `free` of them, each brings a longer wait."""

    def __init__(self, free: int) -> None:
        self._free = free
        self._counts: dict[object, tuple[int, float]] = {}  # how many and the last one's time, oldest first

    def count(self, key: object, now_s: float) -> int:
        count, last_s = self._counts.get(key, (0, now_s))
        return count if now_s - last_s < FORGET_S else 0

    def wait_s(self, key: object, now_s: float) -> float:
        if (doublings := self.count(key, now_s) - self._free) < 0:
            return 0.0
        doublings = min(doublings, math.ceil(math.log2(LONGEST_WAIT_S / FIRST_WAIT_S)))
        return max(0.0, self._counts[key][1] + min(FIRST_WAIT_S * 2**doublings, LONGEST_WAIT_S) - now_s)

    def add(self, key: object, now_s: float) -> None:
        count = self.count(key, now_s)
        self.forget(key)
        self._counts[key] = count + 1, now_s
        if len(self._counts) > MOST_REMEMBERED:
            self.forget(next(iter(self._counts)))

    def forget(self, key: object) -> None:
        self._counts.pop(key, None)


class Guesses:
    """A name is slowed only for the address that failed, so nobody elsewhere can lock an operator out.

    An address is slowed as a whole only by failing with many names. A display that keeps sending one old
    password therefore does not hold up the others behind the same proxy.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._by_name, self._by_address = Failures(FREE_FAILURES), Failures(FREE_NAMES)
        self._recorded_s: deque[float] = deque(maxlen=MOST_RECORDED_A_MINUTE)
        self._unrecorded = 0

    def wait_s(self, address: str, name: str | None) -> float:
        site, now_s = _site(address), self._clock()
        return max(self._by_name.wait_s((site, name), now_s), self._by_address.wait_s(site, now_s))

    def failed(self, address: str, name: str | None) -> None:
        site, now_s = _site(address), self._clock()
        if not self._by_name.count((site, name), now_s):
            self._by_address.add(site, now_s)
        self._by_name.add((site, name), now_s)

    def succeeded(self, address: str, name: str) -> None:
        self._by_name.forget((_site(address), name))

    def take_record(self) -> int | None:
        """None if too many failures have just been recorded. Else how many were left out before this one."""
        now_s = self._clock()
        if len(self._recorded_s) == MOST_RECORDED_A_MINUTE and now_s - self._recorded_s[0] < 60:
            self._unrecorded += 1
            return None
        self._recorded_s.append(now_s)
        left_out, self._unrecorded = self._unrecorded, 0
        return left_out


def _site(address: str) -> object:
    """One IPv6 host can use every address of its /64."""
    return ip_network(f"{address.partition('%')[0]}/64", strict=False) if ":" in address else address
