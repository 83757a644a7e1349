"""Takes every recording through its steps: cut, survey the stretches, mend the cuts, join.

Each step leaves its result in the job's folder and is skipped if that is there, so a survey resumes by
being run again. Dask places the tasks, and repeats those of a worker that dies.
"""

import asyncio
import errno
import logging
import os
import shutil
from collections.abc import Callable, Coroutine, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker

from modewatch.model.errors import InputError
from modewatch.survey import levers
from modewatch.survey.chunks import Plan, cut, plan_path
from modewatch.survey.cluster import connect
from modewatch.survey.findings import SurveyFindings, load_modes
from modewatch.survey.job import Job
from modewatch.survey.joining import agree, join
from modewatch.survey.stretch import survey_stretch

log = logging.getLogger(__name__)

_OPEN_A_THREAD = 2  # recordings at once: keeps every worker busy, and bounds the scratch space
_CUT_SHARE = 0.1  # of a recording's work, for the progress bar


async def survey(
    jobs: Sequence[Job], workers: int, scheduler: str | None, on_progress: Callable[[float], None]
) -> dict[str, str]:
    """Returns the cause for each recording that could not be surveyed."""
    waiting = [job for job in jobs if SurveyFindings.load(job.result) is None]
    if len(waiting) < len(jobs):
        log.info("%d of %d recordings were surveyed before", len(jobs) - len(waiting), len(jobs))
    if not waiting:
        return {}
    async with connect(workers, scheduler) as client:
        driver = _Driver(client, sum(job.size for job in waiting), on_progress)
        await driver.check_workers(waiting[0].folder.parent)
        # The largest first, so that no worker is left alone with one at the end.
        queue = iter(sorted(waiting, key=lambda job: -job.size))
        lanes = _OPEN_A_THREAD * sum((await client.nthreads()).values())
        await _together([driver.work_through(queue) for _ in range(lanes)])
    return dict(sorted(driver.failures.items()))


async def _together(work: Sequence[Coroutine[Any, Any, None]]) -> None:
    """The first error ends the rest, and is raised as itself."""
    try:
        async with asyncio.TaskGroup() as group:
            for task in work:
                group.create_task(task)
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


class _Driver:
    def __init__(self, client: Client, size: int, on_progress: Callable[[float], None]) -> None:
        self.failures: dict[str, str] = {}
        self._client, self._size, self._on_progress = client, size, on_progress
        self._done = 0.0

    async def check_workers(self, progress: Path) -> None:
        if not await self._client.nthreads():
            log.info("waiting for the scheduler to get a worker")
            await self._client.wait_for_workers(1)  # type: ignore[misc, func-returns-value]
        if not all((await self._client.run(os.path.isdir, str(progress))).values()):
            raise InputError(
                f"a worker cannot see {progress}. Put --out on storage that all have at that path"
            )

    async def work_through(self, queue: Iterator[Job]) -> None:
        for job in queue:
            try:
                await self._survey(job)
            except Exception as error:
                self.failures[job.name] = self._cause(job, error)
                log.warning("passing over %s: %s", job.name, self.failures[job.name])
                self._size -= job.size - 1
                shutil.rmtree(job.folder, ignore_errors=True)

    def _cause(self, job: Job, error: Exception) -> str:
        """Trouble that is not the recording's own ends the survey."""
        if isinstance(error, OSError) and error.errno in (
            errno.ENOSPC,
            errno.EDQUOT,
            errno.EROFS,
            errno.EACCES,
        ):
            raise InputError(
                f"cannot write {job.folder}: {error.strerror}. Mend that, and run again to resume"
            )
        if self._client.status != "running" or isinstance(error, CancelledError):
            raise InputError("lost the Dask scheduler. Run again to resume")
        if isinstance(error, InputError):
            return str(error).removeprefix(f"{job.path}: ").removeprefix(f"{job.name}: ")
        if isinstance(error, KilledWorker):
            return "every worker that tried it died. Give them more memory"
        return f"modewatch failed on it ({error!r}). Replay it to see where"

    async def _survey(self, job: Job) -> None:
        try:
            plan = Plan.model_validate_json(plan_path(job).read_bytes())
        except (OSError, ValueError):
            plan = await self._run(cut, job)
        self._advance(job.size * _CUT_SHARE)
        await _together([self._stretch(job, plan, number) for number in range(len(plan.stretches))])
        stretches = [_findings(job, 0)]
        for number in range(1, len(plan.stretches)):
            later = _findings(job, number)
            if not (later.resumed or agree(stretches[-1].closing, later.opening)):
                await self._run(survey_stretch, job, plan, number, True)
            stretches.append(_findings(job, number))
        findings, modes = join([(found, load_modes(job.stretch(at))) for at, found in enumerate(stretches)])
        levers.save(job.result, levers.joined(levers.load(job.stretch(at)) for at in range(len(stretches))))
        findings.model_copy(update={"notes": plan.notes}).save(job.result, modes)
        shutil.rmtree(job.scratch, ignore_errors=True)

    async def _stretch(self, job: Job, plan: Plan, number: int) -> None:
        if SurveyFindings.load(job.stretch(number)) is None:
            await self._run(survey_stretch, job, plan, number)
        self._advance(job.size * (1 - _CUT_SHARE) / len(plan.stretches))

    async def _run(self, task: Callable[..., Any], *arguments: object) -> Any:
        # In a partial, so that Dask does not search the arguments for its own objects.
        future = self._client.submit(partial(task, *arguments), pure=False)
        try:
            return await future
        finally:
            future.release()

    def _advance(self, size: float) -> None:
        self._done += size
        self._on_progress(min(1.0, self._done / self._size))


def _findings(job: Job, number: int) -> SurveyFindings:
    if findings := SurveyFindings.load(job.stretch(number)):
        return findings
    raise InputError(f"the result of stretch {number + 1} is not in {job.scratch}. Run again")
