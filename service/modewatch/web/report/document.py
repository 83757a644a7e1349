"""A report as sections of paragraphs, tables and plots, written to one HTML file that needs nothing else."""

import base64
import io
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from modewatch.model.errors import InputError
from modewatch.model.version import __version__
from modewatch.web.report.table import Table

WIDTH_IN = 10.0


class Plot:
    """Drawn at once, so that a long report does not hold on to its figures."""

    def __init__(self, figure: Figure, caption: str) -> None:
        image = io.BytesIO()
        with warnings.catch_warnings():
            # The browser sets the text, in fonts that matplotlib need not have.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure.savefig(image, format="svg", metadata={"Date": None})
        self.svg_base64 = base64.b64encode(image.getvalue()).decode()
        self.caption = caption


Part = str | Table | Plot
"""A string is a paragraph."""


@dataclass(frozen=True)
class Chapter:
    heading: str
    parts: Sequence[Part]


class NotebookFigure(Figure):
    """Shows itself in a notebook, without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def new_figure(height_in: float = 3.0) -> Figure:
    """A figure as wide as the report, in its style."""
    matplotlib.style.use(Path(__file__).with_name("report.mplstyle"))
    return NotebookFigure(figsize=(WIDTH_IN, height_in), layout="constrained")


def check_writable(path: Path, inputs: Sequence[Path] = ()) -> None:
    """Lets a command fail before its long work and not after."""
    if path.exists() and any(source.exists() and source.samefile(path) for source in inputs):
        raise InputError(f"the report would overwrite the recording {path}: name another file")
    if path.is_dir():
        raise InputError(f"the report {path} is a folder: name a file, such as {path / 'report.html'}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write the report {path}: make the folder {path.parent} first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"no permission to write the report {path}: choose another place")


def write_document(path: Path, title: str, subtitle: str, sections: Sequence[Chapter]) -> None:
    check_writable(path)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    page = templates.get_template("report.html.jinja").render(
        title=title, subtitle=subtitle, sections=sections, version=__version__
    )
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write the report {path}: {error.strerror}; choose another place") from error
