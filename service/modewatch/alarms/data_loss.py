"""`data_loss`, and the zone's status: who gives usable samples, second by second."""

from typing import Literal

import numpy as np

from modewatch.alarms.active import Condition
from modewatch.alarms.wording import listed, moment
from modewatch.conditioning.cleaning import CAUSES
from modewatch.conditioning.intake import UniformBlock
from modewatch.conditioning.layout import carry
from modewatch.model.channels import Channel
from modewatch.model.messages import Status

STEADY_S = 30.0  # how long a station must be back, so that one that flaps makes one alarm
UNLOCKED_S = 10.0
NEWS_PCT = 5.0  # a smaller change in the share of samples analysed waits for the next status


class DataLoss:
    """Knows which stations and channels have stopped, and what share of all samples could be used."""

    def __init__(self) -> None:
        self.channels: tuple[str, ...] = ()
        self.stations: list[str] = []
        self.station_of = np.zeros(0, np.int64)
        self.vital = np.zeros(0, bool)  # a station with none of these left is lost
        self.missing_s, self.locked_s = np.zeros((2, 0))
        self.lost: list[str] = []
        self.channels_lost: list[str] = []
        self.unlocked: list[str] = []
        self.blind = False
        self.troubles: dict[str, float] = {}  # by station: how much longer it must be back
        self.blind_s = self.starved_s = 0.0  # likewise
        self.since: float | None = None
        self.told: tuple[object, ...] = ()
        self.samples: dict[str, float] = dict.fromkeys(("analysed", "gap", *CAUSES), 0.0)
        self.told_pct = 100.0

    def update(self, run: UniformBlock, limit_s: float, starved: bool) -> None:
        if run.channels != self.channels:
            self._arrange(run.channels)
        seconds = len(run.times) / run.rate_hz
        unusable = np.isnan(run.values)
        self._count(run, count := int(np.count_nonzero(unusable)))
        self.missing_s = (self.missing_s + seconds) * unusable.all(axis=0) if count else 0 * self.missing_s
        self.locked_s = self.locked_s + seconds
        if run.unlocked is not None:
            self.locked_s *= ~run.unlocked.any(axis=0)
        self.lost, self.channels_lost, self.unlocked = [], [], []
        if count and (gone := self.missing_s >= limit_s - 1e-6).any():
            alive = np.bincount(self.station_of, self.vital & ~gone, len(self.stations)) > 0
            self.lost = [self.stations[index] for index in np.flatnonzero(~alive)]
            self.channels_lost = [
                self.channels[index] for index in np.flatnonzero(gone & alive[self.station_of])
            ]
        if np.count_nonzero(adrift := self.locked_s < UNLOCKED_S):
            self.unlocked = [self.stations[index] for index in np.unique(self.station_of[adrift])]
        self.blind = len(self.lost) == len(self.stations)
        self.troubles = {
            station: left_s - seconds for station, left_s in self.troubles.items() if left_s > seconds
        }
        self.troubles |= dict.fromkeys([] if self.blind else self.lost, STEADY_S)
        self.blind_s = STEADY_S if self.blind else self.blind_s - seconds
        self.starved_s = STEADY_S if starved else self.starved_s - seconds

    def silence(self) -> None:
        self.lost, self.channels_lost, self.blind, self.blind_s = self.stations, [], True, STEADY_S

    def conditions(self, began: float) -> list[Condition]:
        """`began` is when the samples stopped, should this be the first that is heard of it."""
        if self.blind_s <= 0 and self.starved_s <= 0 and not self.troubles:
            self.since = None
            return []
        since = self.since = began if self.since is None else self.since
        gist = ""
        if self.blind_s > 0:
            text = f"The monitor has been blind since {moment(since)}; check the sources and their links."
        elif self.starved_s > 0:
            gist = "starved"
            text = (
                f"Too many samples have been lost since {moment(since)} to estimate damping, "
                "and swings may be missed; check the links."
            )
        else:
            gist = "\n".join(stations := sorted(self.troubles))
            text = (
                f"No usable samples have come from {listed(stations)} ({len(stations)} of "
                f"{len(self.stations)} stations) since {moment(since)}, so swings there may be missed; "
                "check the PMUs and their links."
            )
        critical = max(self.blind_s, self.starved_s) > 0
        ending = "No station's samples are missing any more."
        return [
            Condition(
                "data_loss", "data_loss", "critical" if critical else "warning", since, text, ending, gist
            )
        ]

    def status(
        self, zone: str, time: float, rate_hz: float, estimating: bool, ended: bool = False
    ) -> list[Status]:
        """The status, if it has changed or the recording has ended."""
        state: Literal["blind", "running", "warming_up"] = "running" if estimating else "warming_up"
        state = "blind" if self.blind else state
        facts = (state, rate_hz, len(self.stations), self.lost, self.channels_lost, self.unlocked)
        total = sum(self.samples.values())
        analysed_pct = 100 * self.samples["analysed"] / total if total else 100.0
        if facts == self.told and abs(analysed_pct - self.told_pct) < NEWS_PCT and not ended:
            return []
        self.told, self.told_pct = facts, analysed_pct
        shares = {cause: round(100 * count / total, 3) for cause, count in self.samples.items() if count}
        status = Status(
            zone=zone,
            time=time,
            state=state,
            rate_hz=round(rate_hz, 3) or None,
            stations=len(self.stations),
            stations_lost=self.lost,
            channels_lost=self.channels_lost,
            stations_unlocked=self.unlocked,
            analysed_pct=shares.pop("analysed", 0.0) if total else None,
            unused_pct=shares,
        )
        return [status]

    def _count(self, run: UniformBlock, unusable: int) -> None:
        self.samples["analysed"] += run.values.size - unusable
        if unusable or run.break_s:
            for cause, count in zip(CAUSES, run.blanked.sum(axis=0).tolist(), strict=True):
                self.samples[cause] += min(count, unusable)
                unusable -= min(count, unusable)
            self.samples["gap"] += unusable + run.skipped * len(run.channels)

    def _arrange(self, names: tuple[str, ...]) -> None:
        self.missing_s = carry(self.missing_s, self.channels, names, 0.0)
        self.locked_s = carry(self.locked_s, self.channels, names, UNLOCKED_S)
        channels = [Channel.parse(name) for name in names]
        numbers = {station: index for index, station in enumerate(dict.fromkeys(c.station for c in channels))}
        self.channels, self.stations = names, list(numbers)
        self.station_of = np.array([numbers[channel.station] for channel in channels], np.int64)
        swinging = {channel.station for channel in channels if channel.quantity in ("freq", "va")}
        self.vital = np.array(
            [c.quantity in ("freq", "va") or c.station not in swinging for c in channels], bool
        )
