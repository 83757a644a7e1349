// What the two charts over time share, on uPlot.

import { clock } from "./format.js";

const SHORTEST_SPAN_S = 300;
const TICKS_S = [30, 60, 120, 300, 600, 900, 1800];

/** A colour of the style sheet, which follows the system's light or dark theme. */
export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

export function timeChart(box, { unit, scale, ticks, series, ...options }) {
  const axis = {
    font: "11px system-ui, sans-serif",
    stroke: () => colour("muted"),
    grid: { stroke: () => colour("line"), width: 1 },
    ticks: { show: false },
  };
  const label = (time) => clock(time).replace(/^(\d\d:\d\d):00$/, "$1");
  const chart = new uPlot(
    {
      width: box.clientWidth,
      height: box.clientHeight,
      padding: [12, 18, 0, 0],
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { time: false }, y: scale },
      axes: [
        { ...axis, size: 26, space: 64, incrs: TICKS_S, values: (_, times) => times.map(label) },
        {
          ...axis,
          size: 50,
          splits: (_, __, low, high) => ticks.filter((tick) => low <= tick && tick <= high),
          filter: (_, values) => values,
          values: (_, values) => values.map((value) => `${value} ${unit}`.replace("-", "−")),
        },
      ],
      series: [{}, ...series.map((line) => ({ points: { show: false }, ...line }))],
      ...options,
    },
    [[], ...series.map(() => [])],
    box,
  );
  return (columns) => {
    const [times] = columns;
    chart.root.hidden = times.length === 0;
    if (chart.root.hidden) return;
    chart.batch(() => {
      chart.setSize({ width: box.clientWidth, height: box.clientHeight });
      chart.setData(columns, false);
      chart.setScale("x", { min: Math.min(times[0], times.at(-1) - SHORTEST_SPAN_S), max: times.at(-1) });
    });
  };
}
