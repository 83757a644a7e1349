"""Runs the monitor over a simulated grid, and picks from what it says."""

from modewatch import Monitor, ZoneSettings
from modewatch_sim import Simulation


def watch(grid, events=(), seconds=900, settings=None, phasors=False, **options):
    return watch_block(Simulation(grid, events, **options).record(seconds), settings, phasors)


def watch_block(block, settings=None, phasors=False):
    monitor = Monitor(ZoneSettings(**settings or {}), phasors=phasors)
    return monitor.feed(block) + monitor.finish()


def of_type(messages, type):
    return [message for message in messages if message.type == type]


def alarms(messages, *kinds):
    return [alarm for alarm in of_type(messages, "alarm") if not kinds or alarm.kind in kinds]


def story(messages, *kinds):
    return [(alarm.state, alarm.severity) for alarm in alarms(messages, *kinds)]


def report_at(messages, time):
    return [report for report in of_type(messages, "modes") if report.time <= time][-1]


def nearest(items, frequency_hz):
    item = min(items, key=lambda item: abs(item.frequency_hz - frequency_hz))
    assert abs(item.frequency_hz - frequency_hz) < 0.01 + 0.04 * frequency_hz
    return item
