// Joins the feed to the panels. The chosen zone and mode live in the address, so that a view can be bookmarked.

import { drawAlarms } from "./alarms.js";
import { drawCompass } from "./compass.js";
import { byId } from "./dom.js";
import { drawEvents } from "./events.js";
import { Feed } from "./feed.js";
import { drawForced } from "./forced.js";
import { drawHeader } from "./header.js";
import { drawModes } from "./modes.js";
import { worst } from "./severity.js";
import { drawSources } from "./sources.js";
import { drawSpectrogram } from "./spectrogram.js";
import { drawTrend } from "./trend.js";

const PANELS = [drawAlarms, drawModes, drawTrend, drawCompass, drawSpectrogram, drawForced, drawSources, drawEvents];

const choice = (name) => new URLSearchParams(location.hash.slice(1)).get(name);
const feed = new Feed(choice("zone"), draw);
let shownId = null;

function draw() {
  drawHeader(feed);
  if (feed.latest) {
    const view = viewOf(feed);
    for (const panel of PANELS) panel(view);
  }
  // The style sheet shows this warning by itself unless it is put off in time.
  for (const countdown of byId("frozen").getAnimations()) countdown.currentTime = 0;
}

/** What the panels draw from: the last answer, the zone's past, and each mode with the severity of its alarm. */
function viewOf({ latest, trouble, modes: message, trend, spectrum }) {
  const rated = (oscillation) => ({
    ...oscillation,
    severity: worst(latest.alarms.filter(({ zone, mode }) => zone === latest.zone.name && mode === oscillation.id)),
  });
  const modes = (message?.modes ?? []).map(rated).sort((a, b) => a.frequency_hz - b.frequency_hz);
  const chosen = chosenAmong(modes);
  shownId = chosen?.id;
  const levels = latest.zone.mode_levels.find(({ name }) => name === chosen?.name) ?? latest.zone.levels;
  const forced = (message?.forced ?? []).map(rated);
  return { ...latest, connected: trouble === null, modes, chosen, levels, forced, trend, spectrum };
}

/** The operator's choice, or else the worst mode in alarm, or else the one already shown, or else the least damped. */
function chosenAmong(modes) {
  const weakestFirst = modes.toSorted((a, b) => a.damping_pct - b.damping_pct);
  const withId = (wanted) => modes.find(({ id }) => id === wanted);
  return withId(choice("mode")) ?? weakestFirst.find((mode) => mode.severity) ?? withId(shownId) ?? weakestFirst[0];
}

addEventListener("click", ({ target }) => {
  const { zone = feed.latest?.zone.name, mode } = target.closest("[data-zone], [data-mode]")?.dataset ?? { zone: null };
  if (zone !== null) location.hash = new URLSearchParams(mode ? { zone, mode } : { zone });
});
addEventListener("hashchange", () => {
  feed.choose(choice("zone"));
  draw();
});
addEventListener("resize", draw);
// A browser slows the timers of a hidden page.
document.addEventListener("visibilitychange", () => feed.choose(choice("zone")));
feed.run();
