// The health of each source, after whatever else keeps the monitor from seeing or from being heard.

import { byId, cells, empty, fill, html, table } from "./dom.js";
import { count, listed } from "./format.js";
import { icon } from "./severity.js";

const MOST_ROWS = 50;
const STATES = {
  down: ["critical", "Down"],
  connecting: ["unknown", "Connecting"],
  streaming: ["normal", "Streaming"],
};

export function drawSources(view) {
  const { sources } = view;
  const streaming = sources.filter(({ state }) => state === "streaming").length;
  fill(byId("sources-note"), sources.length > 0 && `${streaming} of ${sources.length} streaming`);
  const worstFirst = Object.keys(STATES).flatMap((wanted) => sources.filter(({ state }) => state === wanted));
  const rows = worstFirst.slice(0, MOST_ROWS).map(row);
  fill(
    byId("sources"),
    troubles(view).map((text) => html("p", {}, icon("warning"), " ", text)),
    rows.length ? table(["Source", "State", "Stations", "Rate", "Remarks"], rows) : empty("This process reads no source."),
    sources.length > MOST_ROWS && empty(`And ${count(sources.length - MOST_ROWS, "more source")}.`),
  );
}

function troubles({ zone: { status }, broker_connected, storage_errors }) {
  const named = (label, names) => names?.length > 0 && `${label}: ${listed(names)}`;
  return [
    !broker_connected && "The MQTT broker is not connected: subscribers get nothing.",
    ...Object.entries(storage_errors).map(([store, cause]) => `Cannot write ${store}: ${cause}`),
    named("Stations lost", status?.stations_lost),
    named("Channels lost", status?.channels_lost),
    named("Clock not locked", status?.stations_unlocked),
  ].filter(Boolean);
}

function row({ url, state, detail, stations, rate_hz, connections, faults }) {
  const [severity, word] = STATES[state];
  const skipped = Object.entries(faults).filter(([, number]) => number > 0);
  const remarks = [
    detail,
    connections > 1 && count(connections - 1, "reconnection"),
    ...skipped.map(([cause, number]) => `${number} ${cause}`),
  ];
  return html(
    "tr",
    {},
    cells(
      html("span", { class: "address", title: url }, url),
      [icon(severity), word],
      stations ? String(stations) : "–",
      rate_hz ? `${Number(rate_hz.toFixed(1))}/s` : "–",
      remarks.filter(Boolean).join(" · "),
    ),
  );
}
