from tests.support.findings import Alarming, condition

SWING, FORCE = condition(amplitude=10.0, unit="MW"), condition(kind="forced_oscillation", source="G1")


def test_the_alarms_of_one_swing_are_one_incident_led_by_its_cause():
    zone = Alarming()
    steps = [[SWING], [SWING, FORCE], [SWING, FORCE], [FORCE], []]
    alarms = [alarm for conditions in steps for alarm in zone.step(*conditions)]
    told = zone.incidents_told
    assert [(one.state, one.sequence, one.kind) for one in told] == [
        ("raised", 1, "high_amplitude"),
        ("changed", 2, "forced_oscillation"),
        ("changed", 3, "forced_oscillation"),
        ("cleared", 4, "forced_oscillation"),
    ]
    assert {one.id for one in told} == {alarm.incident for alarm in alarms}
    assert (told[1].text, told[1].source, told[-1].text) == (FORCE.text, "G1", FORCE.ending)
    assert set(told[-1].alarms) == {alarm.id for alarm in alarms}
    assert not zone.incidents.open


def test_other_frequencies_and_lost_data_are_other_incidents():
    zone = Alarming()
    zone.step(SWING, FORCE, condition("b", frequency_hz=1.2), condition("", "data_loss", None))
    assert sorted(len(one.alarms) for one in zone.incidents_told) == [1, 1, 2]


def test_it_is_as_severe_as_its_worst_alarm_and_as_old_as_its_first():
    zone = Alarming()
    zone.step(condition(severity="critical", since=900.0), FORCE)
    zone.step(FORCE)
    assert [(one.severity, one.since) for one in zone.incidents_told] == [("critical", 900), ("warning", 900)]


def test_a_swing_that_has_doubled_is_news_though_its_alarm_has_not_changed():
    zone = Alarming()
    alarms = [one for size in (10.0, 10.5, 9.5, 20.0, 21.0) for one in zone.step(condition(amplitude=size))]
    assert len(alarms) == 1
    assert [one.amplitude for one in zone.incidents_told] == [10, 20]
