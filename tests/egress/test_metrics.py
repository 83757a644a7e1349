import subprocess

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from modewatch.egress.metrics import SHAPE_CHANNELS, registry
from modewatch.model.health import SourceHealth
from modewatch.model.service_status import ServiceStatus
from tests.support import examples
from tests.support.programs import require

HOSTILE = 'a"} 1\n\\<script>'


def test_values_are_in_base_units(service):
    service.post(examples.modes(examples.mode(damping_pct=4.3)))
    service.post(examples.alarm())
    value = registry(service).get_sample_value
    mode = {"zone": "north", "mode": "m1"}
    assert value("modewatch_mode_damping_ratio", mode) == pytest.approx(0.043)
    assert value("modewatch_mode_damping_low_ratio", mode) == pytest.approx(0.028)
    assert value("modewatch_mode_shape_angle_radians", mode | {"channel": "G1.freq"}) == pytest.approx(
        3.1067, 1e-4
    )
    for zone, count in (("north", 1), ("south", 0)):
        assert (
            value("modewatch_alarms_active", {"zone": zone, "kind": "low_damping", "severity": "warning"})
            == count
        )


@pytest.mark.parametrize("message", [examples.modes(examples.mode("m2")), examples.status("blind")])
def test_a_mode_that_is_gone_or_out_of_sight_leaves_the_page(service, message):
    metrics = registry(service)
    service.post(examples.modes())
    assert b'mode="m1"' in generate_latest(metrics)
    service.post(message)
    assert b'mode="m1"' not in generate_latest(metrics)


def test_a_shape_has_a_bounded_number_of_series(service):
    service.post(
        examples.modes(examples.mode(shape={f"S{index}": (index / 999, 0) for index in range(1000)}))
    )
    page = generate_latest(registry(service))
    assert page.count(b"\nmodewatch_mode_shape_ratio{") == SHAPE_CHANNELS
    assert b'channel="S999.freq"' in page


def test_promtool_accepts_the_page_and_names_stay_text():
    service = ServiceStatus([HOSTILE])
    service.sources = [SourceHealth("tcp://127.0.0.1:1?id=1")]
    service.post(examples.modes(examples.mode(name=HOSTILE), zone=HOSTILE, forced=[examples.forced(HOSTILE)]))
    service.post(examples.alarm(zone=HOSTILE, source=HOSTILE))
    page = generate_latest(registry(service))
    subprocess.run([require("promtool"), "check", "metrics"], input=page, check=True)
    samples = [
        sample for family in text_string_to_metric_families(page.decode()) for sample in family.samples
    ]
    assert {sample.labels["zone"] for sample in samples if "zone" in sample.labels} == {HOSTILE}


def test_levers_and_relief_are_in_watts(service):
    lever = {"channel": "G3.p", "pct_per_100_mw": -0.7, "ci_pct_per_100_mw": (-0.9, -0.5), "alike": []}
    lever |= {"seen_mw": (450, 750), "flow_mw": 640, "headroom_mw": None}
    service.post(examples.modes(examples.mode(levers=[lever], expected_pct=6.1)))
    service.post(examples.incident(relief=[{"channel": "G3.p", "from_mw": 640, "to_mw": 500}]))
    value, mode = registry(service).get_sample_value, {"zone": "north", "mode": "m1"}
    assert value("modewatch_mode_expected_damping_ratio", mode) == pytest.approx(0.061)
    assert 100e6 * value("modewatch_mode_lever_ratio_per_watt", mode | {"channel": "G3.p"}) == pytest.approx(
        -0.007
    )
    assert value("modewatch_mode_lever_headroom_watts", mode | {"channel": "G3.p"}) is None
    assert (
        value("modewatch_incident_relief_watts", {"zone": "north", "id": "i1", "channel": "G3.p"}) == -140e6
    )
