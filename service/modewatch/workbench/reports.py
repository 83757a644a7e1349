"""The report of `modewatch locate`, and the chapter that `estimate --model` adds."""

from pathlib import Path

from modewatch.web.report.document import Chapter, Plot, new_figure, write_document
from modewatch.web.report.table import Table
from modewatch.workbench.energy import EnergyFlow
from modewatch.workbench.model_check import ModelCheck, model_table
from modewatch.workbench.recording import ShownRecording
from modewatch.workbench.showing import cell_text

PLOTTED_POWERS = 3


def write_flow_report(path: Path, recording: ShownRecording, flow: EnergyFlow) -> None:
    new_figure()  # a report's style must also hold while its plots are written
    caption = (
        "A curve that rises sends energy out of its station, and one that falls takes it in. A station by "
        "which the energy enters the zone is ranked by what it passes on."
    )
    known = {*recording.channels, *recording.powers}
    powers = [name for terminal in flow.terminals if (name := f"{terminal.name}.p") in known][:PLOTTED_POWERS]
    swings = [Plot(recording.plot(name), f"The active power of {name[:-2]}.") for name in powers]
    rows = [[cell_text("", cell) for cell in terminal] for terminal in flow.terminals]
    header = ["Station", "Terminal", f"Energy out ({flow.unit})", "Share", "Role"]
    chapters = [
        Chapter("Source", [flow.reason, Plot(flow.plot(), caption)]),
        Chapter("Swing", swings),
        Chapter("Terminals", [Table(header, rows), *(f"Note: {note}" for note in recording.notes)]),
    ]
    write_document(path, recording.name, flow.title, chapters)


def model_chapter(check: ModelCheck, model: Path, method: str) -> Chapter:
    new_figure()
    words = (
        f"The modes by {method}, with their 95 % intervals, beside those of {model.name}. In brackets is the "
        "model's figure less the measured one. Shapes agree from 0 to 1."
    )
    plot = Plot(check.plot(), "Arrows are the measured shapes, and crosses are the model's.")
    return Chapter(
        "Against the model", [words, model_table(check), *(f"Note: {n}." for n in check.notes), plot]
    )
