"""A source that gives nothing, from the router's count of its silence to the engine's alarm."""

from itertools import groupby

import numpy as np
import pytest

from modewatch.ingress.sources import open_source
from modewatch.model.block import Block
from modewatch.model.settings.source import SourceSettings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.monitor.monitor import Monitor
from modewatch.runtime.cluster.records import Samples, unpack
from modewatch.runtime.silent_sources import SilentSources

ALIVE_URL, DEAD_URL = "tcp://127.0.0.1:1?id=1", "tcp://127.0.0.1:2?id=2"
ALIVE, DEAD = (open_source(SourceSettings(url=url)) for url in (ALIVE_URL, DEAD_URL))


def watching(suspicious=(), **patterns):
    silent = SilentSources(suspicious)
    silent.configure([ALIVE, DEAD], {zone: ZoneSettings(channels=[glob]) for zone, glob in patterns.items()})
    silent.note_channels(ALIVE, {"north": ["OSLO.freq"]})
    return silent


def after(silent, seconds, heard=(ALIVE,)):
    for _ in range(seconds):
        for source in heard:
            silent.hear(source)
        silent.step(1)
    return silent.by_zone


@pytest.mark.parametrize(
    ("patterns", "lacking"),
    [
        ({"north": "*"}, ["north"]),
        ({"north": "OSLO.*", "south": "LUND.*"}, ["south"]),
        ({"north": "*.freq", "south": "LUND.*"}, ["north", "south"]),
        ({"north": "OSLO.*"}, ["north"]),  # it may be a standby
    ],
)
def test_a_source_that_was_never_heard_is_missed_where_it_may_belong(patterns, lacking):
    silent = watching(**patterns)
    assert after(silent, 4) == {}
    assert after(silent, 1) == after(silent, 10_000) == dict.fromkeys(lacking, (DEAD_URL,))
    silent.hear(DEAD)
    assert silent.by_zone == {}


def test_one_that_dies_is_missed_where_it_was_until_it_leaves_the_configuration():
    silent = watching(north="*", south="LUND.*")
    silent.note_channels(DEAD, {"south": ["LUND.freq"]})
    assert after(silent, 5) == {"south": (DEAD_URL,)}
    silent.configure([ALIVE], {"south": ZoneSettings()})
    assert silent.by_zone == {}


def test_an_outage_of_all_or_a_stall_of_the_process_blames_no_source():
    silent = watching(north="*")
    after(silent, 100, heard=())
    silent.hear(ALIVE)
    silent.step(100)
    assert silent.by_zone == {}


def test_a_loss_from_the_run_before_goes_on_without_a_pause():
    silent = watching(["north"], north="*")
    assert silent.by_zone == {"north": (DEAD_URL,)}
    silent.note_channels(DEAD, {"north": ["LUND.freq"]})
    assert silent.by_zone == {}


def samples(start_s, seconds, silent_sources=()):
    times = start_s + np.arange(round(10 * seconds)) / 10
    values = np.random.default_rng(round(start_s)).normal(50, 0.001, (len(times), 2))
    return Block(("A.freq", "B.freq"), times, values, 10, silent_sources=silent_sources)


def test_the_alarm_names_the_source_and_lasts_until_it_is_back_for_30_s():
    monitor = Monitor()
    blocks = [samples(second, 1, (DEAD_URL,) if second < 40 else ()) for second in range(75)]
    carried = (unpack(Samples(block, "ingress", 0, 0).pack()).block for block in blocks)  # as in a cluster
    raised, cleared = (told for block in carried for told in monitor.feed(block) if told.type == "alarm")
    assert (raised.kind, raised.severity, raised.time) == ("data_loss", "warning", 0)
    assert DEAD_URL in raised.text
    assert (cleared.state, cleared.time) == ("cleared", pytest.approx(69, abs=1))


@pytest.mark.parametrize("outage_s", [3, 4.5, 20])
def test_the_end_of_an_outage_changes_the_status_once(outage_s):
    monitor = Monitor(ZoneSettings(data_loss_s=2))
    said = monitor.feed(samples(0, 10.5)) + monitor.silence(outage_s)
    said += monitor.feed(samples(10.5 + outage_s, 10))
    states = [message.state for message in said if message.type == "status"]
    assert [state for state, _ in groupby(states)] == ["warming_up", "blind", "warming_up"]
