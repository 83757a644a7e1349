"""Numbers as people write them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from modewatch.model.block import Floats
from modewatch.model.errors import InputError

_SPACERS = "[ '\u2019\u00a0\u202f\u2009]"
_NUMBER = re.compile(rf"[+\-−]?(\d+({_SPACERS}\d{{3}})*([.,]\d{{3}})*([.,]\d*)?|[.,]\d+)([eE][+\-−]?\d+)?")
GOOD_WORDS, BAD_WORDS = r"(?i)^\s*(good|ok|valid)", r"(?i)^\s*(bad|invalid|err|suspect|questionable)"
_MISSING = re.compile(
    r"(?i)|[-–—?.*]+|[+-]?(nan|inf|infinity)|nat|n/?a|n\.a\.|null|none|nil|missing|bad.*|no data|#.*|\\n"
    r"|-?1[.,]#.*"
)


def bare(cell: str) -> str:
    """Without what a spreadsheet puts around a number to keep it as text."""
    return cell.strip("='\" \t\u00a0")


def is_number(cell: str) -> bool:
    is_plain = cell.removeprefix("-").replace(".", "", 1).isdecimal()  # most are, and the pattern is slow
    return is_plain or bool(_NUMBER.fullmatch(bare(cell)))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


class Spelling(NamedTuple):
    """How one file writes its numbers."""

    decimal: str
    grouped: bool
    """Whether the other mark parts thousands."""


def spelling_of(cells: Iterable[str], given: str | None, likely: str | None) -> Spelling:
    """Tells the decimal mark from the first cells that can be read only one way."""
    if given:
        return Spelling(given, grouped=True)
    marked = [cell for cell in cells if "." in cell or "," in cell]
    commas = [bare(cell) for cell in marked if "," in cell and is_number(cell)]
    points = (bare(cell) for cell in marked if "." in cell and is_number(cell))
    decimal_point = any(not _could_be_thousands(cell, ".") for cell in points)
    if not commas:
        return Spelling(".", grouped=decimal_point)  # the first value over 999 may come much later
    if both := next((cell for cell in commas if "." in cell), None):
        return Spelling("," if both.rfind(",") > both.rfind(".") else ".", grouped=True)
    if not all(_could_be_thousands(cell, ",") for cell in commas):
        return Spelling(",", grouped=not decimal_point)
    if likely == ",":
        return Spelling(",", grouped=False)
    if decimal_point:
        return Spelling(".", grouped=True)
    raise InputError(f"the comma in {commas[0]!r} may mark decimals or thousands. Give --decimal , or .")


def _could_be_thousands(cell: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[+\-−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", cell))


def to_numbers(cells: pl.Series, spelling: Spelling) -> tuple[Floats, pl.Series]:
    """The numbers, NaN where a cell is none, and the positions of the filled cells that were not read."""
    numbers = cells.cast(pl.Float64, strict=False)
    unread = numbers.is_null() & cells.is_not_null()
    if cells.dtype == pl.String and (spelling.decimal == "," or unread.any()):
        cleaned = _cleaned(cells, spelling)
        numbers = cleaned.cast(pl.Float64, strict=False)
        unread = numbers.is_null() & (cleaned.fill_null("") != "")
    values = numbers.to_numpy(writable=True)
    values[np.isinf(values)] = np.nan
    return values, unread.arg_true()


def to_codes(cells: pl.Series) -> Floats:
    """A column of flags as whole numbers, from decimals, hexadecimals or words. NaN for any other cell."""
    texts = cells.cast(pl.String).str.strip_chars().str.replace(r"[.,]0+$", "")
    texts = texts.str.replace("(?i)^(true|yes|y|t)$", "1").str.replace("(?i)^(false|no|n|f)$", "0")
    hexadecimal = texts.str.extract("^0[xX](.+)").str.to_integer(base=16, strict=False)
    return texts.str.to_integer(strict=False).fill_null(hexadecimal).cast(pl.Float64).to_numpy()


def _cleaned(cells: pl.Series, spelling: Spelling) -> pl.Series:
    cells = cells.str.strip_chars("='\" \t\u00a0\x00\x1a").str.replace_all("−", "-", literal=True)
    # A mark counts as one of thousands only before exactly three digits.
    group = {".": ",", ",": r"\."}[spelling.decimal]
    marks = f"(?:{_SPACERS}|{group})" if spelling.grouped else _SPACERS
    if (grouped := cells.str.contains(rf"^[+-]?\d{{1,3}}({marks}\d{{3}})+(\D|$)")).any():
        cells = cells.str.replace_all(marks, "").zip_with(grouped, cells)
    return cells.str.replace(",", ".", literal=True) if spelling.decimal == "," else cells
