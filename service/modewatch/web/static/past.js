// The search in past incidents, of every zone.

import { sequences, whenChanged } from "./asking.js";
import { byId, cells, empty, fill, html, table } from "./dom.js";
import { dateAndClock, duration, incidentTitle, sentence } from "./format.js";
import { get } from "./requests.js";
import { storyLink } from "./route.js";
import { icon } from "./severity.js";

const MOST_ROWS = 200;
const DAY_S = 86400;
const PATIENCE_MS = 30000;

const isDue = whenChanged();
let query = {};

byId("search").onsubmit = (event) => {
  event.preventDefault();
  const { text, from, to, severity } = Object.fromEntries(new FormData(event.target));
  const seconds = (date, later) => (date ? Date.parse(date) / 1000 + later : null);
  query = { text: text.trim() || null, from: seconds(from, 0), to: seconds(to, DAY_S), severity: severity || null };
  search();
};

export function drawPast({ incidents, connected }) {
  if (connected && isDue(sequences(incidents))) search();
}

async function search() {
  const asked = query;
  let content;
  try {
    const found = await get("api/v1/search/incidents", { ...asked, limit: MOST_ROWS }, PATIENCE_MS);
    const header = ["Began", "Lasted", "At worst", "Zone", "Acknowledged by", "Incident"];
    content = [
      found.length ? table(header, found.map(row)) : empty("No incident matches."),
      found.length === MOST_ROWS && empty(`These are the newest ${MOST_ROWS}. Narrow the search to see older ones.`),
    ];
  } catch (error) {
    content = empty(`The search failed. ${sentence(error.message)}`);
  }
  if (asked === query) fill(byId("found"), content);
}

const row = (one) =>
  html(
    "tr",
    {},
    cells(
      dateAndClock(one.since),
      one.ended === null ? "still open" : duration(one.ended - one.since),
      [icon(one.severity), one.severity],
      one.zone,
      one.acknowledged_by ?? "–",
      [html("a", { href: storyLink(one) }, incidentTitle(one)), html("p", {}, one.text)],
    ),
  );
