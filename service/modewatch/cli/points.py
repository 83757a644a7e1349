"""`modewatch points`: the IEC 60870-5-104 point list, for the engineer who sets up the EMS."""

import csv
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from modewatch.model.errors import InputError

COLUMNS = (
    "common_address",
    "object_address",
    "type",
    "interrogated_type",
    "zone",
    "mode",
    "signal",
    "unit",
    "meaning",
)


def points(config: Annotated[Path, Argument(help="A TOML configuration.")]) -> None:
    """Print the points that the IEC 60870-5-104 server gives an EMS, as CSV."""
    from modewatch.egress.iec104.points import point_list
    from modewatch.model.settings.loading import load_settings

    settings = load_settings(config)
    try:
        listed = point_list(settings)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    if (table := settings.iec104).listen is None:
        print(f"{config} has no [iec104] table, so these points are not served yet.", file=sys.stderr)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(COLUMNS)
    for address, zone, mode, signal in listed:
        tagged, plain = ("M_SP_TB_1", "M_SP_NA_1") if signal.unit is None else ("M_ME_TF_1", "M_ME_NC_1")
        types = tagged, tagged if table.time_tags_in_interrogation else plain
        names = _as_text(zone), _as_text(mode or ""), signal.name
        writer.writerow((table.common_address, address, *types, *names, signal.unit, signal.meaning))


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
