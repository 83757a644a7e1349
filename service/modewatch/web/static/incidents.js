// The open incidents of every zone. With none, it says "No incidents" only of zones that it can see.

import { actionButtons } from "./actions.js";
import { procedures } from "./advice.js";
import { byId, fill, html } from "./dom.js";
import { clock, count, dateAndClock, duration, hertz, incidentTitle, listed, percent, sized } from "./format.js";
import { link, storyLink } from "./route.js";
import { icon } from "./severity.js";

const UNSEEN = {
  waiting: "waiting for data",
  warming_up: "warming up",
  blind: "blind",
  stalled: "not reporting",
  behind: "behind the present",
};

let isShelfOpen = false;

export function toggleShelf() {
  isShelfOpen = !isShelfOpen;
}

export function drawIncidents(view) {
  // Acknowledging does not move a card, so the next click lands where it was aimed.
  const critical = (incident) => Number(incident.severity === "critical");
  const all = view.incidents.toSorted((a, b) => critical(b) - critical(a) || b.since - a.since);
  const [shelved, shown] = [true, false].map((wanted) => all.filter(({ shelved_until }) => Boolean(shelved_until) === wanted));
  const cards = (incidents) => incidents.map((incident) => card(incident, view));
  fill(
    byId("incidents"),
    shown.length ? cards(shown) : calm(view, shelved),
    shelved.length > 0 && shelf(shelved),
    isShelfOpen && cards(shelved),
  );
}

function card(incident, { zones, zone: shownZone, now }) {
  const { id, zone, severity, since, acknowledged_by, shelved_until, recalled } = incident;
  const time = zones.find(({ name }) => name === zone)?.time ?? incident.time;
  const isNew = !acknowledged_by && !shelved_until;
  const title = incidentTitle(incident) + (zones.length > 1 ? ` · zone ${zone}` : "");
  return html(
    "article",
    { class: `incident ${severity} ${isNew ? "new" : "seen"}`, "data-key": id },
    html("span", { class: "severity" }, icon(severity), html("span", {}, severity, isNew && html("small", {}, recalled ? "new again" : "new"))),
    html(
      "div",
      { class: "what" },
      html(
        "h3",
        {},
        html("a", { href: storyLink(incident) }, title),
        acknowledged_by && html("small", {}, `Acknowledged by ${acknowledged_by}`),
        zone !== shownZone.name && html("a", { class: "button", href: link({ zone }) }, "Go to its zone"),
      ),
      html("p", {}, recalled && html("b", { class: "recalled" }, `${recalled} `), incident.text),
      sizes(incident),
      procedures(incident),
      remarks(incident, now),
    ),
    // Hidden from screen readers, which would read the incident out again at every tick.
    html("span", { class: "when", "aria-hidden": "true" }, html("b", {}, duration(time - since)), `since ${clock(since)}`),
    html("div", { class: "buttons" }, actionButtons(incident), html("a", { class: "button", href: storyLink(incident) }, "Story")),
  );
}

function sizes({ sizes = [] }) {
  const parts = sizes.map(({ amplitude, unit, channel }) => `${sized(amplitude, unit)} in ${channel}`);
  return parts.length > 1 && html("p", { class: "remark" }, html("b", {}, "Size"), `: ${parts.join(" · ")}`);
}

function remarks({ announced_test, shelved_until, shelved_by, shelved_reason, note, note_by }, now) {
  const remark = (heading, text) => html("p", { class: "remark" }, html("b", {}, heading), text && `: ${text}`);
  const by = shelved_by ? ` by ${shelved_by}` : "";
  return [
    announced_test && !shelved_until && remark("Raised during a test", announced_test),
    shelved_until && remark(`Shelved${by} until ${dateAndClock(shelved_until)}, for another ${duration(shelved_until - now)}`, shelved_reason),
    note && remark(`Note by ${note_by}`, note),
  ];
}

const shelf = (shelved) =>
  html(
    "button",
    { class: "shelf", "data-command": "shelf", "data-key": "shelf", "aria-expanded": String(isShelfOpen) },
    `${isShelfOpen ? "▾" : "▸"} ${count(shelved.length, "shelved incident")}: ${listed(shelved.map(incidentTitle), 2)}`,
  );

function calm({ connected, zones, zone, modes, alarms }, shelved) {
  const unseen = zones.filter(({ state }) => state !== "running");
  if (!connected) return verdict("unknown", "Incidents unknown", "There were no new ones at the last contact.");
  if (unseen.length) {
    const reasons = unseen.map(({ name, state }) => `zone ${name} is ${UNSEEN[state]}`);
    const heading = unseen.length === zones.length ? "No verdict" : "No incidents in the zones that can be judged";
    return verdict("unknown", heading, `${listed(reasons, 4).replace("z", "Z")}.`);
  }
  if (shelved.length) return verdict("unknown", "No incidents but shelved ones", "");
  // As from a cluster's worker that has not yet been upgraded.
  if (alarms.length) return verdict(alarms[0].severity, count(alarms.length, "alarm"), alarms.map(({ text }) => text).join(" "));
  const [weakest] = modes.toSorted((a, b) => a.damping_pct - b.damping_pct);
  const where = zones.length > 1 ? ` in zone ${zone.name}` : "";
  const margin = weakest && ` The least damped is at ${hertz(weakest.frequency_hz)}, with ${percent(weakest.damping_pct)}.`;
  const share = zone.status?.analysed_pct;
  const basis = share != null && ` ${percent(share)} of the samples could be analysed.`;
  return verdict("normal", "No incidents", `${count(modes.length, "mode")} tracked${where}.${margin ?? ""}${basis || ""}`);
}

const verdict = (severity, heading, text) =>
  html("div", { class: "calm" }, icon(severity), html("strong", {}, heading), html("span", { "aria-hidden": "true" }, text));
