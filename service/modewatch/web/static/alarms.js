// The alarms in force in every zone. With none, it says "No alarms" only of zones that it can see.

import { byId, fill, html } from "./dom.js";
import { KINDS, clock, count, duration, hertz, listed, percent } from "./format.js";
import { icon } from "./severity.js";

const UNSEEN = {
  waiting: "waiting for data",
  warming_up: "warming up",
  blind: "blind",
  stalled: "not reporting",
  behind: "behind the present",
};

export function drawAlarms(view) {
  const critical = (alarm) => Number(alarm.severity === "critical");
  const alarms = view.alarms.toSorted((a, b) => critical(b) - critical(a) || b.since - a.since);
  fill(byId("alarms"), alarms.length ? alarms.map((alarm) => card(alarm, view.zones)) : calm(view));
}

function card(alarm, zones) {
  const now = zones.find(({ name }) => name === alarm.zone)?.time ?? alarm.time;
  const facts = [
    alarm.frequency_hz !== null && hertz(alarm.frequency_hz),
    alarm.source !== null && `at ${alarm.source}`,
    zones.length > 1 && `zone ${alarm.zone}`,
  ];
  return html(
    "button",
    { class: `alarm ${alarm.severity}`, "data-zone": alarm.zone, "data-mode": alarm.mode },
    html("span", { class: "severity" }, icon(alarm.severity), alarm.severity),
    html(
      "span",
      { class: "what" },
      html("strong", {}, [KINDS[alarm.kind], ...facts].filter(Boolean).join(" · ")),
      html("span", {}, alarm.text),
    ),
    // Hidden from screen readers, which would read the alarm out again at every tick.
    html(
      "span",
      { class: "when", "aria-hidden": "true" },
      html("b", {}, duration(now - alarm.since)),
      `since ${clock(alarm.since)}`,
    ),
  );
}

function calm({ connected, zones, zone, modes }) {
  const unseen = zones.filter(({ state }) => state !== "running");
  if (!connected) return verdict("unknown", "Alarms unknown", "There were none at the last contact.");
  if (unseen.length) {
    const reasons = unseen.map(({ name, state }) => `zone ${name} is ${UNSEEN[state]}`);
    const heading = unseen.length === zones.length ? "No verdict" : "No alarms in the zones that can be judged";
    return verdict("unknown", heading, `${listed(reasons, 4).replace("z", "Z")}.`);
  }
  const [weakest] = modes.toSorted((a, b) => a.damping_pct - b.damping_pct);
  const where = zones.length > 1 ? ` in zone ${zone.name}` : "";
  const margin = weakest && ` The least damped is at ${hertz(weakest.frequency_hz)}, with ${percent(weakest.damping_pct)}.`;
  return verdict("normal", "No alarms", `${count(modes.length, "mode")} tracked${where}.${margin ?? ""}`);
}

const verdict = (severity, heading, text) =>
  html("div", { class: "calm" }, icon(severity), html("strong", {}, heading), html("span", { "aria-hidden": "true" }, text));
