"""For tests of the embedded broker."""

import asyncio
from contextlib import asynccontextmanager

from modewatch.runtime.assembly import cancel


@asynccontextmanager
async def supervised(embedded, is_serving):
    task = asyncio.create_task(embedded.supervise(is_serving))
    try:
        yield
    finally:
        await cancel(task)  # or it would start the broker again once that is stopped
