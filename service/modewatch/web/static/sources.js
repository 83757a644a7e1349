// How much of the data is analysed, whatever keeps the monitor from seeing or from being heard, and each source.

import { byId, empty, fill, html } from "./dom.js";
import { count, listed, percent } from "./format.js";
import { icon } from "./severity.js";

const STATES = {
  down: ["critical", "Down"],
  connecting: ["unknown", "Connecting"],
  streaming: ["normal", "Streaming"],
};

export function drawSources({ sources: { total, streaming, worst }, zone: { status }, problems }) {
  const named = (label, names) => names?.length > 0 && `${label}: ${listed(names)}`;
  const troubles = [
    ...problems,
    named("Stations lost", status?.stations_lost),
    named("Channels lost", status?.channels_lost),
    named("Clock not locked", status?.stations_unlocked),
  ];
  fill(byId("sources-note"), total > 0 && `${streaming} of ${count(total, "source")} streaming`);
  fill(
    byId("sources"),
    troubles.filter(Boolean).map((text) => html("p", {}, icon("warning"), " ", text)),
    status?.analysed_pct != null && html("p", { class: "analysed" }, analysed(status)),
    total ? worst.map(source) : empty("This process reads no source."),
    total > worst.length && empty(`And ${count(total - worst.length, "more source")}.`),
  );
}

function analysed({ analysed_pct, unused_pct }) {
  const causes = Object.entries(unused_pct)
    .filter(([, share]) => share > 0)
    .sort(([, a], [, b]) => b - a)
    .map(([cause, share]) => `${share < 0.1 ? "under 0.1 %" : percent(share)} ${cause.replaceAll("_", " ")}`);
  return `Analysed: ${percent(analysed_pct)} of the samples.${causes.length ? ` Not used: ${causes.join(", ")}.` : ""}`;
}

function source({ url, state, detail, stations, rate_hz, connections, faults, notes }) {
  const [severity, word] = STATES[state];
  const skipped = Object.entries(faults).filter(([, number]) => number > 0);
  const remarks = [
    detail,
    stations && count(stations, "station"),
    rate_hz && `${Number(rate_hz.toFixed(1))}/s`,
    connections > 1 && count(connections - 1, "reconnection"),
    ...skipped.map(([cause, number]) => `${number} ${cause}`),
  ];
  const heading = html("div", {}, icon(severity), ` ${word}: ${url}`);
  const summary = html("small", {}, remarks.filter(Boolean).join(" · "));
  return html("div", { class: "source" }, heading, summary, notes.map((note) => html("p", { class: "muted" }, note)));
}
