"""The demo's screen: a live table of modes beside the truth, under a log of what happens."""

import math
import time

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from modewatch.model.messages import Incident, Message, Modes, Notice, Ringdown
from modewatch_sim import Simulation

REDRAW_S = 0.25
LOGGED_EVERY_S = 240.0  # of data, between tables where there is no terminal to redraw
SAME_MODE_HZ = 0.1
COLOURS = {"warning": "yellow", "critical": "bold red", "cleared": "green"}


class Screen:
    def __init__(self, simulation: Simulation, truth: str) -> None:
        """`truth` is what to call the simulation's own modes."""
        self._simulation, self._truth = simulation, truth
        self._console = Console(markup=False, highlight=False)
        self._live = Live(
            "Listening: the first modes need a minute or two of data.",
            console=self._console,
            auto_refresh=False,
            transient=True,
        )
        self._modes: Modes | None = None
        self._told: dict[str, tuple[object, ...]] = {}
        self._drawn_s = self._logged_s = -math.inf

    def __enter__(self) -> None:
        if self._console.is_interactive:
            self._live.start(refresh=True)

    def __exit__(self, *_: object) -> None:
        if self._console.is_interactive:
            self._live.stop()
        if self._modes:
            self._console.print(self._table(self._modes))

    def tell(self, text: str) -> None:
        self._line(self._simulation.elapsed_s, text)

    def take(self, message: Message) -> None:
        elapsed_s = message.time - self._simulation.start_time
        match message:
            case Incident():
                self._incident(message, elapsed_s)
            case Notice():
                self._line(elapsed_s, f"Notice: {message.text}", "cyan")
            case Ringdown():
                fits = (f"{mode.frequency_hz:.3f} Hz at {mode.damping_pct:z.1f} %" for mode in message.modes)
                self._line(elapsed_s, f"Ringdown: {', '.join(fits)}", "cyan")
            case Modes() if message.modes or message.forced or self._modes:
                self._modes = message
                self._draw(message, elapsed_s)

    def _incident(self, incident: Incident, elapsed_s: float) -> None:
        """Only what is news: its size changes often, and the page shows that."""
        level = "cleared" if incident.state == "cleared" else incident.severity
        gist = level, incident.kind, incident.source, bool(incident.relief), bool(incident.outcome)
        if self._told.get(incident.id) != gist:
            self._told[incident.id] = gist
            self._line(elapsed_s, f"{level.upper()} {incident.kind}: {incident.text}", COLOURS[level])

    def _draw(self, modes: Modes, elapsed_s: float) -> None:
        if self._console.is_interactive:
            if time.monotonic() - self._drawn_s >= REDRAW_S:
                self._drawn_s = time.monotonic()
                self._live.update(self._table(modes), refresh=True)
        elif elapsed_s - self._logged_s >= LOGGED_EVERY_S:
            self._logged_s = elapsed_s
            self._console.print(self._table(modes))

    def _line(self, elapsed_s: float, text: str, style: str = "") -> None:
        self._console.print(Text(f"{elapsed_s:5.0f} s  {text}", style), soft_wrap=True)

    def _table(self, message: Modes) -> Table:
        elapsed_s = message.time - self._simulation.start_time
        table = Table(f"at {elapsed_s:.0f} s", box=None, padding=(0, 0, 0, 3))
        for heading in ("Hz", "damping %", "95 % interval", f"{self._truth} Hz", f"{self._truth} %"):
            table.add_column(heading, justify="right")
        truths = self._simulation.modes(elapsed_s)
        for mode in message.modes:
            true = min(truths, key=lambda truth: abs(truth.frequency_hz - mode.frequency_hz))
            is_true = abs(true.frequency_hz - mode.frequency_hz) < SAME_MODE_HZ
            table.add_row(
                mode.name or f"mode {mode.id}",
                f"{mode.frequency_hz:.3f}",
                f"{mode.damping_pct:z.1f}",
                " to ".join(f"{bound:z.1f}" for bound in mode.damping_ci_pct),
                *([f"{true.frequency_hz:.3f}", f"{true.damping_pct:z.1f}"] if is_true else []),
            )
        for forced in message.forced:
            table.add_row(f"forced from {forced.source or 'an unknown source'}", f"{forced.frequency_hz:.3f}")
        return table
