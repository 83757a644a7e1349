"""SIGHUP to the real service, while a PMU streams and an alarm stands."""

import asyncio
import signal
import threading

from modewatch.model.settings import Settings
from modewatch.monitor.analysis import Analysis
from modewatch.runtime.service import serve
from tests.support.bus import Subscriber, retained, wait_for
from tests.support.mosquitto import Mosquitto
from tests.support.service import START_TIME, Pmu, Service
from tests.support.waiting import until


def zone(name, more=""):
    return f'[zones.{name}]\nchannels = ["{name}*"]\ndata_loss_s = 2\n{more}\n'


def test_a_reload_changes_what_has_changed_and_a_bad_file_nothing(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as bus,
        Pmu(["kept", "tuned", "gone"]) as pmu,
        Pmu(["new"]) as second,
        Service(tmp_path, [pmu], broker, zone("kept") + zone("tuned") + zone("gone")) as service,
    ):

        def reload(text):
            before = service.log.count("reloaded")
            service.configuration.write_text(text)
            service.process.send_signal(signal.SIGHUP)
            wait_for(lambda: service.log.count("reloaded") > before)
            return [line for line in service.log.splitlines() if "reloaded" in line][-1]

        wait_for(lambda: len(bus.messages("modes")) > 3)
        pmu.lost = [1, 5, 9]
        wait_for(lambda: len(service.api("alarms")) == 3 and len(service.api("incidents")) == 3)
        alarms = [alarm for alarm in service.api("alarms") if alarm["zone"] != "gone"]
        first = service.configuration.read_text()

        assert "zones.kept.data_los_s: unknown key" in reload(first.replace("data_loss_s", "data_los_s", 1))
        assert "instance cannot change" in reload(first.replace('"test"', '"other"'))
        assert "sources[0]" in reload(first.replace("tcp://", "tpc://"))
        assert service.metric("reload_failed") == 1

        pinned = (
            'modes = [{ name = "pin", frequency_hz = 0.6, shape = { "tunedG1.freq" = { magnitude = 1 } } }]'
        )
        changed = first.replace(zone("tuned"), zone("tuned", pinned)).replace(zone("gone"), zone("new"))
        assert "is reloaded" in reload(f'{changed}[[sources]]\nurl = "{second.url}"\n')
        wait_for(lambda: bus.messages("status", zone="new") and "pin" in last_phasors(bus, "tuned"))
        wait_for(lambda: not any("/gone/" in topic for topic in retained(broker.port)))
        for type in ("alarm", "incident"):
            wait_for(lambda type=type: bus.messages(type, zone="gone", state="cleared"))
            assert [change["state"] for change in told(bus, type, "gone")] == ["raised", "cleared"]

        assert "is reloaded" in reload(first.replace(zone("gone"), ""))
        assert service.metric("source_up") == 1
        assert service.metric("reload_failed") == 0
        assert service.api("alarms") == alarms
        assert told(bus, "alarm", "kept") + told(bus, "alarm", "tuned") == alarms
        assert pmu.connections == 1
        pmu.speed = 0
        for name in ("kept", "tuned"):
            wait_for(lambda name=name: service.metric("zone_snapshots_total", zone=name) == sent(pmu))
        assert service.stop() == 0
        assert "Traceback" not in service.log


async def test_a_reload_does_not_wait_for_a_late_analysis(tmp_path, broker, monkeypatch):
    begun, go, work, let_go_in_time = threading.Event(), threading.Event(), Analysis.work, []

    def held(*arguments):
        begun.set()
        let_go_in_time.append(go.wait(30))
        return work(*arguments)

    monkeypatch.setattr(Analysis, "work", held)
    with Pmu() as pmu:
        tables = {"analysis_processes": 0, "sources": [{"url": pmu.url}], "broker": {"url": broker.url}}
        tables |= {"http": {"listen": "127.0.0.1:0"}, "storage": {"folder": tmp_path / "data"}}
        async with serve(Settings(**tables)) as service:
            await until(begun.is_set)
            await asyncio.sleep(1)  # ten seconds of samples, which wait for that work
            changed = Settings(**tables, zones={"default": {"hold_s": 7}})
            await service.reload(lambda: changed)
            go.set()
    assert all(let_go_in_time) and not service.status.reload_error


def told(bus, type, zone):
    """Without repeats, which a slow broker may cause."""
    said = bus.messages(type, zone=zone)
    return [message for index, message in enumerate(said) if message not in said[:index]]


def last_phasors(bus, zone):
    return {phasor["id"] for said in bus.messages("phasors", zone=zone)[-1:] for phasor in said["phasors"]}


def sent(pmu):
    return round((pmu.time - START_TIME) * 10) + 1
