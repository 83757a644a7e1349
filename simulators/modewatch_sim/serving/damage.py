"""What goes wrong with frames on their way."""

import random
from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Damage:
    """The share of frames that each fault hits."""

    corrupt: float = 0.0
    """One bit is flipped."""
    split: float = 0.0
    """It goes in two pieces."""
    doubled: float = 0.0
    reordered: float = 0.0
    """It comes after the next one."""
    seed: int = 0
    _held: list[bytes] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self._rng = random.Random(self.seed)

    def apply(self, frames: Iterable[bytes]) -> list[bytes]:
        """The pieces to send, in order."""
        sent = []
        for frame in frames:
            pieces = self._spoil(frame)
            if not self._held and self._hits(self.reordered):
                self._held = pieces
            else:
                sent += pieces + self._held
                self._held = []
        return sent

    def _spoil(self, frame: bytes) -> list[bytes]:
        if self._hits(self.corrupt):
            flipped = bytearray(frame)
            flipped[self._rng.randrange(len(frame))] ^= 1 << self._rng.randrange(8)
            frame = bytes(flipped)
        pieces = [frame]
        if self._hits(self.split):
            cut = self._rng.randrange(1, len(frame))
            pieces = [frame[:cut], frame[cut:]]
        return pieces * (1 + self._hits(self.doubled))

    def _hits(self, share: float) -> bool:
        return share > 0 and self._rng.random() < share
