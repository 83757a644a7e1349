"""What an incident's alarms advised, and what came of it."""

from collections.abc import Iterator, Sequence

from modewatch.model.messages import Mode, Move
from modewatch.storage.incident_history import IncidentRecord
from modewatch.web.report.document import Part
from modewatch.web.report.table import Table
from modewatch.web.report.wording import LEVERS_MAY_MISLEAD, interval, moment


def advice(record: IncidentRecord, trend: Sequence[tuple[float, Mode]]) -> Iterator[Part]:
    """Nothing, for a mode without levers."""
    acted = [alarm for alarm in record.alarms if alarm.outcome]
    asked = [alarm for alarm in record.alarms if alarm.relief]
    # The advice that the operator had in hand, or else the latest.
    if asked := [alarm for alarm in asked if not acted or alarm.time < acted[0].time] or asked:
        yield f"At {moment(asked[-1].time)} the alarm advised this."
        yield _moves(asked[-1].relief)
    if acted and (outcome := acted[-1].outcome):
        measured = (
            "The estimate still rested on data from before."
            if outcome.measured_pct is None
            else f"The damping measured after it was {outcome.measured_pct:z.1f} %."
        )
        yield (
            f"By {moment(acted[-1].time)} the flows had moved like this, for which "
            f"{outcome.expected_pct:z.1f} % damping was expected. {measured}"
        )
        yield _moves(outcome.moves)
    began = record.course.first.time
    if known := [(abs(time - began), mode.levers) for time, mode in trend if mode.levers]:
        yield f"These were the mode's levers. {LEVERS_MAY_MISLEAD}"
        rows = [
            (
                lever.channel,
                f"{lever.pct_per_100_mw:+.2f}".replace("-", "−"),
                interval(lever.ci_pct_per_100_mw, 2),
                interval(lever.seen_mw, 0),
                ", ".join(lever.alike),
            )
            for lever in min(known, key=lambda item: item[0])[1]
        ]
        yield Table(["Lever", "Points for 100 MW", "Interval", "Seen (MW)", "Moves with"], rows)


def _moves(moves: Sequence[Move]) -> Table:
    rows = [
        (
            own.channel,
            f"{own.from_mw:z.0f}",
            f"{own.to_mw:z.0f}",
            "outside the flows that were seen" * own.outside_seen,
        )
        for own in moves
    ]
    return Table(["Flow", "From (MW)", "To (MW)", "Remark"], rows)
