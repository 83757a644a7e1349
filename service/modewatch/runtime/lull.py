"""The pause between two rounds of frames, where the event loop does what takes it milliseconds."""

import asyncio
import time

QUIET_S = 0.001  # without a frame, after which the rest of a round is no longer expected
FRESH_S = 0.003  # later than this after a round, the next may be near
LONGEST_WAIT_S = 0.025  # over the interval of 50 frames a second. Slower PMUs leave room enough


class Lull:
    """PMUs sample at the same instants, so their frames come in rounds."""

    def __init__(self) -> None:
        self.frame_s = 0.0
        """When a zone last had samples, on the monotonic clock."""

    async def comes(self) -> None:
        """Until a round has just ended. Where frames never pause, or none come, it soon gives up."""
        until_s = time.monotonic() + LONGEST_WAIT_S
        while (now_s := time.monotonic()) < until_s:
            since_s = now_s - self.frame_s
            if QUIET_S <= since_s <= FRESH_S or since_s > LONGEST_WAIT_S:
                return
            await asyncio.sleep(QUIET_S)
