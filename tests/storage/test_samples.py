import logging
import resource

import numpy as np
import pytest

import modewatch
from modewatch.model.block import Block
from modewatch.model.settings.service import StorageSettings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.storage.recent_samples import CHUNK_BYTES, RecentSamples
from modewatch.storage.sample_files import incident_files
from modewatch.storage.samples import SampleFiles
from tests.support.examples import NOON, incident

CHANNELS = ("=SUM(A1).freq", "<script>.freq")


def samples(start_s, end_s, channels=CHANNELS):
    times = np.arange(start_s * 10, end_s * 10) / 10
    values = 50 + 0.01 * np.sin(times[:, None] + np.arange(len(channels)))
    return Block(channels, NOON + times, values, 10)


def saver(storage, service):
    return SampleFiles(storage, service, dict.fromkeys(service.zones, ZoneSettings(window_s=300)))


def feed(files, start_s, end_s, *standing, channels=CHANNELS):
    for second in range(start_s, end_s):
        files.add("north", samples(second, second + 1, channels), [], {told.id: told for told in standing})


def saved(storage, id="i1"):
    return [modewatch.read(path) for path in incident_files(storage.folder, "north", id)]


async def test_the_file_runs_from_a_window_before_the_onset_to_after_the_end(storage, service):
    files, raised = saver(storage, service), incident(time=NOON + 2000, since=NOON + 1800)
    files.add("north", samples(0, 2000), [raised], {raised.id: raised})
    await files.flush(silent_s=60)
    assert len(saved(storage)[0].times) == 5000  # at once, in case the service dies
    feed(files, 2000, 2500, raised)
    await files.flush(silent_s=60)
    feed(files, 2500, 3500, raised)  # more than memory holds, before the next write
    files.add("north", None, [incident("cleared", time=NOON + 3500)], {})
    feed(files, 3500, 3600)
    await files.flush(silent_s=60)
    (recording,), expected = saved(storage), samples(1500, 3531).rows(slice(20301))
    assert tuple(recording.channels) == CHANNELS
    np.testing.assert_allclose(recording.times, expected.times, rtol=0, atol=1e-6)
    np.testing.assert_allclose(recording.values, expected.values, rtol=0, atol=4e-6)


async def test_a_station_that_joins_and_a_restart_each_begin_a_part(storage, service):
    raised = incident(time=NOON + 10)
    for files, start_s in ((saver(storage, service), 0), (saver(storage, service), 20)):
        feed(files, start_s, start_s + 10, raised)
        feed(files, start_s + 10, start_s + 15, raised, channels=(*CHANNELS, "NEW.freq"))
        await files.flush()
    assert [part.values.shape for part in saved(storage)] == [(100, 2), (50, 3)] * 2


async def test_saving_stops_though_the_end_of_the_incident_was_never_heard(storage, service):
    files = saver(storage, service)
    feed(files, 0, 10, incident(time=NOON))
    feed(files, 10, 200)
    await files.flush()
    assert saved(storage)[0].times[-1] - NOON == pytest.approx(41, abs=0.2)


async def test_a_lasting_loss_of_data_is_saved_only_around_its_start(storage, service):
    files = saver(storage, service)
    feed(files, 0, 500)
    feed(files, 500, 900, incident(kind="data_loss", time=NOON + 500, since=NOON + 490))
    await files.flush()
    assert (saved(storage)[0].times[[0, -1]] - NOON).tolist() == [370, 620]


@pytest.mark.parametrize(("limit_mb", "kept"), [(0, []), (1e-6, ["i2"]), (1, ["i0", "i1", "i2"])])
async def test_the_oldest_files_go_first(tmp_path, service, limit_mb, kept):
    files = saver(StorageSettings(folder=tmp_path, samples_limit_mb=limit_mb), service)
    for index in range(3):
        feed(files, index, index + 1, incident(id=f"i{index}", time=NOON + index))
        await files.flush()
    assert sorted(path.name[:2] for path in tmp_path.rglob("*.csv.gz")) == kept


async def test_an_endless_incident_leaves_room_for_the_others(tmp_path, service):
    storage = StorageSettings(folder=tmp_path, samples_limit_mb=0.04)
    files = saver(storage, service)
    files.add("north", samples(0, 10), [incident("cleared", id="i0", time=NOON)], {})
    for start_s in range(10, 1000, 30):
        feed(files, start_s, start_s + 30, incident(time=NOON + 10))
        await files.flush()
    assert saved(storage, "i0") and 100 < saved(storage)[0].times[-1] - NOON < 900
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.csv.gz")) < 40_000


async def test_a_write_that_fails_halfway_costs_only_its_own_samples(storage, service):
    files, raised = saver(storage, service), incident(time=NOON + 10)
    feed(files, 0, 10, raised)
    await files.flush()
    (path,), usual = incident_files(storage.folder, "north", "i1"), resource.getrlimit(resource.RLIMIT_FSIZE)
    feed(files, 10, 20, raised)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 50, usual[1]))
    try:
        logging.disable()  # pytest's own files are under the limit too
        await files.flush()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        logging.disable(logging.NOTSET)
    assert service.dropped["samples"] == 1
    feed(files, 20, 30, raised)
    await files.flush()
    assert len(saved(storage)[0].times) == 200 and not service.storage_errors


async def test_a_file_that_is_listed_but_gone_is_no_failure_of_the_disk(storage, service):
    files, folder = saver(storage, service), storage.folder / "samples" / "north"
    folder.mkdir(parents=True)
    (folder / "moved.csv.gz").symlink_to(folder / "nowhere")
    feed(files, 0, 1, incident(time=NOON + 1))
    await files.flush()
    assert saved(storage) and not service.storage_errors and not service.dropped["samples"]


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
