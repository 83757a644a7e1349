from modewatch.model.incident_record import IncidentRecord
from modewatch.operators.evidence import MOST_CHANNELS, EvidenceCollector, evidence_of
from tests.support.examples import NOON, incident, mode, modes, swing

FORCED = incident(frequency_hz=0.8)


def test_evidence_is_taken_at_each_change_and_then_ever_more_rarely():
    collector, taken = EvidenceCollector(), []
    for elapsed_s in range(0, 1000, 5):
        if elapsed_s == 900:
            collector.changed(FORCED)
        found = collector.collect({"i1": FORCED}, modes(time=NOON + elapsed_s, swings=[swing()]))
        taken += [one.time - NOON for one in found]
    assert taken == [0, 15, 45, 105, 225, 465, 900, 915, 945]


def test_it_is_of_the_incidents_own_swing_and_keeps_the_largest_of_a_large_shape():
    shape = mode(shape={f"S{index}": (index / 1000, 0) for index in range(1001)}).shape
    found = evidence_of(FORCED, modes(swings=[swing(id="f2", frequency_hz=1.6), swing(shape=shape)]))
    assert (found.swing.id, found.mode, len(found.swing.shape)) == ("f1", None, MOST_CHANNELS)
    assert "S1000.freq" in found.swing.shape
    assert evidence_of(incident(kind="data_loss", frequency_hz=None), modes()) is None


def test_the_story_rests_on_the_last_evidence_from_before_the_swing_faded():
    sizes = [5, 20, 14, 3]
    evidence = [evidence_of(FORCED, modes(swings=[swing(amplitude=size)])) for size in sizes]
    assert IncidentRecord(changes=[FORCED], evidence=evidence).best_evidence.swing.amplitude == 14
