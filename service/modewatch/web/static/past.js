// The search in past incidents, of every zone.

import { sequences, whenChanged } from "./asking.js";
import { byId, empty, fill, html, table } from "./dom.js";
import { dateAndClock, duration, incidentTitle, sentence } from "./format.js";
import { get } from "./requests.js";
import { choice, link, storyLink } from "./route.js";
import { icon } from "./severity.js";

const MOST_ROWS = 200;
const DAY_S = 86400;
const PATIENCE_MS = 30000;
const HEADER = ["Began", "Lasted", "At worst", "Zone", "Acknowledged by", "Incident"];
const FIELDS = ["text", "from", "to", "severity"];

const isDue = whenChanged();
const form = byId("search");
let shownSearch = null;

// The search lives in the page's address, so that it outlasts a reload and a visit to a story.
form.onsubmit = (event) => {
  event.preventDefault();
  const fields = Object.fromEntries(FIELDS.map((name) => [name, form.elements[name].value.trim() || null]));
  const address = link({ zone: choice("zone"), view: "past", ...fields });
  if (address === location.hash) search();
  else location.hash = address;
};

export function drawPast({ incidents, connected, actions }) {
  const wanted = JSON.stringify(FIELDS.map(choice));
  if (wanted !== shownSearch) {
    shownSearch = wanted;
    for (const name of FIELDS) form.elements[name].value = choice(name) ?? "";
  }
  if (connected && isDue(wanted, sequences(incidents), actions)) search();
}

function query() {
  const seconds = (date, later) => (date ? Date.parse(date) / 1000 + later : null);
  return { text: choice("text"), from: seconds(choice("from"), 0), to: seconds(choice("to"), DAY_S), severity: choice("severity") };
}

async function search() {
  const asked = shownSearch;
  let content;
  try {
    const found = await get("api/v1/search/incidents", { ...query(), limit: MOST_ROWS }, PATIENCE_MS);
    content = [
      found.length ? table(HEADER, found.map(row)) : empty("No incident matches."),
      found.length === MOST_ROWS && empty(`These are the newest ${MOST_ROWS}. Narrow the search to see older ones.`),
    ];
  } catch (error) {
    content = empty(`The search failed. ${sentence(error.message)}`);
  }
  if (asked === shownSearch) fill(byId("found"), content);
}

// On a narrow screen the header is hidden, and each cell shows its own label.
const row = (incident) =>
  html(
    "tr",
    {},
    [
      dateAndClock(incident.since),
      incident.ended === null ? "still open" : duration(incident.ended - incident.since),
      [icon(incident.severity), incident.severity],
      incident.zone,
      incident.acknowledged_by ?? "–",
      [html("a", { href: storyLink(incident) }, incidentTitle(incident)), html("p", {}, incident.text)],
    ].map((content, column) => html("td", { "data-label": HEADER[column] }, content)),
  );
