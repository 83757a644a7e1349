// The modes on a chart of damping against frequency, and as a table.

import { byId, cells, empty, fill, html, picture, svg, table } from "./dom.js";
import { amplitude, fixed, hertz, modeName, percent, sized } from "./format.js";
import { labelsOf } from "./labels.js";
import { icon, symbol } from "./severity.js";

const MARGIN = { left: 44, right: 14, top: 18, bottom: 26 };
// Well-damped modes are of no concern, and must not squeeze the levels into a corner.
const HIGHEST_PCT = 30;
const FREQUENCY_TICKS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200];
const USUAL_HZ = [0.25, 1.5]; // always on the chart
const LABEL_LETTERS = 16;

const steps = (from, to, step) => Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, i) => from + i * step);

export const DAMPING_TICKS = steps(-HIGHEST_PCT, HIGHEST_PCT, 5);

export function drawModes(view) {
  const { modes, zone } = view;
  const waiting = zone.state === "running" ? "No mode stands out from the noise." : "No estimates yet.";
  const rows = modes.map((mode) => row(mode, mode === view.chosen));
  fill(byId("mode-table"), rows.length ? table(["Mode", "Frequency", "Damping", "Interval", "Size"], rows) : empty(waiting));
  // Last, as it gets the room that the table leaves.
  picture(byId("mode-map"), "Each mode's damping against its frequency", (width, height) => map(view, width, height));
}

/** A damping axis that holds these values, zero and the warning level, in steps of 5 %. */
export function dampingRange(values, levels) {
  const top = Math.min(HIGHEST_PCT, Math.max(2 * levels.warning_pct, ...values));
  return [Math.max(-HIGHEST_PCT, 5 * Math.floor(Math.min(0, ...values) / 5)), 5 * Math.ceil(top / 5)];
}

function map({ modes, chosen, levels, swings }, width, height) {
  // The axis is logarithmic, so that a converter's mode does not squeeze those of the machines.
  const shownHz = [...USUAL_HZ, ...[...modes, ...swings].map(({ frequency_hz }) => frequency_hz)];
  const lowHz = FREQUENCY_TICKS.findLast((hz) => 1.15 * hz < Math.min(...shownHz)) ?? FREQUENCY_TICKS[0];
  const topHz = FREQUENCY_TICKS.find((hz) => hz > 1.15 * Math.max(...shownHz)) ?? FREQUENCY_TICKS.at(-1);
  const [low, high] = dampingRange(modes.flatMap((mode) => mode.damping_ci_pct), levels);
  const x = (hz) => MARGIN.left + (Math.log(hz / lowHz) / Math.log(topHz / lowHz)) * (width - MARGIN.left - MARGIN.right);
  const y = (pct) =>
    MARGIN.top + ((high - Math.min(high, Math.max(low, pct))) / (high - low)) * (height - MARGIN.top - MARGIN.bottom);
  const across = (pct, style) => svg("path", { class: style, d: `M${x(lowHz)} ${y(pct)}H${x(topHz)}` });
  const upright = (hz, style) => svg("path", { class: style, d: `M${x(hz)} ${y(low)}V${y(high)}` });
  const labels = labelsOf(modes.map(modeName), LABEL_LETTERS);
  const level = (name, pct, shift) => [
    svg("rect", { class: "under", x: x(lowHz), y: y(pct), width: x(topHz) - x(lowHz), height: y(low) - y(pct) }),
    across(pct, "level"),
    svg("text", { class: "end", x: x(topHz) - 4, y: y(pct) + shift }, `${name} ${pct} %`),
  ];
  return [
    steps(low, high, 5).map((pct) => [
      across(pct, "grid"),
      svg("text", { class: "end", x: x(lowHz) - 8, y: y(pct) + 4 }, `${fixed(pct, 0)} %`),
    ]),
    FREQUENCY_TICKS.filter((hz) => lowHz <= hz && hz <= topHz).map((hz) => [
      upright(hz, "grid"),
      svg("text", { class: hz === topHz ? "end" : "middle", x: x(hz), y: height - 8 }, hz === topHz ? `${hz} Hz` : `${hz}`),
    ]),
    level("warning", levels.warning_pct, -4),
    level("critical", levels.critical_pct, 12),
    swings
      .filter((swing) => swing.cause === "forced")
      .map((swing) => [
        upright(swing.frequency_hz, `forcing ${swing.severity ?? ""}`),
        svg("text", { x: x(swing.frequency_hz) + 5, y: y(high) + 12 }, "forced"),
      ]),
    modes.map((mode) => marker(mode, labels.get(modeName(mode)), mode === chosen, x(mode.frequency_hz), y)),
  ];
}

function marker(mode, label, isChosen, x, y) {
  const centre = y(mode.damping_pct);
  const [below, above] = mode.damping_ci_pct.map((pct) => y(pct) - centre);
  return svg(
    "g",
    { class: `marker ${mode.severity ?? ""}`, "data-mode": mode.id, transform: `translate(${x} ${centre})` },
    svg("circle", { class: isChosen ? "halo chosen" : "halo", r: 14 }),
    svg("path", { class: "interval", d: `M-4 ${below}h8m-4 0V${above}m-4 0h8` }),
    mode.severity ? symbol(mode.severity) : svg("circle", { class: "dot", r: 5 }),
    svg("text", { class: "middle", y: Math.max(12 - centre, Math.min(above - 5, -17)) }, label),
  );
}

function row(mode, isChosen) {
  const [low, high] = mode.damping_ci_pct;
  const [largest = ""] = Object.keys(mode.shape).sort((a, b) => mode.shape[b].magnitude - mode.shape[a].magnitude);
  return html(
    "tr",
    { "data-mode": mode.id, class: isChosen ? "chosen" : null },
    cells(
      html("button", { "aria-pressed": String(isChosen) }, modeName(mode), mode.severity && icon(mode.severity)),
      hertz(mode.frequency_hz),
      html("b", {}, percent(mode.damping_pct)),
      `${fixed(low, 1)} to ${fixed(high, 1)}`,
      mode.size ? sized(mode.size.amplitude, mode.size.unit) : amplitude(mode.amplitude, largest),
    ),
  );
}
