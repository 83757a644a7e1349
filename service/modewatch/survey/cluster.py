"""A Dask cluster to work on: local processes on loopback, or one that is running."""

import logging
import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

import dask
from distributed import Client, LocalCluster

from modewatch.model.errors import InputError

_CONNECT_S = 10
_LOCAL = {
    # Dask always opens an HTTP port. Without routes it serves nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    # Its watch on itself would take a few per cent of a core from the workers.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@asynccontextmanager
async def connect(workers: int, scheduler: str | None) -> AsyncIterator[Client]:
    logging.getLogger("distributed").setLevel(logging.ERROR)  # it tells of every connection
    async with AsyncExitStack() as stack:
        target = scheduler or await _local_cluster(workers, stack)
        try:
            client = await stack.enter_async_context(
                Client(
                    target, asynchronous=True, set_as_default=False, timeout=_CONNECT_S if scheduler else 120
                )
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}). Give its address like tcp://host:8786"
            ) from None
        yield client


async def _local_cluster(workers: int, stack: AsyncExitStack) -> LocalCluster:
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="modewatch-", ignore_cleanup_errors=True))
    stack.enter_context(dask.config.set({**_LOCAL, "temporary-directory": folder}))
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        # A task's memory is bounded, and its results go to disk: there is nothing for Dask to spill.
        memory_limit=0,
        env={"POLARS_MAX_THREADS": "1"},
        silence_logs=logging.CRITICAL,
        asynchronous=True,
    )
    return await stack.enter_async_context(cluster)
