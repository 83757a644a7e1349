import polars as pl
import pytest

from modewatch.survey.findings import MODE_COLUMNS, Border, ModeRecord, SurveyFindings, Usage
from modewatch.survey.joining import agree, join
from modewatch.survey.normals import folded
from tests.support.examples import alarm, incident

WEAK = alarm(id="a1", sequence=1, since=5, mode="m2", frequency_hz=0.6, severity="warning", source=None)


def changed(**fields):
    return WEAK.model_copy(update=fields)


def stretch(alarms, ids, **fields):
    modes = pl.DataFrame([{"zone": WEAK.zone, "id": id} for id in ids], MODE_COLUMNS)
    return SurveyFindings(start_s=0, end_s=1, alarms=alarms, ringdowns=[], tracks=[], **fields), modes


def border(standing):
    return Border(
        alarms=[standing],
        tracks=[ModeRecord(zone=standing.zone, id=standing.mode, frequency_hz=standing.frequency_hz)],
    )


@pytest.mark.parametrize(
    "others",
    [
        [],
        [WEAK, changed(id="a2")],
        [changed(severity="critical")],
        [changed(frequency_hz=0.9)],
        [changed(source="G1")],
    ],
)
def test_any_difference_at_a_cut_is_seen(others):
    assert agree(Border(alarms=[WEAK]), Border(alarms=[changed(id="a7", frequency_hz=0.61)]))
    assert not agree(Border(alarms=[WEAK]), Border(alarms=others))


def test_what_spans_a_cut_keeps_its_id_and_what_is_new_gets_a_free_one():
    same = changed(id="a2", mode="m1", since=90)
    later = [
        changed(id="a1", mode="m2", since=150),
        same.model_copy(update={"state": "cleared", "sequence": 5}),
    ]
    findings, modes = join(
        [
            stretch([WEAK], ["m1", "m2"], closing=border(WEAK)),
            stretch(later, ["m1", "m2"], opening=border(same)),
        ]
    )
    assert [(told.id, told.sequence, told.since, told.mode) for told in findings.alarms] == [
        ("a1", 1, 5, "m2"),
        ("a2", 1, 150, "m3"),
        ("a1", 2, 5, "m2"),
    ]
    assert modes["id"].to_list() == ["m1", "m2", "m2", "m3"]


def test_an_incident_that_spans_a_cut_stays_one():
    before, after = changed(incident="100-aa"), changed(id="a2", incident="95-bb")
    joiner = changed(id="a3", incident="95-bb", kind="forced_oscillation", severity="critical", source="G1")
    later = [joiner, changed(id="a4", incident="500-cc"), after.model_copy(update={"state": "cleared"})]
    earlier_changes = [incident(id="100-aa", amplitude=40, unit="MW")]
    later_changes = [
        incident(
            "changed", id="95-bb", kind=joiner.kind, severity="critical", source="G1", amplitude=30, unit="MW"
        ),
        incident(id="500-cc"),
    ]
    findings, _ = join(
        [
            stretch([before], [], incidents=earlier_changes, closing=border(before)),
            stretch(later, [], incidents=later_changes, opening=border(after)),
        ]
    )
    summaries, _ = folded("a.csv", findings)
    assert summaries[0].amplitude == 40
    assert [(found.id, found.kind, found.severity, found.source) for found in summaries] == [
        ("100-aa", "forced_oscillation", "critical", "G1"),
        ("500-cc", "low_damping", "warning", None),
    ]


def test_the_analysed_share_is_weighted_and_never_guessed():
    short, long = Usage(analysed_pct=0, unused_pct={"missing": 100}), Usage(analysed_pct=100, unused_pct={})
    assert Usage.mean([(short, 1), (long, 3)]) == Usage(analysed_pct=75, unused_pct={"missing": 25})
    assert Usage.mean([(None, 1), (long, 3)]) is None


def test_a_resumed_stretch_keeps_every_id():
    cleared = changed(state="cleared", sequence=2)
    findings, modes = join([stretch([WEAK], ["m1", "m2"]), stretch([cleared], ["m1"], resumed=True)])
    assert (findings.alarms, modes["id"].to_list()) == ([WEAK, cleared], ["m1", "m2", "m1"])
