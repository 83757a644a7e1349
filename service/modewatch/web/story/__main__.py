"""Makes one file of a story, in a process of its own. See `press.py`, which hands it the order."""

import sys
import zipfile

from pydantic_core import to_json

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.comtrade_writer import comtrade_files
from modewatch.recordings.plain import write_csv
from modewatch.storage.files import file_name
from modewatch.storage.incident_history import IncidentHistory, IncidentRecord
from modewatch.web.story.press import REFUSED, Order
from modewatch.web.story.samples import read_samples
from modewatch.web.story.timeline import timeline

CSV_ROWS = 500  # at a time


def make(order: Order) -> None:
    history = IncidentHistory(order.folder)
    record = history.record(order.incident)
    if record is None:
        raise InputError("the incident has left the history")
    samples = read_samples(history.sample_files(record))
    if order.what in ("sections.json", "report.html"):
        _tell(order, record, samples, history)
    elif samples is None:
        raise InputError("no samples of this incident are kept here")
    elif order.what == "samples.csv":
        parts = (samples.rows(slice(start, start + CSV_ROWS)) for start in range(0, len(samples), CSV_ROWS))
        write_csv(order.out, parts, samples.channels)
    else:
        files = comtrade_files(samples, record.summary.zone, record.course.first.time)
        with zipfile.ZipFile(order.out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for suffix, content in zip(("cfg", "dat"), files, strict=True):
                archive.writestr(f"incident-{file_name(order.incident)}.{suffix}", content)


def _tell(order: Order, record: IncidentRecord, samples: Block | None, history: IncidentHistory) -> None:
    from modewatch.web.report.document import Chapter, write_document  # matplotlib is slow to load
    from modewatch.web.report.table import Table
    from modewatch.web.report.wording import account, duration, is_unix, moment, title
    from modewatch.web.story.sections import sections

    settings = order.zones.get(record.summary.zone) or ZoneSettings()
    told = list(sections(record, samples, history.mode_trend(record), order.places, settings))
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
    whole = [
        Chapter("What happened", account(summary)),
        *told,
        Chapter("Timeline", [Table(["Time", "What", "Text"], rows)]),
    ]
    write_document(order.out, title(summary), subtitle, whole)


if __name__ == "__main__":
    try:
        make(Order.model_validate_json(sys.stdin.buffer.read()))
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        sys.exit(REFUSED)
