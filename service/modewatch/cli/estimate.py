"""`modewatch estimate`"""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from modewatch.cli.read_flags import with_read_flags
from modewatch.cli.terminal import print_notes, print_table, printable, progress
from modewatch.estimators import methods
from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from modewatch.toolbox.comparing import Comparison, Opinion
    from modewatch.workbench.model_check import ModelCheck

_METHOD_HELP = (
    f"May be repeated. Ringdowns: {', '.join(methods.RINGDOWN)}. Ambient data: {', '.join(methods.AMBIENT)}. "
    f"Spectra: {', '.join(methods.SPECTRA)}. `all` is every method that suits the data."
)
TIME_HELP = "Seconds on the data's clock, a date and time, or +S for seconds from the file's start."


@with_read_flags
def estimate(
    files: Annotated[list[Path], typer.Argument(help="One recording, in one file or several.")],
    method: Annotated[list[str] | None, typer.Option(metavar="M", help=_METHOD_HELP)] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="T", help=TIME_HELP)] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="Likewise.")] = None,
    channels: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="By default each station's frequency, or else its angle."),
    ] = None,
    band: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="Where to look, in Hz.")] = (
        0.1,
        2.5,
    ),
    prefilter: Annotated[
        str | None, typer.Option(metavar="emd", help="An EMD band-pass before each method.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="For the methods that have it, such as order=12."),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="CHANNEL", help="A channel that holds a known test signal."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(help="A CSV table of a planning model's modes, to compare with.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with shapes, in place of tables.")
    ] = False,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report here.")] = None,
    *,
    options: ReadOptions,
) -> None:
    """Find the modes in one stretch of a recording, with methods side by side.

    Without --from, a ringdown is looked for and fitted past its non-linear start.
    """
    from modewatch.recordings.model_table import read_model
    from modewatch.recordings.reading import open_recording
    from modewatch.recordings.signals import as_signals, with_inputs
    from modewatch.recordings.stretch import read_stretch
    from modewatch.toolbox.comparing import NAMES, compare, ringdown_stretch
    from modewatch.workbench.model_check import compare as compare_with_model

    for name in method or ():
        methods.check_name(name, NAMES)
    own = dict(map(_name_and_value, option or ()))
    planned = read_model(model) if model else None
    if report:
        from modewatch.web.report.document import check_writable

        check_writable(report, [*files, model] if model else files)
    with progress("Reading") as on_progress:
        reader = open_recording(files, options)
        if all(
            column.channel in (inputs or ()) for column in reader.columns if column.how == "not understood"
        ):
            reader.notes.pop("idle", None)  # a test signal needs no quantity
        recording = read_stretch(reader, start, end, channels or (), on_progress, inputs or ())
    signals = with_inputs(as_signals(recording), inputs) if inputs else as_signals(recording)
    try:
        with progress("Estimating") as on_progress:
            ringdown = ringdown_stretch(signals, start is not None, end is not None)
            shared = {"band_hz": band, "prefilter": prefilter}
            comparison = compare(signals, method or (), ringdown, shared, own, on_progress)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    main = comparison.main or next(iter(comparison.opinions), None)
    check = compare_with_model(main.modes, planned) if planned and main else None
    if planned and not main:
        raise InputError("a spectrum has no modes to compare with the model. Add a --method that finds them")
    (_print_json if as_json else _print_tables)(recording.name, comparison, check)
    sys.stdout.flush()
    print_notes([*recording.notes, *comparison.notes, *(() if check is None else check.notes)])
    if report:
        from modewatch.web.report.estimate import write_report
        from modewatch.workbench.reports import model_chapter

        more = (
            [model_chapter(check, model, main.modes.method)] if check is not None and model and main else []
        )
        with progress("Drawing") as on_progress:
            write_report(report, recording, comparison, more, on_progress)
        print(f"Wrote {report}", file=sys.stderr)


def _name_and_value(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise InputError(f"--option {text!r} is not NAME=VALUE: write it like --option order=12")
    return name, value


def _print_tables(name: str, comparison: "Comparison", check: "ModelCheck | None") -> None:
    from modewatch.web.report.comparison import methods_table, modes_table, residues_table
    from modewatch.workbench.model_check import model_table

    signals = comparison.signals
    print(printable(f"{name}: channels {len(signals.channels)}, {signals.rate_hz:.4g} samples a second"))
    tables = (
        {"Methods": methods_table(comparison), "Modes": modes_table(comparison)}
        if comparison.opinions
        else {}
    )
    if (residues := residues_table(comparison)).rows:
        tables["Residues"] = residues
    if check is not None:
        tables["Against the model"] = model_table(check)
    for title, table in tables.items():
        print_table(title, table.header, [[str(cell) for cell in row] for row in table.rows])
    for spectrum in comparison.spectra:
        print(f"\n{spectrum}")


def _print_json(name: str, comparison: "Comparison", check: "ModelCheck | None") -> None:
    spectra = [
        {"method": spectrum.method, "peaks_hz": spectrum.peaks_hz()} for spectrum in comparison.spectra
    ]
    results = [_described(opinion) for opinion in comparison.opinions]
    whole = {"version": 1, "recording": name, "results": results, "spectra": spectra}
    if check is not None:
        columns = check._columns()
        whole["model"] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    print(json.dumps(whole, allow_nan=False))


def _described(opinion: "Opinion") -> dict[str, Any]:
    import numpy as np

    stretch, found, _ = opinion
    modes: list[dict[str, Any]] = [
        {
            "frequency_hz": mode.frequency_hz,
            "frequency_ci_hz": mode.frequency_ci_hz,
            "damping_pct": mode.damping_pct,
            "damping_ci_pct": mode.damping_ci_pct,
            "amplitude": mode.amplitude,
            "shape": {
                channel: {
                    "magnitude": abs(part),
                    "angle_deg": np.angle(part, deg=True),
                    "participation": factor,
                }
                for channel, part, factor in zip(found.channels, mode.shape, mode.participation, strict=True)
            },
        }
        for mode in found
    ]
    for described, mode in zip(modes, found, strict=True):
        if mode.residue is not None:
            described["residue"] = {
                channel: [
                    {"magnitude": abs(part), "angle_deg": np.angle(part, deg=True)} for part in np.ravel(own)
                ]
                for channel, own in zip(found.channels, mode.residue, strict=True)
            }
    span = {"start_time": stretch.start_s, "window_s": stretch.duration_s}
    return {
        "method": found.method,
        **span,
        "order": found.poles.order,
        "snr_db": found.snr_db,
        "modes": modes,
    }
