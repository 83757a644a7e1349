"""The frames' CRC, eight bytes at a step. A concentrator's frame takes longer to check than to decode."""

from binascii import crc_hqx

import numpy as np
from numba import typeof, u2
from numpy.typing import NDArray

from modewatch.kernels import kernel

STEP = 8
# What a byte adds to the sum when so many others follow it within the step.
_TABLES = np.array(
    [[crc_hqx(bytes([byte, *[0] * after]), 0) for byte in range(256)] for after in range(STEP)], np.uint16
)


def is_intact(frame: bytes) -> bool:
    """The same as `frames.is_intact`, which needs no compiler."""
    return _remainder(frame, _TABLES) == 0


@kernel((typeof(b""), u2[:, ::1]), brief=True)
def _remainder(data: bytes, tables: NDArray[np.uint16]) -> int:
    crc, whole = 0xFFFF, len(data) - len(data) % STEP
    for at in range(0, whole, STEP):
        rest = 0
        for k in range(2, STEP):
            rest ^= tables[STEP - 1 - k, data[at + k]]
        crc = rest ^ tables[STEP - 1, data[at] ^ crc >> 8] ^ tables[STEP - 2, data[at + 1] ^ crc & 0xFF]
    for at in range(whole, len(data)):
        crc = (crc << 8 & 0xFFFF) ^ tables[0, data[at] ^ crc >> 8]
    return crc
