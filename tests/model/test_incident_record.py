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
