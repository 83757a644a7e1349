from dataclasses import replace

from tests.support.findings import Alarming, condition

SWING, FORCE = condition(amplitude=10.0, unit="MW"), condition(kind="forced_oscillation", source="G1")


def test_the_alarms_of_one_swing_are_one_incident_led_by_its_cause():
    zone = Alarming()
    steps = [[SWING], [SWING, FORCE], [SWING, FORCE], [FORCE], []]
    alarms = [alarm for conditions in steps for alarm in zone.step(*conditions)]
    told = zone.incidents_told
    assert [(incident.state, incident.sequence, incident.kind) for incident in told] == [
        ("raised", 1, "high_amplitude"),
        ("changed", 2, "forced_oscillation"),
        ("changed", 3, "forced_oscillation"),
        ("cleared", 4, "forced_oscillation"),
    ]
    assert {incident.id for incident in told} == {alarm.incident for alarm in alarms}
    assert (told[1].text, told[1].source, told[-1].text) == (FORCE.text, "G1", FORCE.ending)
    assert set(told[-1].alarms) == {alarm.id for alarm in alarms}
    assert not zone.incidents.open


def test_other_frequencies_and_lost_data_are_other_incidents():
    zone = Alarming()
    zone.step(SWING, FORCE, condition("b", frequency_hz=1.2), condition("", "data_loss", None))
    assert sorted(len(incident.alarms) for incident in zone.incidents_told) == [1, 1, 2]


def test_it_is_as_severe_as_its_worst_alarm_and_as_old_as_its_first():
    zone = Alarming()
    zone.step(condition(severity="critical", since=900.0), FORCE)
    zone.step(FORCE)
    assert [(incident.severity, incident.since) for incident in zone.incidents_told] == [
        ("critical", 900),
        ("warning", 900),
    ]


def test_a_swing_that_has_doubled_is_news_though_its_alarm_has_not_changed():
    zone = Alarming()
    alarms = [
        alarm for size in (10.0, 10.5, 9.5, 20.0, 21.0) for alarm in zone.step(condition(amplitude=size))
    ]
    assert len(alarms) == 1
    assert [incident.amplitude for incident in zone.incidents_told] == [10, 20]


def swing(size, text="It swings by {:.0f} MW."):
    return replace(condition(amplitude=size, unit="MW"), text=text.format(size))


def test_a_force_that_grows_by_40_per_cent_is_told_at_its_present_size():
    zone = Alarming()
    for size in (69.0, 75.0, 83.0, 90.0, 96.0, *[99.0] * 6):
        zone.step(swing(size))
    assert (zone.incidents_told[-1].amplitude, zone.incidents_told[-1].text) == (99, "It swings by 99 MW.")


def test_the_text_follows_the_leading_alarm_though_the_size_stays():
    zone = Alarming()
    for _ in range(1000):
        zone.step(swing(69.0))
    zone.step(swing(69.0, "It has gone, from {:.0f} MW."))
    assert [incident.text for incident in zone.incidents_told][1:] == ["It has gone, from 69 MW."]


def test_a_size_that_only_wavers_for_six_hours_makes_few_messages():
    zone = Alarming()
    for step in range(6 * 720):
        zone.step(swing(50.0 + step % 3))
    assert len(zone.incidents_told) < 150
