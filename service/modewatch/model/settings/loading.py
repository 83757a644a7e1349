"""Settings from a TOML file, then the environment, then flags: each overrides the one before."""

import codecs
import logging
import os
import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from modewatch.model.errors import InputError
from modewatch.model.settings import Settings
from modewatch.model.settings.base import Section

log = logging.getLogger(__name__)

PREFIX = "MODEWATCH_"
TABLES = ("broker", "http", "oidc", "storage", "cluster", "iec104", "c37118_output")
MAX_FILE_BYTES = 4_000_000

Key = tuple[str | int, ...]


class Override(NamedTuple):
    origin: str  # the flag or variable, for error messages
    key: Key
    value: Any


def load_settings(
    path: Path | None = None, *flags: Override, environment: Mapping[str, str] | None = None
) -> Settings:
    """Reads no secret's file and opens no source, so a service's configuration also serves a replay."""
    tables = {} if path is None else _read(path)
    if isinstance(version := tables.get("version"), int) and version > Settings().version:
        raise InputError(f"{path} is from a later release (version {version}). Upgrade modewatch.")
    if path is not None:
        anchor_paths(tables, path.parent)
    environment = os.environ if environment is None else environment
    overrides = [*_from_environment(environment, tables, flags), *flags]
    # Shorter keys first, so that a source's password from the environment joins the source of a flag.
    overrides.sort(key=lambda override: len(override.key))
    for override in overrides:
        _apply(override, tables)
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        problems = [_explain(problem, path, overrides) for problem in error.errors()]
        raise InputError("\n".join(problems)) from None


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend it there; text needs quotes.") from None


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a TOML configuration.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over {MAX_FILE_BYTES:,} bytes. Give the path of a TOML configuration.")
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8 text. Save the file as UTF-8.") from None


def anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    """A path in the file is relative to the file, wherever the service is started."""
    sources = tables.get("sources")
    for table in [*tables.values(), *(sources if isinstance(sources, list) else [])]:
        for name, value in list(table.items()) if isinstance(table, dict) else ():
            if isinstance(value, str) and (name == "folder" or name.endswith("_file")):
                table[name] = str(folder / os.path.expanduser(value))  # noqa: PTH111 - Path's raises on ~x


def _from_environment(
    environment: Mapping[str, str], tables: dict[str, Any], flags: tuple[Override, ...]
) -> Iterator[Override]:
    """`broker.url` is MODEWATCH_BROKER_URL, and the first source's password MODEWATCH_SOURCES_0_PASSWORD."""
    given = {name: value for name, value in environment.items() if name.startswith(PREFIX) and value}
    sources = tables.get("sources")
    if urls := given.pop(f"{PREFIX}SOURCES", None):
        sources = [{"url": url} for url in urls.split()]
        yield Override(f"{PREFIX}SOURCES", ("sources",), sources)
    sources = next((flag.value for flag in flags if flag.key == ("sources",)), sources)
    keys = _variables(len(sources) if isinstance(sources, list) else 0) if given else {}
    for name, value in given.items():
        if name in keys:
            yield Override(name, keys[name], value)
        # Not an error: Kubernetes sets variables of its own with this prefix for a service of this name.
        elif close := get_close_matches(name, keys, n=1, cutoff=0.88):
            log.warning("%s is not a setting and is ignored. Did you mean %s?", name, close[0])


def _variables(source_count: int) -> dict[str, Key]:
    tables: list[Key] = [(name,) for name in TABLES]
    tables += [("sources", index) for index in range(source_count)]
    keys: list[Key] = [("instance",), ("align_wait_s",), ("clock_synced",)]
    keys += [(*table, name) for table in tables for name in _keys_of(table)]
    return {PREFIX + "_".join(map(str, key)).upper(): key for key in keys}


def _apply(override: Override, tables: dict[str, Any]) -> None:
    *parents, name = override.key
    table: Any = tables
    for parent in parents:
        table = table[parent] if isinstance(parent, int) else table.setdefault(parent, {})
    if isinstance(table, dict):  # if it is not, validation says so
        # A secret replaces its file, and the other way round.
        table.pop(f"{name}_file", None)
        table.pop(str(name).removesuffix("_file"), None)
        table[name] = override.value


def _keys_of(table: Key) -> list[str]:
    section: type[Section] = Settings
    parts = iter(table)
    for part in parts:
        annotation = section.model_fields[str(part)].annotation
        if members := get_args(annotation):  # a list or a table of tables: skip the index or the name
            annotation = members[-1]
            next(parts, None)
        section = annotation  # type: ignore[assignment]
    return list(section.model_fields)


def _explain(problem: ErrorDetails, path: Path | None, overrides: list[Override]) -> str:
    """One line of place, cause and remedy. It never quotes a value, which may be a secret."""
    key = tuple(part for part in problem["loc"] if part != "[key]")
    origins = [override.origin for override in overrides if key[: len(override.key)] == override.key]
    origin = origins[-1] if origins else path or "the environment"
    dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
    return f"{origin}: {dotted}: {_cause(problem)}"


def _cause(problem: ErrorDetails) -> str:
    *table, name = problem["loc"]
    match problem["type"]:
        case "extra_forbidden":
            known = _keys_of(tuple(table))
            close = get_close_matches(str(name), known, n=1)
            return "unknown key. " + (f"Did you mean {close[0]}?" if close else f"Use {', '.join(known)}.")
        case "missing":
            return "this key is required. Add it."
        case "model_type" | "dict_type":
            return "this should be a table, with its keys under a heading in brackets."
        case "list_type":
            return "this should be a list: values in [ ], or tables under headings in [[ ]]."
    return problem["msg"].removeprefix("Value error, ").replace("Input", "the value", 1) + "."
