"""Tables on standard output, and progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

_QUIET_S = 15  # between lines of progress in a log


def printable(text: str) -> str:
    """A name from a file or a device must not steer the terminal."""
    return (
        text
        if text.isprintable()
        else "".join(character if character.isprintable() else "?" for character in text)
    )


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """One line a row however narrow the terminal, so that the output can be searched."""
    lines = [[printable(cell) for cell in row] for row in rows]
    print(f"\n{title}" if lines else f"\n{title}: none")
    widths = [max(map(len, column)) for column in zip(header, *lines, strict=True)]
    for line in [header, *lines] if lines else []:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {printable(note)}", file=sys.stderr)


@contextmanager
def progress(what: str, *, bar: bool = True) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. A terminal gets a bar, and a log a line now and then."""
    if not (bar and sys.stderr.isatty()):
        yield _line_by_line(what)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as shown:
        task = shown.add_task(what, total=1)
        yield lambda done: shown.update(task, completed=done)


def _line_by_line(what: str) -> Callable[[float], None]:
    due_s = time.monotonic() + _QUIET_S

    def report(done: float) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _QUIET_S
            print(f"{what}: {done:.0%}", file=sys.stderr)

    return report
