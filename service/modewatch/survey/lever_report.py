"""The chapter on levers in the survey's report."""

from collections.abc import Iterator

import numpy as np

from modewatch.advice.lessons import Lessons, Subject
from modewatch.advice.regression import FEWEST_LESSONS
from modewatch.model.settings.advice import LearnedMode
from modewatch.modes.tracker import STDS_95
from modewatch.survey.levers import ByZone, by_frequency
from modewatch.web.report.document import Part, Plot, new_figure
from modewatch.web.report.table import Table
from modewatch.web.report.wording import LEVERS_MAY_MISLEAD, duration, interval, short

PLOTTED_MODES, PLOTS_ACROSS = 8, 3


def lever_table(zones: ByZone) -> Table:
    rows = [
        (
            _name(zones, zone, subject),
            lever.channel,
            f"{lever.pct_per_100_mw:+.2f}".replace("-", "−"),
            interval([lever.pct_per_100_mw + sign * STDS_95 * lever.std_per_100_mw for sign in (-1, 1)], 2),
            interval(lever.seen_mw, 0),
            duration(3600 * subject.learned.hours),
            ", ".join(lever.alike),
        )
        for zone, _, subject in by_frequency(zones)
        if subject.learned
        for lever in subject.learned.sure_levers
    ]
    return Table(
        ["Mode", "Lever", "Points for 100 MW", "Interval", "Seen (MW)", "Rests on", "Moves with"], rows
    )


def lever_parts(zones: ByZone) -> Iterator[Part]:
    studied = [item for item in by_frequency(zones) if item[2].count >= FEWEST_LESSONS]
    if not studied:
        yield f"A lever takes {FEWEST_LESSONS} calm windows with active powers, and no mode had so many."
        return
    known = [
        (zone, lessons, subject, subject.learned) for zone, lessons, subject in studied if subject.learned
    ]
    if known:
        yield f"{LEVERS_MAY_MISLEAD} A live zone can start from levers.toml."
        yield lever_table(zones)
    if others := [_name(zones, zone, subject) for zone, _, subject in studied if not subject.learned]:
        yield f"No flow has surely gone with the damping at {', '.join(others)}."
    for zone, lessons, subject, learned in known[:PLOTTED_MODES]:
        yield _plot(_name(zones, zone, subject), lessons, subject, learned)


def _name(zones: ByZone, zone: str, subject: Subject) -> str:
    return f"{zone}: " * (len(zones) > 1) + f"{subject.frequency_hz:.2f} Hz"


def _plot(name: str, lessons: Lessons, subject: Subject, learned: LearnedMode) -> Plot:
    flows_mw = {
        own.channel: lessons.flows_mw[:, lessons.channels.index(own.channel)] for own in learned.levers
    }
    effects_pct = {
        own.channel: np.nan_to_num(own.pct_per_100_mw * (flows_mw[own.channel] - own.usual_mw) / 100)
        for own in learned.levers
    }
    rest_pct, levers = subject.damping_pct - sum(effects_pct.values()), learned.sure_levers
    down = -(-len(levers) // PLOTS_ACROSS)
    figure = new_figure(0.3 + 2.3 * down)
    panels = list(figure.subplots(down, PLOTS_ACROSS, sharey=True, squeeze=False).flat)
    for axes, lever in zip(panels, levers, strict=False):
        ends_mw = np.array(lever.seen_mw)
        axes.plot(
            flows_mw[lever.channel], rest_pct + effects_pct[lever.channel], ".", alpha=0.5, rasterized=True
        )
        axes.plot(ends_mw, learned.usual_pct + lever.pct_per_100_mw * (ends_mw - lever.usual_mw) / 100)
        axes.set(
            title=f"{lever.pct_per_100_mw:+.2f} points for 100 MW", xlabel=f"{short(lever.channel)} (MW)"
        )
    for axes in panels[::PLOTS_ACROSS]:
        axes.set_ylabel("Damping (%)")
    for axes in panels[len(levers) :]:
        axes.remove()
    return Plot(
        figure, f"The mode at {name}. Each dot is one window, with the other levers' effect taken out."
    )
