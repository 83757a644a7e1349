"""A planning model's modes from a table: one row a mode, with its eigenvalue and perhaps its shape."""

import cmath
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from modewatch.estimators.poles import damping_pct, frequency_hz
from modewatch.model.errors import InputError
from modewatch.recordings.formats.text import small_table
from modewatch.recordings.tables.numbers import bare, is_missing, spelling_of, to_numbers
from modewatch.toolbox.planning import ModelMode

# What a column may be called, in lower case and with only its letters and its per cent sign.
_HEADINGS = {
    "frequency_hz": r"(f|freq|frequency)hz|freq|frequency",
    "damping_pct": r"(damping|damp|dampingratio|zeta)(pct|%|percent)",
    "damping_ratio": r"dampingratio(pu)?|zeta",
    "real": r"(real|re|sigma)(part)?s?",
    "imag": r"(imag|im|imaginary|omega)(part)?(rads)?",
    "eigenvalue": r"eigenvalues?",
    "name": r"name|mode",
}
_FORMS = (
    ("real", "imag"),
    ("eigenvalue",),
    ("frequency_hz", "damping_pct"),
    ("frequency_hz", "damping_ratio"),
)
_PART = re.compile(r"(.+?)[._ ]+(magnitude|angle[_ ]deg)", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?(hz|%|pct|percent|pu|-|1/s|rad/s|)[)\]]?", re.IGNORECASE)
_TOTAL = re.compile("total|sum|mean|average", re.IGNORECASE)
_REMEDY = "Give it the columns frequency_hz and damping_pct, or real and imag in 1/s and rad/s"

Row = tuple[int, Sequence[str]]  # its line, and its cells


def read_model(path: Path) -> list[ModelMode]:
    try:
        rows, separator = small_table(path)
        return model_modes(rows, likely_decimal="," if separator == ";" else None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}. Check the path") from None


def of_eigenvalues(eigenvalues: Sequence[complex], shapes: Sequence[dict[str, complex]]) -> list[ModelMode]:
    return _swinging([_mode(pole, shape) for pole, shape in zip(eigenvalues, shapes, strict=True)])


def model_modes(rows: Sequence[Row], likely_decimal: str | None = None) -> list[ModelMode]:
    """Rows above the header are passed over, and so are blank ones, units and totals."""
    start = next((at for at, (_, cells) in enumerate(rows) if _form(_roles(cells))), None)
    if start is None:
        raise InputError(f"no row names the columns of a model's modes. {_REMEDY}")
    header = [cell.strip() for cell in rows[start][1]]
    roles = _roles(header)
    form = _form(roles)
    body = [
        (line, [*cells, *[""] * (len(header) - len(cells))])
        for line, cells in rows[start + 1 :]
        if [cell.strip() for cell in cells] != header
    ]
    body = [
        (line, cells)
        for line, cells in body
        if not all(_UNIT.fullmatch(bare(cells[roles[role]])) for role in form)
    ]
    body = [(line, cells) for line, cells in body if not _TOTAL.fullmatch(cells[0].strip())]
    if not body:
        raise InputError("it lists no mode. Give one a row, under the header")
    if long := next((line for line, cells in body if any(cells[len(header) :])), None):
        raise InputError(f"line {long} has more cells than the header. Quote numbers that have a comma")
    table = _Table(header, body, likely_decimal)
    figures = zip(*(table.column(roles[role], needed=True) for role in form), strict=True)
    poles = [_pole(form, line, *own) for (line, _), own in zip(body, figures, strict=True)]
    parts = dict(table.shapes())
    return _swinging(
        [
            _mode(
                pole,
                {name: column[at] for name, column in parts.items() if not cmath.isnan(column[at])},
                cells[roles["name"]].strip() if "name" in roles else "",
            )
            for at, (pole, (_, cells)) in enumerate(zip(poles, body, strict=True))
        ]
    )


class _Table:
    def __init__(self, header: list[str], body: Sequence[Row], likely_decimal: str | None) -> None:
        self._header, self._body = header, body
        every = [cell.removesuffix("%") for _, cells in body for cell in cells]
        try:
            self._spelling = spelling_of(every, None, likely_decimal)
        except InputError:  # no figure of a mode reaches the thousands
            self._spelling = spelling_of(every, ",", None)

    def column(self, at: int, needed: bool = False) -> list[complex]:
        """NaN for an empty cell."""
        cells = [own[at].removesuffix("%").strip() for _, own in self._body]
        numbers = to_numbers(pl.Series(cells, dtype=pl.String), self._spelling)[0].astype(complex).tolist()
        for row, cell in enumerate(cells):
            if cmath.isfinite(numbers[row]) or (is_missing(cell) and not needed):
                continue
            numbers[row] = _complex(cell)
            if not cmath.isfinite(numbers[row]):
                raise InputError(f"line {self._body[row][0]}: {self._header[at]} is {cell!r}. Give a number")
        return numbers

    def shapes(self) -> Iterator[tuple[str, list[complex]]]:
        places = {
            (match[1], match[2].lower()[0]): at
            for at, heading in enumerate(self._header)
            if (match := _PART.fullmatch(unicodedata.normalize("NFC", heading)))
        }
        for name in dict.fromkeys(name for name, _ in places):
            if (name, "m") not in places or (name, "a") not in places:
                raise InputError(f"{name} has half a shape. Give both {name}.magnitude and {name}.angle_deg")
            polar = zip(self.column(places[name, "m"]), self.column(places[name, "a"]), strict=True)
            yield name, [size * cmath.exp(1j * math.radians(angle.real)) for size, angle in polar]


def _complex(cell: str) -> complex:
    """As Python or MATLAB writes one. Brackets around a real number may be an accountant's minus."""
    text = re.sub(r"[iI](\)?)$", r"j\1", bare(cell).replace(" ", ""))
    try:
        return complex(text) if "j" in text else cmath.nan
    except ValueError:
        return cmath.nan


def _roles(cells: Sequence[str]) -> dict[str, int]:
    words = [re.sub("[^a-z%]", "", cell.lower()) for cell in cells]
    return {
        role: at
        for role, pattern in _HEADINGS.items()
        for at, word in reversed(list(enumerate(words)))
        if re.fullmatch(pattern, word)
    }


def _form(roles: dict[str, int]) -> tuple[str, ...]:
    return next((form for form in _FORMS if all(role in roles for role in form)), ())


def _pole(form: tuple[str, ...], line: int, first: complex, second: complex = 0) -> complex:
    if form[0] != "frequency_hz":
        return first + 1j * second
    ratio = second.real / (100 if form[1] == "damping_pct" else 1)
    if first.real and not abs(ratio) < 1:
        raise InputError(
            f"line {line}: a {form[1]} of {second.real:g} is no swing's. Is it in the other unit?"
        )
    return math.tau * first.real * complex(-ratio / math.sqrt(1 - ratio**2), 1) if first.real else 0j


def _mode(pole: complex, shape: dict[str, complex], name: str = "") -> ModelMode:
    return ModelMode(float(frequency_hz(pole)), float(damping_pct(pole)), shape, name)


def _swinging(modes: list[ModelMode]) -> list[ModelMode]:
    """One of each conjugate pair, and no real pole."""
    upper = [mode for mode in modes if mode.frequency_hz > 0] or [
        ModelMode(
            -mode.frequency_hz, mode.damping_pct, {n: p.conjugate() for n, p in mode.shape.items()}, mode.name
        )
        for mode in modes
        if mode.frequency_hz < 0
    ]
    if not upper:
        raise InputError("none of the model's eigenvalues swings. Give complex ones, σ + jω in 1/s")
    return upper
