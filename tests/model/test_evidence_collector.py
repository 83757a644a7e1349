from modewatch.model.evidence import MOST_CHANNELS, EvidenceCollector, evidence_of
from tests.support.examples import NOON, alarm, incident, mode, modes, swing

FORCED = incident(frequency_hz=0.8)


def test_evidence_is_taken_at_news_and_at_a_new_height_and_else_ever_more_rarely():
    collector = EvidenceCollector()
    taken = collector.add([FORCED])
    for elapsed_s in range(0, 1000, 5):
        seen = swing(amplitude=13 if elapsed_s == 600 else 12)
        taken += collector.add([modes(time=NOON + elapsed_s, swings=[seen])])
        severity = "critical" if elapsed_s >= 900 else "warning"
        taken += collector.add([incident("changed", frequency_hz=0.8, severity=severity)])
    assert [evidence.time - NOON for evidence in taken] == [0, 15, 45, 105, 225, 465, 600, 900, 915, 945]


def test_it_is_of_the_incidents_own_swing_and_keeps_both_sides_of_a_large_shape():
    parts = {f"S{index}": (index / 1000, 180 * (index < 10)) for index in range(1001)}
    listed = [swing(id="f2", frequency_hz=1.6), swing(shape=mode(shape=parts).shape)]
    found = evidence_of(FORCED, modes(swings=listed))
    assert (found.swing.id, found.mode, len(found.swing.shape)) == ("f1", None, MOST_CHANNELS)
    assert {"S1000.freq", "S9.freq"} <= found.swing.shape.keys()
    assert evidence_of(incident(kind="data_loss", frequency_hz=None), modes()) is None


def test_an_incident_keeps_its_swing_as_that_wanders_and_never_takes_a_neighbours():
    collector = EvidenceCollector()
    collector.add(
        [alarm(id="a1", incident="i1", mode="f1"), alarm(id="a2", incident="i2", mode="f2"), FORCED]
    )
    neighbour = swing(id="f2", frequency_hz=0.83, amplitude=90)
    (taken,) = collector.add([modes(swings=[neighbour, swing(frequency_hz=0.68)])])
    assert taken.swing.id == "f1"
    assert collector.add([modes(time=NOON + 60, swings=[neighbour])]) == []
