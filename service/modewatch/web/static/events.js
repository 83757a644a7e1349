// The zone's latest incidents, notices and ringdowns. They come from history, so a slow disk delays only them.

import { sequences, whenChanged } from "./asking.js";
import { byId, cells, empty, fill, html } from "./dom.js";
import { clock, dateAndClock, duration, hertz, incidentTitle, listed, percent } from "./format.js";
import { get } from "./requests.js";
import { storyLink } from "./route.js";
import { icon } from "./severity.js";

const DAY_S = 86400;

const isDue = whenChanged();
let shownZone = null;

export async function drawEvents({ zone, connected, incidents }) {
  shownZone = zone.name;
  if (!connected || !isDue(zone.name, zone.events, sequences(incidents))) return;
  let content;
  try {
    const ask = (route, limit) => get(`api/v1/${route}`, { zone: zone.name, limit });
    const [past, notices, ringdowns] = await Promise.all([ask("search/incidents", 10), ask("history/notices", 5), ask("history/ringdowns", 3)]);
    const events = [...past.map(incident), ...notices.map(notice), ...ringdowns.map(ringdown)].sort(([a], [b]) => b - a);
    const when = (time) => (zone.time !== null && Math.abs(zone.time - time) < DAY_S / 2 ? clock(time) : dateAndClock(time));
    const rows = events.map(([time, ...what]) => html("tr", {}, cells(when(time), what)));
    content = rows.length ? html("table", {}, html("tbody", {}, rows)) : empty("No incident, notice or ringdown so far.");
  } catch {
    content = empty("The history cannot be read just now.");
  }
  if (zone.name === shownZone) fill(byId("events"), content);
}

const incident = (summary) => [
  summary.since,
  icon(summary.severity),
  html("a", { href: storyLink(summary) }, incidentTitle(summary)),
  summary.ended === null ? ", open" : `, over after ${duration(summary.ended - summary.since)}`,
];

const notice = ({ time, text }) => [time, icon("unknown"), `Notice: ${text}`];

function ringdown({ event_time, modes }) {
  const fits = modes.map((mode) => `${hertz(mode.frequency_hz)} at ${percent(mode.damping_pct)}`);
  return [event_time, icon("unknown"), `Ringdown: ${listed(fits, 4)}`];
}
