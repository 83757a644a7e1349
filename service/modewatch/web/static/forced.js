// Each forced oscillation, and the stations by the energy that they send out.

import { byId, empty, fill, html, svg } from "./dom.js";
import { amplitude, fixed, hertz } from "./format.js";
import { icon } from "./severity.js";

const MOST_STATIONS = 6;

export function drawForced({ forced, zone }) {
  const none = zone.state === "running" ? "None seen." : "Not known.";
  fill(byId("forced"), forced.length ? forced.map(oscillation) : empty(none));
}

function oscillation({ frequency_hz, amplitude: size, channel, harmonics, source, ranking, severity }) {
  const origin = source === null ? "source not known" : `from ${source}`;
  const multiples = harmonics.length ? `, harmonics at ${harmonics.map(hertz).join(", ")}` : "";
  return html(
    "article",
    { class: severity },
    html("h3", {}, severity && icon(severity), `${hertz(frequency_hz)} ${origin}`),
    html("p", {}, `${amplitude(size, channel)} in ${channel}${multiples}`),
    ranking.length
      ? html(
          "div",
          { class: "ranking" },
          html("small", {}, html("span", {}, "absorbs"), html("span", {}, "sends energy")),
          ranking.slice(0, MOST_STATIONS).map((share) => bar(share, share.station === source)),
        )
      : html("p", {}, "Ranking the stations takes P and Q, or voltage and current phasors."),
  );
}

function bar({ station, energy }, isSource) {
  return [
    html(isSource ? "b" : "span", { title: station }, station),
    svg(
      "svg",
      { viewBox: "-1 0 2 1", preserveAspectRatio: "none" },
      svg("rect", { class: isSource ? "source" : null, x: Math.min(0, energy), y: 0.2, width: Math.abs(energy), height: 0.6 }),
      svg("path", { class: "axis", d: "M0 0V1" }),
    ),
    html("span", { class: "share" }, fixed(energy, 2)),
  ];
}
