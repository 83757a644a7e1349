// The chosen mode's levers, and the site's own procedures for an incident.

import { byId, fill, html } from "./dom.js";
import { fixed, listed, modeName, percent } from "./format.js";

const megawatts = (value) => `${fixed(value, 0)} MW`;

export function drawLevers({ chosen }) {
  // A cluster's worker that has not yet been upgraded gives none.
  const levers = chosen?.levers ?? [];
  const expected = chosen?.expected_pct == null ? "a lever is not measured" : `the present flows should give ${percent(chosen.expected_pct)}`;
  fill(byId("levers"), levers.length > 0 && [html("p", {}, html("b", {}, `Levers of ${modeName(chosen)}: `), expected), levers.map(lever)]);
}

function lever({ channel, alike, pct_per_100_mw, ci_pct_per_100_mw, seen_mw, flow_mw, headroom_mw }) {
  const way = pct_per_100_mw < 0 ? "less" : "more";
  const [low, high] = ci_pct_per_100_mw.map((slope) => fixed(slope, 2));
  return html(
    "p",
    { title: `95 % interval ${low} to ${high} points for 100 MW more. Learned from ${fixed(seen_mw[0], 0)} to ${megawatts(seen_mw[1])}.` },
    html("b", {}, channel),
    alike.length > 0 && ` (with ${listed(alike, 2)})`,
    flow_mw !== null && ` at ${megawatts(flow_mw)}`,
    `: +${fixed(Math.abs(pct_per_100_mw), 1)} points for 100 MW ${way}`,
    headroom_mw > 0 && `; can ${pct_per_100_mw < 0 ? "rise" : "fall"} ${megawatts(headroom_mw)}`,
  );
}

/** The configuration allows no other links, but a message may have come from elsewhere. */
const isWebAddress = (link) => /^https?:\/\//i.test(link ?? "");

export const procedures = (incident) =>
  (incident.procedures ?? []).map(({ text, link }) =>
    html(
      "p",
      { class: "procedure" },
      html("b", {}, "Procedure: "),
      text,
      isWebAddress(link) && [" ", html("a", { href: link, target: "_blank", rel: "noopener noreferrer" }, "Open it")],
    ),
  );
