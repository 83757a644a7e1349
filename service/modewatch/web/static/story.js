// One incident's story. The monitor draws its sections, the same as in the report that can be saved.

import { actionButtons } from "./actions.js";
import { procedures } from "./advice.js";
import { sequences, whenChanged } from "./asking.js";
import { byId, cells, empty, fill, html, table } from "./dom.js";
import { clock, dateAndClock, duration, incidentTitle, sentence } from "./format.js";
import { address, get, incidentRoute } from "./requests.js";
import { choice, link } from "./route.js";
import { icon } from "./severity.js";

const DRAWING_MS = 180000;
const FILES = { "report.html": "Save the report", "samples.csv": "Samples as CSV", "comtrade.zip": "Samples as COMTRADE" };

const isDue = whenChanged();
let shown = { id: null };

export async function drawStory({ incidents, connected, actions }) {
  const id = choice("incident");
  if (id !== shown.id) {
    shown = { id, edition: null };
    for (const part of ["story-head", "story-actions", "timeline", "story-sections"]) fill(byId(part));
    fill(byId("story-title"), "The incident's story");
  }
  if (!connected || !isDue(id, sequences(incidents.filter((open) => open.id === id)), actions)) return;
  const story = shown;
  try {
    const record = await get(incidentRoute(id), {}, DRAWING_MS);
    if (story !== shown) return;
    drawRecord(record);
    if (record.edition === story.edition) return;
    if (story.edition === null) fill(byId("story-sections"), empty("Drawing the plots…"));
    story.edition = record.edition;
    const sections = await get(`story/${encodeURIComponent(id)}`, {}, DRAWING_MS);
    if (story === shown) fill(byId("story-sections"), sections.map(section));
  } catch (error) {
    story.edition = null;
    if (story === shown) fill(byId("story-sections"), empty(`The story cannot be shown. ${sentence(error.message)}`));
  }
}

function drawRecord({ summary, incident, account, timeline, has_samples }) {
  const { id, zone, since, ended, severity } = summary;
  const span = ended === null ? "and is still open" : `and was over after ${duration(ended - since)}`;
  const files = Object.entries(FILES).filter(([name]) => has_samples || name === "report.html");
  fill(byId("story-title"), icon(severity), incidentTitle(summary));
  fill(
    byId("story-head"),
    html("p", { class: "muted" }, `It began at ${dateAndClock(since)} in zone ${zone}, ${span}. At worst it was ${severity === "warning" ? "a warning" : severity}.`),
    account.map((paragraph) => html("p", {}, paragraph)),
    procedures(incident),
    html(
      "div",
      { class: "buttons" },
      html("a", { class: "button", href: link({ zone }) }, "Back to the overview"),
      files.map(([name, label]) => html("a", { class: "button", href: address(incidentRoute(id, name)), download: "" }, label)),
    ),
  );
  fill(byId("story-actions"), html("div", { class: "buttons" }, actionButtons(incident)));
  fill(byId("timeline"), timeline.map(entry));
}

/** Null for a recording's relative seconds. */
const dayOf = (time) => (dateAndClock(time) === clock(time) ? null : dateAndClock(time).slice(0, 10));

const entry = ({ time, heading, text, by, at }, index, entries) =>
  html(
    "li",
    { class: by === null ? null : "human" },
    (index === 0 || dayOf(time) !== dayOf(entries[index - 1].time)) && dayOf(time) && html("b", { class: "day" }, `${dayOf(time)} (UTC)`),
    html("time", { title: at && `${dateAndClock(at)} by the monitor's own clock` }, clock(time)),
    html("div", {}, html("b", {}, heading), text && html("p", {}, text)),
  );

const section = ({ heading, parts }) => html("section", {}, html("h3", {}, heading), parts.map(part));

function part(content) {
  if (typeof content === "string") return html("p", {}, content);
  if (content.rows) return table(content.header, content.rows.map((row) => html("tr", {}, cells(...row.map((cell) => String(cell ?? "–"))))));
  const image = html("img", { src: `data:image/svg+xml;base64,${content.svg_base64}`, alt: content.caption });
  return html("figure", {}, image, html("figcaption", {}, content.caption));
}
