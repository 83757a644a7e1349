"""Waiting for a condition, with patience enough for a loaded machine."""

import asyncio


async def until(check, timeout_s=60):
    """The first true answer of a plain function."""
    async with asyncio.timeout(timeout_s):
        while not (answer := check()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return answer
