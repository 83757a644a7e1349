"""Runs a notebook's cells in the test's own process, so that the kernels load once."""

import ast
import json
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def code_cells(name):
    cells = json.loads((EXAMPLES / f"{name}.ipynb").read_text("utf-8"))["cells"]
    assert not any(cell.get("outputs") for cell in cells), "commit notebooks without their outputs"
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def run(cells, **names):
    """The notebook's variables, and what it would show: a PNG or HTML for each cell that ends in a value."""
    shown = []
    for cell in cells:
        tree = ast.parse(cell)
        last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
        exec(compile(tree, "cell", "exec"), names)
        if last and (value := eval(compile(ast.Expression(last.value), "cell", "eval"), names)) is not None:
            shown.append(value._repr_png_() if hasattr(value, "savefig") else value._repr_html_())
    return names, shown
