"""A result as a table, a pandas frame and a plot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

import numpy as np

from modewatch.model.errors import InputError
from modewatch.recordings.recording import CALENDAR_S, time_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SHOWN_ROWS = 20
TIME_COLUMNS = ("time", "since", "raised", "ended", "event_time", "first_seen", "last_seen")

Columns = Mapping[str, Any]
Item = TypeVar("Item")


class Shown(ABC):
    """pandas and matplotlib are imported only when they are asked for."""

    @abstractmethod
    def _columns(self) -> Columns:
        """The table, each column a sequence."""

    @abstractmethod
    def plot(self) -> "Figure":
        """A matplotlib figure. It shows itself in a notebook, and `savefig` writes it to a file."""

    def _heading(self) -> str:
        return repr(self).partition("\n")[0]

    def _remarks(self) -> Sequence[str]:
        return getattr(self, "notes", ())

    def _brief(self) -> Columns:
        """The columns that are shown unasked."""
        return self._columns()

    def to_frame(self) -> "pd.DataFrame":
        """A pandas DataFrame. Times are UTC stamps if the recording has dates, and else its seconds."""
        return frame_of(self._columns())

    def _text(self) -> str:
        header, rows, more = _cells(self._brief())
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in [header, *rows] if rows]
        return "\n".join([self._heading(), *lines, *more, *(f"Note: {note}" for note in self._remarks())])

    def _repr_html_(self) -> str:
        header, rows, more = _cells(self._brief())

        def line(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag} style=text-align:left>{escape(c)}</{tag}>' for c in cells)}</tr>"

        table = f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>" * bool(rows)
        after = "".join(
            f"<p>{escape(text)}</p>" for text in [*more, *map("Note: {}".format, self._remarks())]
        )
        # The classes keep a notebook from reading a $ in a name as mathematics.
        heading = f"<p><b>{escape(self._heading())}</b></p>"
        return f"<div class='tex2jax_ignore mathjax_ignore'>{heading}{table}{after}</div>"


class Listing(Shown, Sequence[Item], Generic[Item]):
    """A list that is also a table."""

    def __init__(self, items: Sequence[Item]) -> None:
        self._items = list(items)

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | Sequence[Item]:
        return self._items[index]

    def __repr__(self) -> str:
        return self._text()


def columns_of(items: Sequence[Item], *names: str, **getters: Callable[[Item], Any]) -> dict[str, list[Any]]:
    """A column for each of the items' attributes that is named, and for each function."""
    named = {name: [getattr(item, name) for item in items] for name in names}
    return named | {name: list(map(getter, items)) for name, getter in getters.items()}


def frame_of(columns: Columns) -> "pd.DataFrame":
    try:
        import pandas as pd
    except ImportError:
        raise InputError("to_frame needs pandas. Run: pip install 'modewatch[pandas]'") from None
    frame = pd.DataFrame(columns)
    clocks = [name for name in TIME_COLUMNS if name in frame]
    frame[clocks] = frame[clocks].astype(float)
    if ((frame[clocks] > CALENDAR_S[0]) & (frame[clocks] < CALENDAR_S[1])).any(axis=None):
        for name in clocks:
            frame[name] = pd.to_datetime((frame[name] * 1e6).round(), unit="us", utc=True)
    return frame


def cell_text(name: str, value: Any) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if name in TIME_COLUMNS:
        return time_text(value)
    text = f"{value:z.4g}" if isinstance(value, float) else str(value)
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _cells(columns: Columns) -> tuple[list[str], list[list[str]], list[str]]:
    count = len(next(iter(columns.values()), ()))
    rows = [
        [cell_text(name, own[at]) for name, own in columns.items()] for at in range(min(count, SHOWN_ROWS))
    ]
    return list(columns), rows, [f"and {count - SHOWN_ROWS:,} more in to_frame()"] * (count > SHOWN_ROWS)
