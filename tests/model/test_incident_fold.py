import pytest

from modewatch.model.evidence import EvidenceCollector
from modewatch.model.incident_fold import IncidentFold
from modewatch.storage.incident_history import FIRST_ROWS, LAST_ROWS, IncidentHistory
from modewatch.web.report.wording import account
from tests.support.examples import NOON, alarm, incident, modes, swing

HIGH, WEAK, FORCED = "high_amplitude", "low_damping", "forced_oscillation"


def change(kind, amplitude, source=None, unit="MW", state="changed", **fields):
    return incident(
        state, kind=kind, amplitude=amplitude, unit=unit, source=source, frequency_hz=0.8, **fields
    )


def seen(elapsed_s, amplitude, cause="natural", **fields):
    listed = swing(amplitude=amplitude, cause=cause, **fields).model_copy(update={"source": None})
    return modes(time=NOON + elapsed_s, swings=[listed])


def folded(*messages):
    fold = IncidentFold()
    fold.add(EvidenceCollector().with_evidence(messages))
    return fold


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        pytest.param(
            [(HIGH, 10), (WEAK, 40), (FORCED, 35, "G2"), (HIGH, 6)], (FORCED, 40, "G2"), id="corrected"
        ),
        pytest.param(
            [(WEAK, 20), (WEAK, 190), (FORCED, 0.4, "G1")], (WEAK, 190, None), id="verdict on noise"
        ),
        pytest.param([(HIGH, 100), (WEAK, 0.4)], (HIGH, 100, None), id="only verdict is on noise"),
        pytest.param([(FORCED, 100, "G2"), (WEAK, 30)], (FORCED, 100, "G2"), id="rings down after a force"),
        pytest.param([(WEAK, 90), (WEAK, 60, "G3")], (WEAK, 90, None), id="stands out as it dies away"),
        pytest.param([(FORCED, 90), (FORCED, 80, "G3")], (FORCED, 90, "G3"), id="located after its peak"),
        pytest.param([(FORCED, 90, "G1"), (FORCED, 80, "G3")], (FORCED, 90, "G3"), id="located anew"),
        pytest.param([(HIGH, 90), (FORCED, 20, "G3")], (FORCED, 90, "G3"), id="shrinks before the verdict"),
        pytest.param(
            [(WEAK, 3, None, "mHz"), (WEAK, 9), (WEAK, 1.2, "G2", "Mvar")], (WEAK, 9, None), id="units"
        ),
    ],
)
def test_cause_size_and_source_are_those_of_the_height(changes, expected):
    summary = folded(*(change(*said) for said in changes)).incidents["i1"].summary
    assert (summary.kind, summary.amplitude, summary.source) == expected


def test_a_loss_of_data_is_told_by_its_worst():
    changes = [
        incident("changed", kind="data_loss", frequency_hz=None, stations_lost=list(lost), text=lost)
        for lost in ("A", "ABC", "B")
    ]
    assert folded(*changes).incidents["i1"].summary.text == "ABC"


def test_an_alarm_takes_no_source_from_the_tail_of_its_incident():
    def own(state, amplitude, source):
        return alarm(state, kind=HIGH, incident="i1", amplitude=amplitude, unit="MW", source=source)

    fold = folded(own("raised", 20, None), change(WEAK, 190), own("changed", 12, "G3"))
    assert fold.alarms["low_damping-1"].told.source is None


def test_a_cure_is_told_with_its_moment_its_fall_and_its_damping():
    early = {"height": 113, "changed_at": NOON + 18, "damping_pct": 4.9, "damping_ci_pct": (3.5, 6.4)}
    sure = early | {"changed_at": NOON + 22, "damping_pct": 9.6, "damping_ci_pct": (8.1, 11.1)}
    noise = early | {"changed_at": NOON + 170, "damping_pct": 23.5, "cause": "forced"}
    course = folded(
        change(WEAK, 50, text="It grows."),
        *(seen(15, 76, damping_pct=-1.1, damping_ci_pct=(-1.5, -0.6)), seen(20, 95, **early)),
        change(WEAK, 76, text="It may be recovering.", time=NOON + 25),
        *(seen(30, 40, **early), seen(40, 6, **early), seen(90, 2, **sure), seen(180, 0.012, **noise)),
    ).incidents["i1"]
    assert (course.evidence.swing.amplitude, course.evidence.swing.cause) == (76, "natural")
    assert account(course.summary, lambda time: f"{time - NOON:.0f} s") == [
        "At its height, by 20 s, it had reached 110 MW in G2.T1.p.",
        "At 0 s the monitor said: It grows.",
        "The swing changed at 22 s. By 40 s it had fallen to under 10 % of its height. "
        "Its damping since that change was 9.6 % (95 % interval 8.1 to 11.1).",
    ]


def test_a_swing_that_comes_back_has_not_recovered():
    messages = [change(FORCED, 50), seen(10, 50), seen(20, 4), seen(30, 45)]
    assert folded(*messages[:-1]).incidents["i1"].summary.recovery.remaining_pct == 8
    assert folded(*messages).incidents["i1"].summary.recovery is None


def test_a_weak_mode_whose_size_merely_wanders_has_not_recovered():
    messages = [change(WEAK, 40), seen(200, 50), seen(300, 14, changed_at=NOON)]
    assert folded(*messages).incidents["i1"].summary.recovery is None


def test_history_finds_a_height_in_the_middle_of_a_long_incident_and_follows_new_rows(tmp_path):
    history, count = IncidentHistory(tmp_path), 2 * (FIRST_ROWS + LAST_ROWS)
    history.add(
        change(FORCED, 300 if step == 2 * FIRST_ROWS else 20, sequence=step, time=NOON + step)
        for step in range(count)
    )
    assert [history.record("i1").summary] == history.search() and history.search()[0].amplitude == 300
    history.add([change(FORCED, 400, sequence=count, time=NOON + count)])
    assert history.search()[0].amplitude == 400
