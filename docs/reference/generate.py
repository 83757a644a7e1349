"""Writes this folder's pages from the code: `python -m docs.reference.generate`."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import TypeAdapter

from modewatch.egress.metrics import METRICS
from modewatch.egress.topics import presence_topic, topic_of
from modewatch.model.messages import Message, Presence
from modewatch.model.settings import Settings

FOLDER = Path(__file__).parent
NOTICE = "<!-- Written by `python -m docs.reference.generate`. Change the code, not this file. -->"

SETTINGS = """# Settings

Settings come from a TOML file, then the environment, then flags: each overrides the one before.
`modewatch check FILE` validates a file, and unknown keys are refused.
A path in a file is relative to that file.

In the environment a key is in capitals after `MODEWATCH_`: `broker.url` is `MODEWATCH_BROKER_URL`, and the
first source's `delay_s` is `MODEWATCH_SOURCES_0_DELAY_S`. `MODEWATCH_SOURCES` takes URLs parted by spaces.
Zones, channels and stations are set only in the file."""

MESSAGES = """# Messages

Each message is one JSON object, with `null` for what is unknown and never `NaN`.
[messages.schema.json](messages.schema.json) is their JSON Schema.
Ignore fields that you do not know, since a later release may add some.
In a topic, names and ids are percent-encoded."""

METRICS_INTRODUCTION = """# Metrics

`/metrics` gives these in Prometheus's text format. A mode or an alarm that is gone has no series.
On Linux there are also the standard `process_` metrics, which leave out the analysis processes."""

BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
LENGTHS = {"maxItems": "items", "maxProperties": "entries", "maxLength": "characters"}

Schema = dict[str, Any]


def pages() -> dict[str, str]:
    schema = TypeAdapter(Message | Presence).json_schema(mode="serialization")
    for record in schema["$defs"].values():
        # Fields with a default are always sent too.
        record["required"] = list(record["properties"])
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
    settings = Settings.model_json_schema()
    metrics = [(f"`{metric.name}`", metric.kind, ", ".join(metric.labels), metric.help) for metric in METRICS]
    return {
        "settings.md": _page(SETTINGS, *_settings(settings, settings["$defs"])),
        "messages.md": _page(MESSAGES, *_messages(schema)),
        "messages.schema.json": json.dumps(schema, indent=1, ensure_ascii=False) + "\n",
        "metrics.md": _page(METRICS_INTRODUCTION, _table(("metric", "type", "labels", "meaning"), metrics)),
    }


def _settings(section: Schema, known: Schema, path: str = "", heading: str = "Top level") -> Iterator[str]:
    rows, tables = [], []
    for key, field in section["properties"].items():
        dotted = f"{path}.{key}".lstrip(".")
        if inner := _reference(field):
            tables.append((_with_defaults(known[inner], field), dotted))
        elif inner := _reference(field.get("items")):
            tables.append((known[inner], f"[{dotted}]"))
        elif inner := _reference(field.get("additionalProperties")):
            tables.append((known[inner] | {"description": field["description"]}, f"{dotted}.NAME"))
        else:
            default = "required" if key in section.get("required", ()) else _default(field.get("default"))
            kind = _type(field).removesuffix(" or null")  # TOML has no null: such a key is left out
            rows.append((f"`{key}`", kind, default, field.get("description", "")))
    yield f"## {heading}"
    yield section["description"]
    yield _table(("key", "type", "default", "meaning"), rows)
    for table, name in tables:
        yield from _settings(table, known, name.strip("[]"), f"`[{name}]`")


def _with_defaults(table: Schema, field: Schema) -> Schema:
    """Where one kind of table serves several keys, each key has its own meaning and defaults."""
    if not table.get("required") or not field.get("default"):
        return table
    keys = {key: setting | {"default": field["default"][key]} for key, setting in table["properties"].items()}
    return {"description": f"{field['description']} {table['description']}", "properties": keys}


def _messages(schema: Schema) -> Iterator[str]:
    topics = {
        kind.__name__: topic_of(kind.model_construct(zone="ZONE", id="ID")) for kind in get_args(Message)
    } | {"Presence": presence_topic("INSTANCE")}
    rows = [(f"[{name}](#{name.lower()})", f"`{topic}`") for name, topic in topics.items()]
    yield _table(("message", "topic"), rows)
    for name in dict.fromkeys([*topics, *schema["$defs"]]):
        record = schema["$defs"][name]
        fields = record["properties"].items()
        yield f"## {name}"
        yield record["description"]
        lines = [(f"`{key}`", _type(field), field.get("description", "")) for key, field in fields]
        yield _table(("field", "type", "meaning"), lines)


def _reference(field: Schema | None) -> str | None:
    return field.get("$ref", "").rpartition("/")[2] if isinstance(field, dict) else None


def _type(field: Schema) -> str:
    if name := _reference(field):
        return f"[{name}](#{name.lower()})"
    if "anyOf" in field:
        return " or ".join(map(_type, field["anyOf"]))
    if "const" in field or "enum" in field:
        return ", ".join(f"`{value}`" for value in field.get("enum") or [field["const"]])
    words = {"path": "path", "password": "secret"}.get(field.get("format", ""), field["type"])
    if "prefixItems" in field:
        return f"[{', '.join(map(_type, field['prefixItems']))}]"
    if "items" in field:
        words = f"list of {_type(field['items'])}"
    elif "additionalProperties" in field:
        words = f"map to {_type(field['additionalProperties'])}"
    limits = [f"{sign} {field[key]:.10g}" for key, sign in BOUNDS.items() if key in field]
    limits += [f"≤ {field[key]} {unit}" for key, unit in LENGTHS.items() if key in field]
    return ", ".join([words, *limits])


def _default(value: object) -> str:
    return "" if value is None else f"`{json.dumps(value)}`"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(cell.replace("|", r"\|").split()) for cell in cells) + " |"

    return "\n".join(map(line, [header, ["---"] * len(header), *rows]))


def _page(*parts: str) -> str:
    return "\n\n".join([NOTICE, *(part.strip() for part in parts)]) + "\n"


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
        print(f"Wrote docs/reference/{name}")
