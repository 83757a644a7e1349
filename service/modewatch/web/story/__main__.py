"""Makes one file of a story, in a process of its own. See `press.py`, which hands it the order."""

import sys
import zipfile
from math import inf

from pydantic_core import to_json

from modewatch.model.errors import InputError
from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.comtrade_writer import comtrade_files
from modewatch.recordings.plain import write_csv
from modewatch.storage.files import file_name
from modewatch.storage.incident_history import IncidentHistory, IncidentRecord
from modewatch.web.story.press import REFUSED, Order
from modewatch.web.story.samples import SHORTENED, SavedSamples, Waveforms
from modewatch.web.story.timeline import timeline


def make(order: Order) -> list[str]:
    """Returns what a file of samples lacks of the incident."""
    history = IncidentHistory(order.folder)
    record = history.record(order.incident)
    if record is None:
        raise InputError("the incident has left the history")
    summary, saved = record.summary, SavedSamples(history.sample_files(record))
    settings = order.zones.get(summary.zone) or ZoneSettings()
    newest = max(record.course.last.time, record.course.newest_evidence_time or -inf)
    if order.what == "samples.csv":
        rows = write_csv(order.out, saved.blocks(), saved.channels)
        return _checked(rows, saved.lacks(summary, newest, settings.window_s))
    samples = saved.around(summary.height_at or record.course.first.time)
    lacks = saved.lacks(summary, newest, settings.window_s)
    if order.what != "comtrade.zip":
        _tell(order, record, Waveforms(samples, lacks, saved.is_shortened), history, settings)
        return []
    lacks = _checked(len(samples or ()), lacks + [SHORTENED] * saved.is_shortened)
    assert samples
    configuration, data = comtrade_files(samples, summary.zone, record.course.first.time)
    files = {"cfg": configuration, "dat": data} | ({"hdr": "\r\n".join(lacks).encode()} if lacks else {})
    with zipfile.ZipFile(order.out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for suffix, content in files.items():
            archive.writestr(f"incident-{file_name(order.incident)}.{suffix}", content)
    return lacks


def _checked(rows: int, lacks: list[str]) -> list[str]:
    if not rows:
        raise InputError(" ".join(["no samples of this incident can be read.", *lacks]))
    return lacks


def _tell(
    order: Order,
    record: IncidentRecord,
    waveforms: Waveforms,
    history: IncidentHistory,
    settings: ZoneSettings,
) -> None:
    from modewatch.web.report.document import Chapter, write_document  # matplotlib is slow to load
    from modewatch.web.report.table import Table
    from modewatch.web.report.wording import account, duration, is_unix, moment, title
    from modewatch.web.story.sections import sections

    told = list(sections(record, waveforms, history.mode_trend(record), order.places, settings))
    if order.what == "sections.json":
        order.out.write_bytes(to_json(told, fallback=vars))
        return
    summary = record.summary
    end = (
        "is still open"
        if summary.ended is None
        else f"was over after {duration(summary.ended - summary.since)}"
    )
    subtitle = (
        f"Incident {summary.id} in zone {summary.zone} began at {moment(summary.since)}"
        f"{' UTC' if is_unix(summary.since) else ''}, and {end}. Its worst severity: {summary.severity}."
    )
    rows = [(moment(entry.time), entry.heading, entry.text) for entry in timeline(record)]
    procedures = [f"Procedure: {own.text} {own.link or ''}" for own in record.course.last.procedures]
    whole = [
        Chapter("What happened", account(summary) + procedures),
        *told,
        Chapter("Timeline", [Table(["Time", "What", "Text"], rows)]),
    ]
    write_document(order.out, title(summary), subtitle, whole)


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(" ".join(make(Order.model_validate_json(sys.stdin.buffer.read()))).encode())
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        sys.exit(REFUSED)
