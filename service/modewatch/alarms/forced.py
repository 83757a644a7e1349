"""`forced_oscillation`: one alarm for a line and all its harmonics."""

from modewatch.alarms.book import Condition
from modewatch.alarms.scene import Scene
from modewatch.alarms.wording import hertz, listed, moment, size
from modewatch.model.messages import Forced


class ForcedOscillation:
    def __init__(self) -> None:
        self.told: dict[str, tuple[float, float]] = {}  # since when, and the frequency last announced

    def conditions(self, scene: Scene) -> list[Condition]:
        starts_s = {line.id: line.onset_s or line.found_s for line in scene.lines.forced}
        before, self.told = self.told, {}
        for forced in scene.forced:
            since, told_hz = before.get(forced.id, (scene.time_of(starts_s[forced.id]), 0.0))
            moved = abs(forced.frequency_hz - told_hz) > 0.1 * told_hz
            self.told[forced.id] = since, forced.frequency_hz if moved else told_hz
        return [_condition(forced, *self.told[forced.id]) for forced in scene.forced]


def _condition(forced: Forced, since: float, told_hz: float) -> Condition:
    if forced.source:
        action = f"its energy flows out of {forced.source}, so have that plant check its controls"
    elif senders := [share.station for share in forced.ranking[:3] if share.energy > 0.2]:
        action = f"the data cannot name its source, so start with the plants at or near {listed(senders)}"
    else:
        action = "the data cannot name its source, so look for a plant or load that has changed its operation"
    harmonics = " with harmonics" if forced.harmonics else ""
    return Condition(
        key=f"forced_oscillation-{forced.id}",
        kind="forced_oscillation",
        severity="warning",
        since=since,
        text=f"Something has been driving the grid at {hertz(forced.frequency_hz)}{harmonics} since "
        f"{moment(since)}, with a swing of {size(forced.amplitude, forced.channel)} in {forced.channel}; "
        f"{action}.",
        ending=f"No forcing is seen at {hertz(forced.frequency_hz)} any more.",
        gist=str(told_hz),
        frequency_hz=forced.frequency_hz,
        mode=forced.id,
        source=forced.source,
        ranking=forced.ranking,
    )
