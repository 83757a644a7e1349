"""What the subscribing process tells the service through its pipe."""

import struct
from enum import IntEnum

import numpy as np

PATIENCE_S = 30.0  # without samples, before the connection is made anew. Large metadata takes a while
HEAD = struct.Struct("<BI")  # the record's kind, and the size of what follows
ROWS_HEAD = struct.Struct("<II")  # the device's place in the last DEVICES, and how many rows follow


class RecordKind(IntEnum):
    """What follows the head is JSON, but for ROWS."""

    UNREACHED = 0  # why the publisher cannot be reached. The process tries again
    CONNECTED = 1
    DEVICES = 2  # a list of DeviceChannels, and how many signals the metadata lacks
    ROWS = 3
    COUNTS = 4  # bytes received and faults, since the last such record
    ENDED = 5  # why the connection has ended. So does the process
    DESCRIBED = 6  # the metadata has come, so the port is STTP's


def row_type(channels: int) -> np.dtype[np.void]:
    """One snapshot of one device. `flags` are STTP's own."""
    return np.dtype([("time", "<f8"), ("values", "<f8", (channels,)), ("flags", "<u4", (channels,))])
