// The chosen mode's damping over time, with its interval and its levels.

import { byId, fill } from "./dom.js";
import { hertz, modeName } from "./format.js";
import { DAMPING_TICKS, dampingRange } from "./modes.js";
import { colour, timeChart } from "./timechart.js";

// Estimates come every 5 s. A line must not be drawn across a time when there were none.
const LONGEST_STEP_S = 30;

let range = [0, 10];
let ink = "text";

const level = { stroke: () => colour("muted"), dash: [5, 4], spanGaps: true };
const show = timeChart(byId("trend"), {
  unit: "%",
  scale: { range: () => range },
  ticks: DAMPING_TICKS,
  series: [{ width: 0 }, { width: 0 }, level, level, { stroke: () => colour(ink), width: 2 }],
  bands: [{ series: [2, 1], fill: () => colour("band") }],
});

export function drawTrend({ chosen, levels, trend, timeAxis }) {
  fill(byId("trend-note"), chosen && `${modeName(chosen)} · ${hertz(chosen.frequency_hz)}`);
  const points = (chosen ? trend : []).flatMap(({ time, damping_pct }, index) => {
    const point = { time, values: damping_pct[chosen.id] ?? [null, null, null] };
    const afterGap = index > 0 && time - trend[index - 1].time > LONGEST_STEP_S;
    return afterGap ? [{ time: time - 1, values: [null, null, null] }, point] : [point];
  });
  const [damping, low, high] = [0, 1, 2].map((part) => points.map(({ values }) => values[part]));
  const flat = (value) => points.map(() => value);
  range = dampingRange([...low, ...high], levels);
  ink = chosen?.severity ?? "text";
  show([points.map(({ time }) => time), low, high, flat(levels.warning_pct), flat(levels.critical_pct), damping], timeAxis);
}
