// Joins the feed to the views: the overview, past incidents, and one incident's story. Open incidents top them all.

import { actOn, signInOrOut } from "./actions.js";
import { drawLevers } from "./advice.js";
import { drawCompass } from "./compass.js";
import { byId } from "./dom.js";
import { drawEvents } from "./events.js";
import { Feed } from "./feed.js";
import { drawHeader } from "./header.js";
import { drawIncidents, toggleShelf } from "./incidents.js";
import { drawMap } from "./map.js";
import { drawModes } from "./modes.js";
import { drawPast } from "./past.js";
import { choice, link, shownView } from "./route.js";
import { soundFor, toggleSound } from "./sound.js";
import { drawSources } from "./sources.js";
import { drawSpectrogram } from "./spectrogram.js";
import { drawStory } from "./story.js";
import { drawSwings } from "./swings.js";
import { drawTrend } from "./trend.js";
import { passOverIncidents, viewOf } from "./view.js";

const VIEWS = {
  overview: [drawLevers, drawModes, drawTrend, drawSpectrogram, drawMap, drawCompass, drawSwings, drawSources, drawEvents],
  past: [drawPast],
  story: [drawStory],
};
const COMMANDS = { session: signInOrOut, sound: toggleSound, shelf: toggleShelf };

const feed = new Feed(choice("zone"), draw);

function draw() {
  drawHeader(feed);
  for (const name of Object.keys(VIEWS)) byId(name).hidden = name !== shownView();
  if (feed.latest) {
    const view = viewOf(feed);
    soundFor(view.incidents);
    for (const panel of [drawIncidents, ...VIEWS[shownView()]]) panel(view);
  }
  // The style sheet shows this warning by itself unless it is put off in time.
  for (const countdown of byId("frozen").getAnimations()) countdown.currentTime = 0;
}

const refresh = () => feed.choose(choice("zone"));

addEventListener("click", async ({ target }) => {
  const { mode, command, action, incident } = target.closest("[data-mode], [data-command], [data-action]")?.dataset ?? {};
  if (mode) {
    passOverIncidents(feed.latest);
    location.hash = link({ zone: feed.latest.zone.name, mode });
  }
  if (command) await COMMANDS[command]();
  if (action) await actOn(action, JSON.parse(incident));
  if (mode || command || action) refresh();
});
addEventListener("hashchange", () => {
  const wasShown = !byId(shownView()).hidden;
  refresh();
  draw();
  if (!wasShown) byId(shownView()).querySelector("h2[tabindex]")?.focus({ preventScroll: true });
});
addEventListener("resize", draw);
// A browser slows the timers of a hidden page.
document.addEventListener("visibilitychange", refresh);
feed.run();
