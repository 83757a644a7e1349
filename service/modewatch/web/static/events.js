// The zone's latest alarm transitions and ringdowns. They come from history, so a slow disk delays only them.

import { byId, cells, empty, fill, html } from "./dom.js";
import { get } from "./feed.js";
import { KINDS, clock, dateAndClock, hertz, listed, percent } from "./format.js";
import { icon } from "./severity.js";

const PERIOD_MS = 3000;
const DAY_S = 86400;

let asked = { zone: null, at: 0 };

export async function drawEvents({ zone, connected }) {
  if (!connected || (zone.name === asked.zone && performance.now() - asked.at < PERIOD_MS)) return;
  asked = { zone: zone.name, at: performance.now() };
  let content;
  try {
    const found = await Promise.all([past("alarms", zone.name, 20), past("ringdowns", zone.name, 3)]);
    const rows = found.flat().sort((a, b) => a.time - b.time).reverse().map((event) => row(event, zone.time));
    content = rows.length ? html("table", {}, html("tbody", {}, rows)) : empty("No alarm or ringdown so far.");
  } catch {
    content = empty("The history cannot be read just now.");
  }
  if (zone.name === asked.zone) fill(byId("events"), content);
}

async function past(type, zone, limit) {
  const reply = await get(`api/v1/history/${type}`, { zone, limit });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

function row(event, now) {
  const when = (time) => (now !== null && Math.abs(now - time) < DAY_S / 2 ? clock(time) : dateAndClock(time));
  if (event.type === "ringdown") {
    const modes = event.modes.map((mode) => `${hertz(mode.frequency_hz)} at ${percent(mode.damping_pct)}`);
    return html("tr", {}, cells(when(event.event_time), [icon("unknown"), "Ringdown"], listed(modes, 4)));
  }
  const sign = icon(event.state === "cleared" ? "normal" : event.severity);
  return html("tr", {}, cells(when(event.time), [sign, `${KINDS[event.kind]} ${event.state}`], event.text));
}
