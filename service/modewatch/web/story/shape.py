"""An oscillation's shape, as a compass and, where the stations' places are known, on a map."""

import cmath
import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from modewatch.model.channels import Channel
from modewatch.model.messages import ShapePart
from modewatch.web.report import plots
from modewatch.web.report.document import Plot, new_figure
from modewatch.web.report.wording import LONGEST_LABEL, labels, short

STILL = 0.15  # a station that swings less than this share of the largest swing belongs to neither side
NAMED_STATIONS = 12
LISTED_STATIONS = 6

Places = Mapping[str, tuple[float, float]]


def by_station(shape: Mapping[str, ShapePart]) -> dict[str, complex]:
    """Each station's largest part, the largest station first."""
    stations: dict[str, complex] = {}
    for channel, part in sorted(shape.items(), key=lambda item: -item[1].magnitude):
        stations.setdefault(
            Channel.parse(channel).station, cmath.rect(part.magnitude, math.radians(part.angle_deg))
        )
    return stations


def sides(stations: Mapping[str, complex]) -> str:
    def listed(sign: int) -> str:
        names = [name for name, part in stations.items() if _side(part) == sign]
        more = len(names) - LISTED_STATIONS
        return ", ".join(names[:LISTED_STATIONS]) + (f" and {more} more" if more > 0 else "")

    return f"The swing is of {listed(1)}{f' against {listed(-1)}' if listed(-1) else ', all together'}."


def shape_plot(stations: Mapping[str, complex], places: Places, source: str | None) -> Plot:
    placed = {name: part for name, part in stations.items() if name in places}
    caption = "Each station's part in the swing. Opposite arrows swing against each other."
    figure = new_figure(3.0)
    plots.compass(figure.add_subplot(1, 2, 1), stations)
    if len(placed) >= 2:
        _map(figure.add_subplot(1, 2, 2), placed, places, source)
        caption += " On the map, dots swing against diamonds, and a ring marks where the energy enters."
    return Plot(figure, caption)


def _side(part: complex) -> int:
    return 0 if abs(part) < STILL else 1 if part.real >= 0 else -1


def _map(axes: Axes, stations: Mapping[str, complex], places: Places, source: str | None) -> None:
    origin = places[next(iter(stations))][1]

    def point(name: str) -> tuple[float, float]:
        """Longitudes are counted from one of the stations, so that a grid may span the 180th meridian."""
        return origin + (places[name][1] - origin + 180) % 360 - 180, places[name][0]

    largest = 160 if len(stations) < 40 else 40
    for side, style in {1: ("o", "C0"), -1: ("D", "white"), 0: ("o", plots.GREY)}.items():
        if names := [name for name, part in stations.items() if _side(part) == side]:
            areas = [max(8, largest * abs(stations[name])) for name in names]
            east, north = np.array([point(name) for name in names]).T
            axes.scatter(east, north, areas, style[1], marker=style[0], edgecolors="C0" if side else "none")
    named = list(stations)
    if len(named) > NAMED_STATIONS:  # only the largest of each side, or the names would cover each other
        named = list(
            {_side(part): name for name, part in list(stations.items())[::-1] if _side(part)}.values()
        )
    if source and source in places:
        axes.scatter(*point(source), 3.5 * largest, "none", edgecolors="#1d2630", linewidths=1.5)
        named = list(dict.fromkeys([source, *named]))
    shortened = labels(stations, 14) | ({source: short(source, LONGEST_LABEL)} if source else {})
    for name in named:
        axes.annotate(
            shortened[name], point(name), (0, -21), textcoords="offset points", ha="center", size=7.5
        )
    latitude = np.mean([places[name][0] for name in stations])
    axes.set_aspect(1 / max(0.05, math.cos(math.radians(latitude))), adjustable="datalim")
    axes.margins(0.2)
    axes.set(xlabel="Longitude (° E)", ylabel="Latitude (° N)")
