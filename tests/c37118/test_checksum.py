import numpy as np
import pytest

from modewatch.c37118.checksum import is_intact
from modewatch.c37118.frames import seal


@pytest.mark.parametrize("size", [*range(14, 23), 6514, 65533])
def test_a_sealed_frame_is_intact_until_any_bit_flips(size):
    rng = np.random.default_rng(size)
    frame = seal(rng.bytes(size))
    assert is_intact(frame)
    for at in [*range(16), *range(-16, 0)]:
        damaged = bytearray(frame)
        damaged[at] ^= 1 << rng.integers(8)
        assert not is_intact(bytes(damaged))
