"""Takes an archive through its steps: read the files, survey the stretches, mend the cuts, join.

Each step leaves its result in the progress folder and is skipped if that is there, so a survey resumes by
being run again. Dask places the tasks, and repeats those of a worker that dies.
"""

import asyncio
import errno
import logging
import os
import shutil
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Client, KilledWorker

from modewatch.model.errors import InputError
from modewatch.survey import levers
from modewatch.survey.cluster import connect
from modewatch.survey.files import ArchiveFile, read_file, read_files
from modewatch.survey.findings import Border, SurveyFindings, load_modes
from modewatch.survey.job import Job, Method, Read, Stretch, plan
from modewatch.survey.joining import agree, join
from modewatch.survey.stretch import survey_stretch

log = logging.getLogger(__name__)

_OPEN_A_THREAD = 2  # stretches at once: keeps every worker busy, and bounds the scratch space
_READ_SHARE = 0.1  # of a file's work, for the progress bar
# Which files follow each other is known only once all are read. So much is kept from that first reading,
# and the rest is read again when its turn comes.
KEPT_BYTES = 2e9
_BATCH_FILES, _BATCH_BYTES = 10, 20e6  # a task takes Dask about as long as reading a small file


class Surveyed(NamedTuple):
    jobs: list[Job]
    failures: dict[str, str]
    """The cause for each file or recording that could not be surveyed."""


async def survey(
    paths: Sequence[Path],
    methods: Sequence[Method],
    progress: Path,
    workers: int,
    scheduler: str | None,
    on_progress: Callable[[float], None],
) -> list[Surveyed]:
    """The files by each method in turn. Workers are started only if something is left to do."""
    async with AsyncExitStack() as stack:
        clients: list[Client] = []

        async def client() -> Client:
            if not clients:
                clients.append(await stack.enter_async_context(connect(workers, scheduler)))
                await _check_workers(clients[0], progress)
            return clients[0]

        def advance(number: int, share: float) -> None:
            on_progress((number + share) / len(methods))

        return [
            await _Driver(client, partial(advance, number)).survey(paths, method, progress)
            for number, method in enumerate(methods)
        ]


async def _check_workers(client: Client, progress: Path) -> None:
    if not await client.nthreads():
        log.info("waiting for the scheduler to get a worker")
        await client.wait_for_workers(1)  # type: ignore[misc, func-returns-value]
    if not all((await client.run(os.path.isdir, str(progress))).values()):
        raise InputError(f"a worker cannot see {progress}. Put --out on storage that all have at that path")


async def _together(work: Sequence[Coroutine[Any, Any, Any]]) -> None:
    """The first error ends the rest, and is raised as itself."""
    try:
        async with asyncio.TaskGroup() as group:
            for task in work:
                group.create_task(task)
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


class _Driver:
    def __init__(
        self, connect: Callable[[], Coroutine[Any, Any, Client]], on_progress: Callable[[float], None]
    ) -> None:
        self._connect, self._on_progress = connect, on_progress
        self._failures: dict[str, str] = {}
        self._size = self._done = self._kept_bytes = 0.0
        self._users: Counter[Path] = Counter()
        """By a file's folder: the stretches that may still need its chunks."""
        self._reading: dict[Path, asyncio.Lock] = {}

    async def survey(self, paths: Sequence[Path], method: Method, progress: Path) -> Surveyed:
        files = [ArchiveFile.of(path, method.options, method.overlap_s, progress) for path in paths]
        self._size = sum(file.size for file in files)
        await self._in_lanes(self._read, _batches([file for file in files if file.contents() is None]))
        jobs = plan(_with_contents(files), method, progress)
        waiting = [job for job in jobs if SurveyFindings.load(job.result) is None]
        if len(waiting) < len(jobs):
            log.info("%d of %d recordings were surveyed before", len(jobs) - len(waiting), len(jobs))
        self._done = self._size - (1 - _READ_SHARE) * sum(job.size for job in waiting)
        # The largest first, so that no worker is left alone with one at the end.
        await self._in_lanes(self._work_on, sorted(waiting, key=lambda job: -job.size))
        for file in files:
            shutil.rmtree(file.scratch, ignore_errors=True)
        return Surveyed(jobs, dict(sorted(self._failures.items())))

    async def _in_lanes(self, work: Callable[[Any], Coroutine[Any, Any, None]], items: Sequence[Any]) -> None:
        async def lane(queue: Iterator[Any]) -> None:
            for item in queue:
                await work(item)

        if items:
            self._client = await self._connect()
            lanes, queue = _OPEN_A_THREAD * sum((await self._client.nthreads()).values()), iter(items)
            self._slots = asyncio.Semaphore(lanes)
            await _together([lane(queue) for _ in range(lanes)])

    async def _read(self, files: list[ArchiveFile]) -> None:
        try:
            errors = await self._run(read_files, files, self._kept_bytes < KEPT_BYTES)
        except Exception as error:
            if (
                isinstance(error, KilledWorker) and len(files) > 1
            ):  # one file must not take the others with it
                return await _together([self._read([file]) for file in files])
            errors = [error] * len(files)
        for file, trouble in zip(files, errors, strict=True):
            if trouble:
                self._pass_over(file, trouble, file.folder)
            elif contents := file.contents():
                self._kept_bytes += contents.scratch_bytes
            self._advance(file.size * _READ_SHARE)
        return None

    async def _work_on(self, job: Job) -> None:
        try:
            await self._survey(job)
        except Exception as error:
            self._pass_over(job.files[0][0], error, job.folder, followers=len(job.files) - 1)

    def _pass_over(self, file: ArchiveFile, error: Exception, folder: Path, followers: int = 0) -> None:
        more = f" (with the {followers} files that follow on from it)" * bool(followers)
        self._failures[file.name] = self._cause(file, error, folder) + more
        log.warning("passing over %s: %s", file.name, self._failures[file.name])
        shutil.rmtree(folder, ignore_errors=True)

    def _cause(self, file: ArchiveFile, error: Exception, folder: Path) -> str:
        """Trouble that is not the recording's own ends the survey."""
        if isinstance(error, OSError) and error.errno in (
            errno.ENOSPC,
            errno.EDQUOT,
            errno.EROFS,
            errno.EACCES,
        ):
            raise InputError(f"cannot write {folder}: {error.strerror}. Mend that, and run again to resume")
        if self._client.status != "running" or isinstance(error, CancelledError):
            raise InputError("lost the Dask scheduler. Run again to resume")
        if isinstance(error, InputError):
            return str(error).removeprefix(f"{file.path}: ").removeprefix(f"{file.name}: ")
        if isinstance(error, KilledWorker):
            return "every worker that tried it died. Give them more memory"
        return f"modewatch failed on it ({error!r}). Replay it to see where"

    async def _survey(self, job: Job) -> None:
        job.folder.mkdir(exist_ok=True)
        self._users.update(file.folder for stretch in job.stretches for file in stretch.files)
        borders = [asyncio.Future[Border]() for _ in job.stretches]
        share = job.size * (1 - _READ_SHARE) / len(borders)
        await _together(
            [self._settle(*own, share) for own in zip(job.stretches, [None, *borders], borders, strict=False)]
        )
        findings, modes = join([(_findings(own), load_modes(own.stem)) for own in job.stretches])
        levers.save(job.result, levers.joined(levers.load(own.stem) for own in job.stretches))
        findings.model_copy(update={"notes": job.notes}).save(job.result, modes)
        current = {job.result.name, *(stretch.stem.name for stretch in job.stretches)}
        for path in job.folder.iterdir():  # those from before the recording grew
            if path.name.partition(".")[0] not in current:
                path.unlink()

    async def _settle(
        self,
        stretch: Stretch,
        before: asyncio.Future[Border] | None,
        after: asyncio.Future[Border],
        size: float,
    ) -> None:
        """Slots are given in order, so the stretch that this one waits for already has its own."""
        async with self._slots:
            if SurveyFindings.load(stretch.stem) is None:
                await self._run_stretch(stretch, resume=False)
            found = _findings(stretch)
            if before and not (found.resumed or agree(await before, found.opening)):
                await self._run_stretch(stretch, resume=True)
            after.set_result(_findings(stretch).closing)
            for file in stretch.files:
                self._users[file.folder] -= 1
                if not self._users[file.folder]:
                    self._reading.pop(file.folder, None)
                    shutil.rmtree(file.scratch, ignore_errors=True)
        self._advance(size)

    async def _run_stretch(self, stretch: Stretch, resume: bool) -> None:
        async def read_again(file: ArchiveFile) -> None:
            async with self._reading.setdefault(file.folder, asyncio.Lock()):
                if not file.has_chunks:
                    await self._run(read_file, file)

        await _together([read_again(file) for file in stretch.files])
        await self._run(survey_stretch, stretch, resume)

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


def _batches(files: Sequence[ArchiveFile]) -> list[list[ArchiveFile]]:
    batches: list[list[ArchiveFile]] = []
    for file in sorted(files, key=lambda file: -file.size):
        if (
            not batches
            or len(batches[-1]) >= _BATCH_FILES
            or sum(own.size for own in batches[-1]) >= _BATCH_BYTES
        ):
            batches.append([])
        batches[-1].append(file)
    return batches


def _with_contents(files: Sequence[ArchiveFile]) -> Iterator[Read]:
    """Files with the same channels share one list of their names."""
    names: dict[tuple[str, ...], tuple[str, ...]] = {}
    for file in files:
        if contents := file.contents():
            contents.channels = names.setdefault(contents.channels, contents.channels)
            yield file, contents


def _findings(stretch: Stretch) -> SurveyFindings:
    if findings := SurveyFindings.load(stretch.stem):
        return findings
    raise InputError(f"the result of a stretch is not in {stretch.stem.parent}. Run again")
