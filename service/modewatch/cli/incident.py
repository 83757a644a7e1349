"""`modewatch incident`: what the page does with incidents, through a running service's API."""

import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.cli.operator import PasswordFile, password_of
from modewatch.cli.terminal import print_table, printable
from modewatch.model.errors import InputError

if TYPE_CHECKING:
    from modewatch.cli.service_api import ServiceApi

incident = typer.Typer(help="Look at a running service's incidents, and act on them.", no_args_is_help=True)

URL = "http://127.0.0.1:8712/"
SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
FILES = {".html": "report.html", ".csv": "samples.csv", ".zip": "comtrade.zip"}

Id = Annotated[str, typer.Argument(metavar="ID", help="As `modewatch incident list` gives it.")]
Url = Annotated[str, typer.Option(help="The address of the service's page.")]
Operator = Annotated[str, typer.Option(help="Your name, as `modewatch operator add` set it.")]
Reader = Annotated[str | None, typer.Option("--operator", help="Needed only if the service has a token.")]
Duration = Annotated[str, typer.Option("--for", metavar="TIME", help="Such as 90s, 30m, 8h or 2d.")]


class Level(StrEnum):
    warning = "warning"
    critical = "critical"


@incident.command("list")
def list_incidents(
    words: Annotated[list[str] | None, typer.Argument(help="Only those with all these words.")] = None,
    zone: Annotated[str | None, typer.Option(help="Only this zone.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1000, help="The newest so many.")] = 20,
    url: Url = URL,
    operator: Reader = None,
    password_file: PasswordFile = None,
) -> None:
    """List open and past incidents, the newest first."""
    from modewatch.model.incident_record import IncidentSummary
    from modewatch.web.report.wording import duration, moment, title

    api = _api(url, operator, password_file)
    found = api.get("search", "incidents", text=" ".join(words or ()), zone=zone, limit=limit)
    shelved = {message["id"] for message in api.get("incidents") if message["shelved_until"]}
    rows = []
    for summary in map(IncidentSummary.model_validate, found):
        state = "shelved" if summary.id in shelved else "open"
        state = state if summary.ended is None else f"lasted {duration(summary.ended - summary.since)}"
        by = summary.acknowledged_by or "-"
        rows.append(
            (summary.id, summary.zone, moment(summary.since), state, summary.severity, by, title(summary))
        )
    print_table("Incidents", ("id", "zone", "began", "state", "at worst", "acknowledged by", "what"), rows)


@incident.command()
def show(id: Id, url: Url = URL, operator: Reader = None, password_file: PasswordFile = None) -> None:
    """Print an incident's text and its timeline, with the notes."""
    from modewatch.web.report.wording import moment

    record = _api(url, operator, password_file).get("incidents", id)
    print(printable(record["summary"]["text"]))
    rows = [
        (moment(entry["time"]), entry["heading"], " ".join(entry["text"].split()))
        for entry in record["timeline"]
    ]
    print_table("Timeline", ("time", "what", "text"), rows)


@incident.command()
def save(
    id: Id,
    file: Annotated[
        Path, typer.Argument(help="The report as .html, or the samples as .csv or COMTRADE .zip.")
    ],
    url: Url = URL,
    operator: Reader = None,
    password_file: PasswordFile = None,
) -> None:
    """Save an incident's story or its samples."""
    if file.suffix.lower() not in FILES:
        raise InputError(f"{file}: the ending says what to save. Use {', '.join(FILES)}")
    content = _api(url, operator, password_file).fetch("incidents", id, FILES[file.suffix.lower()])
    try:
        file.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}. Choose another place") from None


@incident.command()
def acknowledge(id: Id, operator: Operator, url: Url = URL, password_file: PasswordFile = None) -> None:
    """Say that you have seen it."""
    _api(url, operator, password_file).post("incidents", id, "acknowledge")
    print("Acknowledged.")


@incident.command()
def shelve(
    id: Id,
    duration: Duration,
    reason: Annotated[str, typer.Option(help="Why it needs no attention for now.")],
    operator: Operator,
    url: Url = URL,
    password_file: PasswordFile = None,
) -> None:
    """Put it aside. It comes back when the time is up, or if it gets worse."""
    from modewatch.web.report.wording import moment

    body = {"duration_s": _seconds(duration), "reason": reason}
    action = _api(url, operator, password_file).post("incidents", id, "shelve", **body)
    print(f"Shelved until {moment(action['until'])} UTC.")


@incident.command()
def unshelve(id: Id, operator: Operator, url: Url = URL, password_file: PasswordFile = None) -> None:
    """Take it off the shelf."""
    _api(url, operator, password_file).post("incidents", id, "unshelve")
    print("Unshelved.")


@incident.command()
def note(
    id: Id,
    text: Annotated[str, typer.Argument(help="In quotes.")],
    operator: Operator,
    url: Url = URL,
    password_file: PasswordFile = None,
) -> None:
    """Add a note, also to an incident that is over."""
    _api(url, operator, password_file).post("incidents", id, "notes", text=text)
    print("Noted.")


@incident.command()
def test(
    operator: Operator,
    zone: Annotated[str | None, typer.Option(help="By default the first.")] = None,
    severity: Level = Level.warning,
    duration: Duration = "60s",
    url: Url = URL,
    password_file: PasswordFile = None,
) -> None:
    """Raise an incident that is marked as a test, to prove that it reaches everyone."""
    body = {"zone": zone, "severity": severity.value, "duration_s": _seconds(duration)}
    action = _api(url, operator, password_file).post("test-incident", **body)
    print(
        f"Test incident {action['incident']} is open in zone {printable(action['zone'])} for {duration}. "
        "Look for it on the page, on MQTT, and wherever your alerts go."
    )


@incident.command()
def announce(
    band: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="What it excites, in Hz.")],
    duration: Duration,
    reason: Annotated[str, typer.Option(help="What the test is.")],
    operator: Operator,
    zone: Annotated[str | None, typer.Option(help="Needed if there are several.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="A date and time, in UTC unless it says. Else now.")
    ] = None,
    url: Url = URL,
    password_file: PasswordFile = None,
) -> None:
    """Announce a test on the grid. Its warnings are marked and shelved. A critical incident still calls."""
    from modewatch.recordings.stamps import parse_time
    from modewatch.web.report.wording import period

    body = {"zone": zone, "band_hz": band, "begins": parse_time(at) if at else None, "reason": reason}
    action = _api(url, operator, password_file).post("announced-tests", duration_s=_seconds(duration), **body)
    print(
        f"Test {action['incident']} is announced in zone {printable(action['zone'])}, "
        f"{period(action['begins'], action['until'])}."
    )


@incident.command()
def announced(
    zone: Annotated[str | None, typer.Option(help="Only this zone.")] = None,
    url: Url = URL,
    operator: Reader = None,
    password_file: PasswordFile = None,
) -> None:
    """List the announced tests that are not over."""
    from modewatch.web.report.wording import period

    rows = [
        (
            own["incident"],
            own["zone"],
            "{:g} to {:g} Hz".format(*own["band_hz"]),
            period(own["begins"], own["until"]),
            own["by"],
            own["text"],
        )
        for own in _api(url, operator, password_file).get("announced-tests", zone=zone)
    ]
    print_table("Announced tests", ("id", "zone", "band", "time", "by", "what"), rows)


@incident.command("end-test")
def end_test(
    id: Annotated[str, typer.Argument(metavar="ID", help="As `modewatch incident announced` gives it.")],
    operator: Operator,
    zone: Annotated[str | None, typer.Option(help="Needed if you are an operator of only some.")] = None,
    url: Url = URL,
    password_file: PasswordFile = None,
) -> None:
    """End an announced test now, or call it off."""
    _api(url, operator, password_file).post("announced-tests", "end", test=id, zone=zone)
    print("Ended.")


def _api(url: str, operator: str | None, password_file: Path | None) -> "ServiceApi":
    from modewatch.cli.service_api import ServiceApi

    if operator is None and password_file is None:
        return ServiceApi(url, None)
    return ServiceApi(url, (operator or "", password_of(operator or "", password_file)))


def _seconds(text: str) -> float:
    """
    >>> _seconds("1.5 h")
    5400.0
    """
    if not (match := re.fullmatch(rf"(\d+(?:\.\d+)?) ?({'|'.join(SECONDS)})", text.strip())):
        raise InputError(f"--for: {text!r} is not a length of time. Write it like 90s, 30m, 8h or 2d")
    return float(match[1]) * SECONDS[match[2]]
