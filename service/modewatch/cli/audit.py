"""`modewatch audit`"""

import json
import sys
from datetime import UTC, datetime
from typing import Annotated

import typer

from modewatch.cli.operator import Config, Storage, settings_of
from modewatch.cli.terminal import printable
from modewatch.model.errors import InputError


def audit(
    config: Config = None,
    storage: Storage = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many of the newest entries.")] = 100,
    jsonl: Annotated[bool, typer.Option("--jsonl", help="One JSON object a line.")] = False,
) -> None:
    """Show the audit trail: sign-ins and failures, changes of operators, and reloads."""
    from modewatch.storage.audit import AuditTrail

    trail = AuditTrail(settings_of(config, storage).storage.folder)
    if not trail.path.exists():
        raise InputError(f"there is no history in {trail.path.parent.absolute()}. Give --config or --storage")
    if not (entries := trail.entries(limit)):
        print(f"note: the audit trail in {trail.path.absolute()} is empty", file=sys.stderr)
    for entry in entries:
        if jsonl:
            print(entry.model_dump_json())
            continue
        when = f"{datetime.fromtimestamp(entry.at, UTC):%Y-%m-%d %H:%M:%S}Z"
        parts = [entry.name, entry.origin and f"from {entry.origin}", entry.text]
        print(printable("  ".join([when, f"{entry.event:16}", *filter(None, parts)]).rstrip()))
        for key, values in entry.changes.items():
            old, new = (json.dumps(value, ensure_ascii=False) for value in values)
            print(printable(f"    {key}: {old} -> {new}"))
