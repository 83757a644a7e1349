"""`modewatch history`"""

import csv
import math
import sys
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.cli.terminal import print_notes, print_table
from modewatch.model.errors import InputError

if TYPE_CHECKING:
    from modewatch.storage.history import Stored

TABLE_LIMIT = 50
EARLIEST_DATE_S = 1e8  # a smaller time is a recording's relative seconds

ALARM_COLUMNS = ("id", "sequence", "kind", "state", "severity", "frequency_hz", "source", "text", "samples")
INCIDENT_COLUMNS = (
    "id",
    "sequence",
    "state",
    "severity",
    "frequency_hz",
    "source",
    "acknowledged_by",
    "text",
)
COLUMNS = {
    "alarm": ALARM_COLUMNS,
    "incident": INCIDENT_COLUMNS,
    "action": ("incident", "kind", "by", "text"),
    "notice": ("kind", "frequency_hz", "text"),
}
MODE_COLUMNS = ("id", "name", "frequency_hz", "damping_pct", "low_pct", "high_pct", "window_s", "amplitude")


class What(StrEnum):
    alarms = "alarms"
    incidents = "incidents"
    actions = "actions"
    notices = "notices"
    modes = "modes"
    ringdowns = "ringdowns"


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def history(
    what: Annotated[What, typer.Argument(help="What to list.")] = What.alarms,
    config: Annotated[Path | None, typer.Option(help="The service's configuration.")] = None,
    storage: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Or its storage folder.")] = None,
    zone: Annotated[str | None, typer.Option(help="Only this zone.")] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Such as 2025-03-01T12:00 (UTC), or seconds.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Likewise.")] = None,
    limit: Annotated[
        int | None,
        typer.Option(min=1, max=2**62, help=f"The newest so many messages: {TABLE_LIMIT} in a table."),
    ] = None,
    format: Annotated[Format, typer.Option(help="JSON holds the whole messages.")] = Format.table,
) -> None:
    """List past alarms, incidents or other messages, oldest first. The service may be running."""
    from modewatch.model.settings.loading import load_settings
    from modewatch.storage.history import STORED_TYPES, History

    folder = storage or load_settings(config).storage.folder
    store = History(folder)
    if not store.path.is_file():
        raise InputError(
            f"there is no history in {folder.absolute()}. Name the service's --storage or --config."
        )
    start_s, end_s = _seconds(start, "--from"), _seconds(end, "--to")
    if start_s is not None and end_s is not None and start_s > end_s:
        raise InputError("--from is after --to. Swap them.")
    newest = limit or (TABLE_LIMIT if format is Format.table else None)
    messages = store.scan(STORED_TYPES[what], zone=zone, start=start_s, end=end_s, limit=newest)
    header = ("time", "zone", *COLUMNS.get(STORED_TYPES[what], MODE_COLUMNS))
    if format is Format.json:
        _print_json(messages)
    elif format is Format.csv:
        _print_csv(header, _rows(messages, folder))
    else:
        shown = list(messages)
        rows = ([_date(time), *map(_cell, rest)] for time, *rest in _rows(shown, folder))
        print_table(what.capitalize(), header, rows)
        if limit is None and len(shown) == TABLE_LIMIT:
            print_notes([f"these are the newest {TABLE_LIMIT} messages. For more, use --limit or --from"])


def _seconds(text: str | None, flag: str) -> float | None:
    if text is None:
        return None
    try:
        if math.isfinite(seconds := float(text)):
            return seconds
    except ValueError:
        pass
    try:
        date = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a time. Write 2025-03-01T12:00, or seconds.") from None
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


def _rows(messages: Iterable["Stored"], folder: Path) -> Iterator[list]:
    from modewatch.storage.sample_files import alarm_file, incident_files

    for message in messages:
        where = [message.time, message.zone]
        if message.type == "alarm":
            files = [alarm_file(folder, message)]
            if message.incident and message.state == "raised":
                files += incident_files(folder, message.zone, message.incident)
            fields = (getattr(message, column) for column in ALARM_COLUMNS[:-1])
            yield [*where, *fields, next((str(path) for path in files if path.is_file()), None)]
        elif message.type in COLUMNS:
            yield [*where, *(getattr(message, column) for column in COLUMNS[message.type])]
        for mode in getattr(message, "modes", ()):
            damping = [mode.damping_pct, *mode.damping_ci_pct]
            yield [*where, mode.id, mode.name, mode.frequency_hz, *damping, mode.window_s, mode.amplitude]


def _print_json(messages: Iterable["Stored"]) -> None:
    opening = "["
    for message in messages:
        print(opening, message.model_dump_json(), sep="\n", end="")
        opening = ","
    print("[]" if opening == "[" else "\n]")


def _print_csv(header: Iterable[str], rows: Iterable[list]) -> None:
    from modewatch.recordings.plain import as_text

    # All text is quoted, since some spreadsheets part cells at a semicolon and would find a formula after it.
    csv.writer(sys.stdout, lineterminator="\n").writerow(header)
    writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def _date(time: float) -> str:
    if not EARLIEST_DATE_S < time < 1e11:
        return f"{time:.1f} s"
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}Z"


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else "-" if value is None else str(value)
