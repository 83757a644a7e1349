"""What happened in an incident, and what was done about it, in order."""

from modewatch.model.messages import KIND_TITLES, Action, Record
from modewatch.storage.incident_history import IncidentRecord
from modewatch.web.report.wording import duration, fall, size_in


class TimelineEntry(Record):
    """One line of the timeline."""

    time: float
    """On the data's clock."""
    heading: str
    text: str = ""
    by: str | None = None
    """The operator, if one did it."""
    at: float | None = None
    """When an action was taken, in UNIX time."""


def timeline(record: IncidentRecord) -> list[TimelineEntry]:
    summary = record.summary
    entries = [] if summary.test else [TimelineEntry(time=summary.since, heading="The event began")]
    if summary.announced_test:
        heading, raised = "Raised during an announced test", record.course.first.time
        entries.append(TimelineEntry(time=raised, heading=heading, text=summary.announced_test))
    for alarm in record.alarms:
        level = "" if alarm.state == "cleared" else f", {alarm.severity}"
        heading = f"{KIND_TITLES[alarm.kind]} {alarm.state}{level}"
        entries.append(TimelineEntry(time=alarm.time, heading=heading, text=alarm.text))
    entries += [
        TimelineEntry(
            time=action.time, heading=_heading(action), text=action.text, by=action.by, at=action.at
        )
        for action in record.actions
    ]
    if summary.height_at is not None:
        largest = size_in(summary.amplitude, summary.unit, summary.channel)
        entries.append(TimelineEntry(time=summary.height_at, heading="At its height", text=largest))
    if recovery := summary.recovery:
        entries.append(TimelineEntry(time=recovery.time, heading="The swing had fallen", text=fall(recovery)))
    if summary.ended is not None:
        entries.append(TimelineEntry(time=summary.ended, heading="The incident was over"))
    return sorted(entries, key=lambda entry: entry.time)


def _heading(action: Action) -> str:
    span = duration((action.until or action.at) - action.at)
    return {
        "acknowledge": f"Acknowledged by {action.by}",
        "shelve": f"Shelved for {span} by {action.by}",
        "unshelve": f"Unshelved by {action.by}",
        "note": f"Note by {action.by}",
        "test": f"Test of {span} begun by {action.by}",
        "announce": f"Test announced by {action.by}",
        "recall": "Brought back as new",
    }[action.kind]
