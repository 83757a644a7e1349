from modewatch.model.incident_record import IncidentSummary
from tests.support.examples import incident


def test_a_summary_gives_the_last_cause_when_its_swing_was_largest():
    def swing(kind, amplitude, state="changed", **fields):
        return incident(state, kind=kind, amplitude=amplitude, unit="MW", source="G2", **fields)

    summary = IncidentSummary.of(
        [
            swing("high_amplitude", 10, "raised"),
            swing("low_damping", 40, severity="critical"),
            swing("forced_oscillation", 35),
            swing("forced_oscillation", 60),
            swing("forced_oscillation", 12),
            swing("high_amplitude", 6),
            swing("high_amplitude", 2, "cleared"),
        ]
    )
    assert (summary.kind, summary.amplitude, summary.severity) == ("forced_oscillation", 60, "critical")


def test_a_weak_mode_is_not_summed_up_by_its_recovery():
    """The last of the swing shows in another channel, and one station then happens to stand out."""
    changes = [
        incident("raised", amplitude=3, unit="mHz", source=None),
        incident("changed", amplitude=9, unit="MW", source=None),
        incident("changed", amplitude=1.2, unit="Mvar", source="G2"),
    ]
    summary = IncidentSummary.of(changes)
    assert (summary.kind, summary.amplitude, summary.source) == ("low_damping", 9, None)
