// The modes on a chart of damping against frequency, and as a table.

import { byId, cells, empty, fill, html, picture, svg, table } from "./dom.js";
import { amplitude, fixed, hertz, modeName, percent } from "./format.js";
import { labelsOf } from "./labels.js";
import { icon, symbol } from "./severity.js";

const MARGIN = { left: 44, right: 14, top: 18, bottom: 26 };
// Well-damped modes are of no concern, and must not squeeze the levels into a corner.
const HIGHEST_PCT = 30;
const HIGHEST_SWING_HZ = 2.5; // nor must a fast swing squeeze the modes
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
  const shown = [...modes, ...swings.filter(({ frequency_hz }) => frequency_hz < HIGHEST_SWING_HZ)];
  const topHz = Math.ceil(2 * Math.max(1.5, ...shown.map(({ frequency_hz }) => 1.15 * frequency_hz))) / 2;
  const [low, high] = dampingRange(modes.flatMap((mode) => mode.damping_ci_pct), levels);
  const x = (hz) => MARGIN.left + (hz / topHz) * (width - MARGIN.left - MARGIN.right);
  const y = (pct) =>
    MARGIN.top + ((high - Math.min(high, Math.max(low, pct))) / (high - low)) * (height - MARGIN.top - MARGIN.bottom);
  const across = (pct, style) => svg("path", { class: style, d: `M${x(0)} ${y(pct)}H${x(topHz)}` });
  const upright = (hz, style) => svg("path", { class: style, d: `M${x(hz)} ${y(low)}V${y(high)}` });
  const labels = labelsOf(modes.map(modeName), LABEL_LETTERS);
  const level = (name, pct, shift) => [
    svg("rect", { class: "under", x: x(0), y: y(pct), width: x(topHz) - x(0), height: y(low) - y(pct) }),
    across(pct, "level"),
    svg("text", { class: "end", x: x(topHz) - 4, y: y(pct) + shift }, `${name} ${pct} %`),
  ];
  return [
    steps(low, high, 5).map((pct) => [
      across(pct, "grid"),
      svg("text", { class: "end", x: x(0) - 8, y: y(pct) + 4 }, `${fixed(pct, 0)} %`),
    ]),
    steps(0, topHz, topHz > 3 ? 1 : 0.5).map((hz) => [
      upright(hz, "grid"),
      svg("text", { class: hz === topHz ? "end" : "middle", x: x(hz), y: height - 8 }, `${hz} Hz`),
    ]),
    level("warning", levels.warning_pct, -4),
    level("critical", levels.critical_pct, 12),
    swings
      .filter((swing) => swing.cause === "forced" && swing.frequency_hz < topHz)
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
      amplitude(mode.amplitude, largest),
    ),
  );
}
