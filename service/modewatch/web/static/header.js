// The zones, the tools, the data's clock, and the banners that say when the page or the bus is not to be trusted.

import { operator } from "./actions.js";
import { byId, fill, html } from "./dom.js";
import { clock, count, dateAndClock, duration, sentence } from "./format.js";
import { choice, link, shownView } from "./route.js";
import { icon, worst } from "./severity.js";
import { soundState } from "./sound.js";

const SOUND = { on: "Sound is on", off: "Sound is off", blocked: "Click to allow sound" };

export function drawHeader(feed) {
  const { latest, trouble } = feed;
  const warning = staleness(feed);
  const undelivered = !trouble && latest?.delivery_problem;
  document.body.classList.toggle("stale", warning !== null);
  document.body.classList.toggle("disconnected", trouble !== null || !latest);
  fill(
    byId("stale"),
    warning && banner("NOT LIVE", warning),
    undelivered && banner("NOT SENT", `Alarms show here, but do not reach other systems by MQTT. ${sentence(undelivered)}`),
  );

  const open = latest?.incidents.filter(({ shelved_until }) => !shelved_until) ?? [];
  const gist = warning ? "NOT LIVE" : open.length && count(open.length, "incident");
  document.title = gist ? `${gist} · modewatch` : "modewatch";
  if (!latest) return;

  fill(byId("zones"), latest.zones.map((zone) => tab(zone, latest, trouble)));
  fill(
    byId("tools"),
    html("a", { href: link({ zone: choice("zone"), view: "past" }), "aria-current": String(shownView() === "past") }, "Past incidents"),
    html("button", { "data-command": "sound", class: soundState() }, SOUND[soundState()]),
    html("button", { "data-command": "session" }, operator() ? `Sign out ${operator()}` : "Sign in"),
  );
  const { time, state } = latest.zone;
  const word = warning ? "Stale" : { warming_up: "Warming up", running: "Live" }[state];
  fill(byId("clock"), time !== null && html("time", {}, dateAndClock(time)), html("span", { class: "pill" }, word));
}

const banner = (heading, text) => html("p", { class: "banner" }, html("strong", {}, heading), text);

function staleness({ latest, trouble, silentS, modes }) {
  const shown = modes ? ` The figures below are from ${clock(modes.time)}.` : "";
  if (trouble) return `${trouble}. There has been no news for ${duration(silentS)}, so new incidents cannot be seen here.${shown}`;
  if (!latest) return "The page is loading. Nothing is known yet.";
  const { name, state } = latest.zone;
  if (state === "waiting") return `Zone ${name} has had no samples since the monitor started.${shown}`;
  if (state === "blind") return `Zone ${name} is blind: it gets no usable samples.${shown}`;
  if (state === "stalled") return `The analysis of zone ${name} has stopped reporting.${shown}`;
  if (state === "behind") return `Zone ${name} is behind the present, so its alarms come late.${shown}`;
  return null;
}

function tab(zone, latest, trouble) {
  const incidents = latest.incidents.filter((incident) => incident.zone === zone.name);
  const severity = worst(incidents) ?? (zone.state === "running" && !trouble ? "normal" : "unknown");
  return html(
    "a",
    { href: link({ zone: zone.name }), "aria-current": String(zone.name === latest.zone.name && shownView() === "overview") },
    icon(severity),
    html("span", { title: zone.name }, zone.name),
    incidents.length > 0 && html("b", {}, String(incidents.length)),
  );
}
