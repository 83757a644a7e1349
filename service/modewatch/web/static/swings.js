// Each sustained oscillation, and the stations by the energy that they send out.

import { byId, empty, fill, html, svg } from "./dom.js";
import { fixed, hertz, placeOf, sized } from "./format.js";
import { labelsOf } from "./labels.js";
import { icon } from "./severity.js";
import { CAUSES } from "./view.js";

const MOST_STATIONS = 5;
const LABEL_LETTERS = 13;

export function drawSwings({ swings, subject, zone }) {
  const none = zone.state === "running" ? "None seen." : "Not known.";
  fill(byId("swings"), swings.length ? swings.map((swing) => entry(swing, swing.id === subject?.id)) : empty(none));
}

function entry(swing, isChosen) {
  const { id, frequency_hz, amplitude, unit, channel, cause, source, source_outside, severity } = swing;
  const origin = source === null ? ", source not known" : ` from ${source_outside ? "beyond " : ""}${placeOf(swing)}`;
  const choose = { "data-mode": id, "aria-pressed": String(isChosen) };
  const ranking = shares(swing);
  const largest = ranking.toSorted((a, b) => Math.abs(b.energy) - Math.abs(a.energy)).slice(0, MOST_STATIONS);
  const labels = labelsOf(largest.map(({ name }) => name), LABEL_LETTERS);
  return html(
    "article",
    { class: severity },
    html("h3", {}, severity && icon(severity), html("button", choose, `${hertz(frequency_hz)}${origin}`)),
    html("p", {}, `${sized(amplitude, unit)} in ${channel}, ${CAUSES[cause]}`),
    swing.likely_control === "exciter" && html("p", {}, `Reactive power from ${source} drives it, whatever energy it sends.`),
    ranking.length
      ? html(
          "div",
          { class: "ranking" },
          html("small", {}, html("span", {}, "takes in"), html("span", {}, "sends out")),
          ranking.filter((share) => largest.includes(share)).map((share) => bar(share, labels.get(share.name))),
        )
      : html("p", {}, "Ranking the stations takes P and Q, or voltage and current phasors."),
  );
}

/** Energy that comes from outside only passes through its station of entry, so it shows in the terminals. */
function shares({ source, source_terminal, source_outside, ranking, terminals }) {
  if (!source_outside) return ranking.map(({ station, energy }) => ({ name: station, energy, isSource: station === source }));
  const largest = Math.max(...terminals.map(({ energy }) => Math.abs(energy))) || 1;
  return terminals
    .map(({ station, terminal, energy }) => ({
      name: `${station} ${terminal}`,
      energy: energy / largest,
      isSource: station === source && terminal === source_terminal,
    }))
    .sort((a, b) => a.energy - b.energy);
}

function bar({ name, energy, isSource }, label) {
  return [
    html(isSource ? "b" : "span", { title: name }, label),
    svg(
      "svg",
      { viewBox: "-1 0 2 1", preserveAspectRatio: "none" },
      svg("rect", { class: isSource ? "source" : null, x: Math.min(0, energy), y: 0.2, width: Math.abs(energy), height: 0.6 }),
      svg("path", { class: "axis", d: "M0 0V1" }),
    ),
    html("span", { class: "share" }, fixed(energy, 2)),
  ];
}
