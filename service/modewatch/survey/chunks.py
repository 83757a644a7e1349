"""A recording on disk as chunks of samples, each as long as the overlap.

A compressed or unsorted file cannot be entered in the middle, so it is read once and its stretches
are taken from these. Chunks are counted in rows, so that a bad stamp cannot move a cut.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import IO

import numpy as np
from pydantic import BaseModel

from modewatch.alignment.rate import rate_of
from modewatch.model.block import Block
from modewatch.recordings.reading import open_recording
from modewatch.survey.job import Job, whole

_LEAST_RATE_HZ = 2  # the monitor refuses less, and need not be given many files to say so


class Plan(BaseModel):
    channels: list[str]
    stretches: list[tuple[int, int]]
    """Each one's first chunk, and the one after its last."""
    notes: list[str]


def plan_path(job: Job) -> Path:
    return job.scratch / "plan.json"


def cut(job: Job) -> Plan:
    reader = open_recording([job.path], job.method.options)
    blocks = reader.blocks()
    first = next(blocks)
    rate_hz = max(first.rate_hz or rate_of(first.times) or 0, _LEAST_RATE_HZ)
    rows = round(job.method.overlap_s * rate_hz)
    job.scratch.mkdir(parents=True, exist_ok=True)
    for number, pieces in groupby(_numbered(chain([first], blocks), rows), key=itemgetter(0)):
        with whole(_path(job, number)) as draft, draft.open("wb") as file:
            for _, block in pieces:
                _write(file, block)
    # The last chunk may be a single row, so it never makes a stretch of its own.
    starts = range(0, max(number, 1), max(1, round(job.method.split_s / job.method.overlap_s)))
    stretches = list(zip(starts, [*starts[1:], number + 1], strict=True))
    plan = Plan(channels=list(reader.channels), stretches=stretches, notes=list(reader.notes.values()))
    with whole(plan_path(job)) as draft:
        draft.write_bytes(plan.model_dump_json().encode())
    return plan


def read_chunks(job: Job, numbers: Iterable[int]) -> Iterator[Block]:
    for number in numbers:
        with _path(job, number).open("rb") as file:
            while line := file.readline():
                channels, rate_hz, flagged = json.loads(line)
                times, values = np.load(file), np.load(file)
                yield Block(tuple(channels), times, values, rate_hz, np.load(file) if flagged else None)


def _path(job: Job, number: int) -> Path:
    return job.scratch / f"{number}.samples"


def _numbered(blocks: Iterable[Block], rows: int) -> Iterator[tuple[int, Block]]:
    count = 0
    for block in blocks:
        while len(block):
            taken = min(rows - count % rows, len(block))
            yield count // rows, block.rows(slice(taken))
            count, block = count + taken, block.rows(slice(taken, None))


def _write(file: IO[bytes], block: Block) -> None:
    file.write(json.dumps([block.channels, block.rate_hz, block.unlocked is not None]).encode() + b"\n")
    for array in (block.times, block.values, block.unlocked):
        if array is not None:
            np.save(file, array)
