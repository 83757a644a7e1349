import numpy as np
import pytest

import modewatch
from modewatch.model.block import Block
from modewatch.model.settings.service import StorageSettings
from modewatch.storage.samples import CHUNK_BYTES, RecentSamples, SampleFiles, samples_path
from tests.support.examples import NOON, alarm

CHANNELS = ("=SUM(A1).freq", "<script>.freq")


def samples(start_s, end_s, channels=CHANNELS):
    times = np.arange(start_s * 10, end_s * 10) / 10
    values = 50 + 0.01 * np.sin(times[:, None] + np.arange(len(channels)))
    return Block(channels, NOON + times, values, 10)


async def test_the_file_reads_back_as_the_samples_around_the_alarm(storage, service):
    files, raised = SampleFiles(storage, service), alarm(time=NOON + 2000)
    files.add("north", samples(0, 2000), [raised])
    await files.flush(silent_s=60)
    path = samples_path(storage.folder, raised)
    assert len(modewatch.read(path).times) == 1200  # at once, in case the service dies
    for second in range(2000, 2100):
        files.add("north", samples(second, second + 1), [])
    await files.flush(silent_s=60)
    recording, expected = modewatch.read(path), samples(1880, 2031).rows(slice(1501))
    assert tuple(recording.channels) == CHANNELS
    np.testing.assert_allclose(recording.times, expected.times, rtol=0, atol=1e-6)
    np.testing.assert_allclose(recording.values, expected.values, rtol=0, atol=4e-6)


async def test_a_station_that_joins_and_a_stop_before_the_end(storage, service):
    files, raised = SampleFiles(storage, service), alarm(time=NOON + 10)
    files.add("north", samples(0, 10), [raised])
    files.add("north", samples(10, 15, (*CHANNELS, "NEW.freq")), [])
    await files.flush()
    values = modewatch.read(samples_path(storage.folder, raised)).values
    assert np.isfinite(values).sum(axis=0).tolist() == [150, 150, 50]


@pytest.mark.parametrize(("limit_mb", "kept"), [(0, []), (1e-6, ["a2"]), (1, ["a0", "a1", "a2"])])
async def test_the_oldest_files_go_first(tmp_path, service, limit_mb, kept):
    files = SampleFiles(StorageSettings(folder=tmp_path, samples_limit_mb=limit_mb), service)
    for index in range(3):
        files.add("north", samples(index, index + 1), [alarm(id=f"a{index}", time=NOON + index)])
        await files.flush()
    assert sorted(path.name[:2] for path in tmp_path.rglob("*.csv.gz")) == kept


async def test_a_file_that_is_listed_but_gone_is_no_failure_of_the_disk(storage, service):
    files, raised = SampleFiles(storage, service), alarm(time=NOON + 1)
    folder = samples_path(storage.folder, raised).parent
    folder.mkdir(parents=True)
    (folder / "moved.csv.gz").symlink_to(folder / "nowhere")
    files.add("north", samples(0, 1), [raised])
    await files.flush()
    assert not service.storage_errors and not service.dropped["samples"]


@pytest.mark.parametrize(("limit_bytes", "least", "most"), [(1e9, 1500, 1600), (10 * CHUNK_BYTES, 300, 400)])
def test_memory_is_bounded_by_time_and_by_size(limit_bytes, least, most):
    recent, channels = RecentSamples(150, limit_bytes), tuple(f"S{index}.freq" for index in range(1000))
    for start in range(0, 400, 10):
        recent.add(samples(start, start + 10, channels))
    assert least <= sum(map(len, recent.between(0, np.inf))) <= most


def test_one_wild_stamp_does_not_empty_the_buffer():
    recent, channels = RecentSamples(150, 1e9), tuple(f"S{index}.freq" for index in range(1000))
    block = samples(0, 100, channels)
    block.times[639] += 1e8  # the last row of a chunk
    recent.add(block)
    kept = np.concatenate([part.times for part in recent.between(0, NOON + 100)])
    assert kept[0] == NOON
