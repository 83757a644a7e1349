"""`data_loss`, and the zone's status: who gives usable samples, second by second."""

from typing import Literal

import numpy as np

from modewatch.alarms.active import Condition
from modewatch.alarms.wording import listed, moment
from modewatch.conditioning.cleaning import CAUSES
from modewatch.conditioning.intake import UniformBlock
from modewatch.conditioning.layout import carry
from modewatch.model.channels import Channel
from modewatch.model.messages import Severity, Status

STEADY_S = 30.0  # how long a station or its clock must be back, so that flapping is told only once
NEWS_PCT = 5.0  # a smaller change in the share of samples analysed waits for the next status
BLIND, STARVED = "zone.blind", "zone.starved"  # losses of the whole zone; no station's name has a dot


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
        self.blind = self.failed = False  # for want of samples, and because the analysis fails
        self.troubles: dict[str, float] = {}  # by station: how much longer it must be back
        self.sources: dict[str, float] = {}  # likewise, by the URL of a source that gave nothing
        self.blind_s = self.starved_s = 0.0  # likewise
        self.old_rows: int | None = None  # in a silence: the snapshots from before it that wait for `update`
        self.since: float | None = None
        self.onsets: dict[str, float | None] = {}
        """When each loss began: of a station, a source or the whole zone. None until it is reported."""
        self.told: tuple[object, ...] = ()
        self.samples: dict[str, float] = dict.fromkeys(("analysed", "gap", *CAUSES), 0.0)
        self.told_pct = 100.0

    @property
    def missing(self) -> list[str]:
        """The stations, and the sources, that the alarm is about."""
        return [*(self.stations if self.blind_s > 0 else self.troubles), *self.sources]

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
        if self.old_rows is not None and unusable[self.old_rows :].all():  # only new samples end a silence
            self.lost, self.channels_lost, self.old_rows = self.stations, [], 0
        else:
            self.old_rows = None
        if np.count_nonzero(adrift := self.locked_s < STEADY_S):
            self.unlocked = [self.stations[index] for index in np.unique(self.station_of[adrift])]
        if blind := len(self.lost) == len(self.stations):
            self._note_blindness()
        self.blind = blind
        self.troubles, self.sources = _later(self.troubles, seconds), _later(self.sources, seconds)
        self.troubles |= dict.fromkeys([] if self.blind else self.lost, STEADY_S)
        self.blind_s = STEADY_S if self.blind or self.failed else self.blind_s - seconds
        self.starved_s = STEADY_S if starved else self.starved_s - seconds

    def resume(self, channels: tuple[str, ...], missing_s: dict[str, float], since: float | None) -> None:
        """After an upgrade: for how long each channel had given nothing, and since when the alarm stood."""
        self._arrange(channels)
        self.missing_s, self.since = np.array([missing_s.get(name, 0.0) for name in channels]), since

    def miss(self, sources: tuple[str, ...]) -> None:
        """These configured sources give nothing, whether or not their stations are known."""
        self.sources |= dict.fromkeys(sources, STEADY_S)

    def silence(self, old_rows: int) -> None:
        """`old_rows` snapshots came before it, and still wait for `update`."""
        self._note_blindness()
        self.old_rows = old_rows
        self.lost, self.channels_lost, self.blind, self.blind_s = self.stations, [], True, STEADY_S

    def fail(self) -> None:
        """The analysis has failed, so the zone is blind though its samples come."""
        self._note_blindness()
        self.failed, self.blind_s = True, STEADY_S

    def conditions(self, began: float) -> list[Condition]:
        """`began` is when the samples stopped, should this be the first that is heard of it."""
        losses = [*self.troubles, *self.sources]
        losses += [BLIND] if self.blind_s > 0 else []
        losses += [STARVED] if self.starved_s > 0 else []
        if not losses:
            self.since, self.onsets = None, {}
            return []
        self.since = began if self.since is None else self.since
        known = self.onsets or dict.fromkeys(losses, self.since)
        self.onsets = {loss: began if known.get(loss) is None else known[loss] for loss in losses}
        severity: Severity = "critical" if BLIND in losses or STARVED in losses else "warning"
        text, gist = self._wording()
        ending = "The monitor sees the whole zone again."
        return [Condition("data_loss", "data_loss", severity, self.since, text, ending, gist)]

    def status(
        self, zone: str, time: float, rate_hz: float, estimating: bool, ended: bool = False
    ) -> list[Status]:
        """The status, if it has changed or the recording has ended."""
        state: Literal["blind", "running", "warming_up"] = "running" if estimating else "warming_up"
        state = "blind" if self.blind or self.failed else state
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

    def _note_blindness(self) -> None:
        """Each new blindness gets a time of its own, and so a transition, however soon after the last."""
        if not (self.blind or self.failed):
            self.onsets[BLIND] = None

    def _since(self, *losses: str) -> str:
        """Since when all of these have held."""
        return moment(max(self.onsets[loss] or 0.0 for loss in losses))

    def _wording(self) -> tuple[str, str]:
        """The text for the worst of the losses, and the gist whose change makes a transition."""
        urls, stations = sorted(self.sources), sorted(self.troubles)
        if self.blind_s > 0:
            since = self._since(BLIND)
            if self.blind:
                text = f"The monitor has been blind since {since}; check the sources and their links."
            elif self.failed:
                text = f"The monitor has been blind since {since}, as its analysis fails; see its log."
            else:
                text = f"The monitor went blind at {since} and sees again, but not yet for {STEADY_S:.0f} s."
            return text, f"blind since {since}"
        if self.starved_s > 0:
            text = (
                f"Too many samples have been lost since {self._since(STARVED)} to estimate damping, "
                "and swings may be missed; check the links."
            )
            return text, "starved"
        if urls:
            unwatched = f"swings at {listed(stations)}" if stations else "swings that no other source shows"
            text = (
                f"No samples have come from {listed(urls)} since {self._since(*urls)}, "
                f"so {unwatched} may be missed; check each source and its link."
            )
        else:
            text = (
                f"No usable samples have come from {listed(stations)} ({len(stations)} of "
                f"{len(self.stations)} stations) since {self._since(*stations)}, so swings there may be "
                "missed; check the PMUs and their links."
            )
        return text, "\n".join([*urls, *stations])

    def _count(self, run: UniformBlock, unusable: int) -> None:
        self.samples["analysed"] += run.values.size - unusable
        if unusable or run.break_s:
            for cause, count in zip(CAUSES, run.blanked.sum(axis=0).tolist(), strict=True):
                self.samples[cause] += min(count, unusable)
                unusable -= min(count, unusable)
            self.samples["gap"] += unusable + run.skipped * len(run.channels)

    def _arrange(self, names: tuple[str, ...]) -> None:
        self.missing_s = carry(self.missing_s, self.channels, names, 0.0)
        self.locked_s = carry(self.locked_s, self.channels, names, STEADY_S)
        channels = [Channel.parse(name) for name in names]
        numbers = {station: index for index, station in enumerate(dict.fromkeys(c.station for c in channels))}
        self.channels, self.stations = names, list(numbers)
        self.station_of = np.array([numbers[channel.station] for channel in channels], np.int64)
        swinging = {channel.station for channel in channels if channel.quantity in ("freq", "va")}
        self.vital = np.array(
            [c.quantity in ("freq", "va") or c.station not in swinging for c in channels], bool
        )


def _later(left_s: dict[str, float], seconds: float) -> dict[str, float]:
    """The waits that are not over after so many seconds."""
    return {name: wait_s - seconds for name, wait_s in left_s.items() if wait_s > seconds}
