// The zones, the data's clock, and the banner that says when the page is not to be trusted.

import { byId, fill, html } from "./dom.js";
import { clock, count, dateAndClock, duration } from "./format.js";
import { icon, worst } from "./severity.js";

export function drawHeader(feed) {
  const { latest, trouble } = feed;
  const warning = staleness(feed);
  document.body.classList.toggle("stale", warning !== null);
  document.body.classList.toggle("disconnected", trouble !== null);
  fill(byId("stale"), warning && html("p", { class: "banner" }, html("strong", {}, "NOT LIVE"), warning));

  const alarms = latest?.alarms ?? [];
  const gist = warning ? "NOT LIVE" : alarms.length && count(alarms.length, "alarm");
  document.title = gist ? `${gist} · modewatch` : "modewatch";
  if (!latest) return;

  fill(byId("zones"), latest.zones.map((zone) => tab(zone, latest, trouble)));
  const { time, state } = latest.zone;
  const word = warning ? "Stale" : { waiting: "Waiting", warming_up: "Warming up", running: "Live" }[state];
  fill(byId("clock"), time !== null && html("time", {}, dateAndClock(time)), html("span", { class: "pill" }, word));
}

function staleness({ latest, trouble, silentS, modes }) {
  const shown = modes ? ` The figures below are from ${clock(modes.time)}.` : "";
  if (trouble) return `${trouble}: no news for ${duration(silentS)}, so new alarms cannot be seen here.${shown}`;
  const { name, state } = latest?.zone ?? {};
  if (state === "blind") return `Zone ${name} is blind: it gets no usable samples.${shown}`;
  if (state === "stalled") return `The analysis of zone ${name} has stopped reporting.${shown}`;
  if (state === "behind") return `Zone ${name} is behind the present, so its alarms come late.${shown}`;
  return null;
}

function tab(zone, latest, trouble) {
  const alarms = latest.alarms.filter((alarm) => alarm.zone === zone.name);
  const severity = worst(alarms) ?? (zone.state === "running" && !trouble ? "normal" : "unknown");
  return html(
    "button",
    { "data-zone": zone.name, "aria-current": String(zone.name === latest.zone.name) },
    icon(severity),
    html("span", {}, zone.name),
    alarms.length > 0 && html("b", {}, String(alarms.length)),
  );
}
