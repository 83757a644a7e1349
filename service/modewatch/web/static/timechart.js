// What the two charts over time share, on uPlot.

import { magnification } from "./dom.js";
import { clock } from "./format.js";

const SHORTEST_SPAN_S = 300;
const TICKS_S = [30, 60, 120, 300, 600, 900, 1800];

/** A colour of the style sheet, which follows the system's light or dark theme. */
export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** One stretch of time for all these lists of points, so that what is above each other happened together. */
export function sharedAxis(lists, spanS) {
  const times = lists.flatMap((points) => (points.length ? [points[0].time, points.at(-1).time] : []));
  const max = Math.max(...times);
  return { min: Math.max(max - spanS, Math.min(...times, max - SHORTEST_SPAN_S)), max };
}

export function timeChart(box, options) {
  let chart, drawnAt;
  return (columns, timeAxis) => {
    if (drawnAt !== magnification()) {
      chart?.destroy(); // uPlot fixes its fonts as it is made
      chart = create(box, options, (drawnAt = magnification()));
    }
    chart.root.hidden = columns[0].length === 0;
    if (chart.root.hidden) return;
    chart.batch(() => {
      chart.setSize({ width: box.clientWidth, height: box.clientHeight });
      chart.setData(columns, false);
      chart.setScale("x", timeAxis);
    });
  };
}

function create(box, { unit, scale, ticks, series, ...options }, factor) {
  const px = (pixels) => Math.round(pixels * factor);
  const axis = {
    font: `${px(11)}px system-ui, sans-serif`,
    stroke: () => colour("muted"),
    grid: { stroke: () => colour("line"), width: 1 },
    gap: px(6),
    ticks: { show: false },
  };
  const label = (time) => clock(time).replace(/^(\d\d:\d\d):00$/, "$1");
  const lines = series.map((line) => ({ points: { show: false }, ...line, width: (line.width ?? 1) * factor }));
  return new uPlot(
    {
      width: box.clientWidth,
      height: box.clientHeight,
      padding: [px(12), px(18), 0, 0],
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { time: false }, y: scale },
      axes: [
        { ...axis, size: px(26), space: px(64), incrs: TICKS_S, values: (_, times) => times.map(label) },
        {
          ...axis,
          size: px(50),
          splits: (_, __, low, high) => ticks.filter((tick) => low <= tick && tick <= high),
          filter: (_, values) => values,
          values: (_, values) => values.map((value) => `${value} ${unit}`.replace("-", "−")),
        },
      ],
      series: [{}, ...lines],
      ...options,
    },
    [[], ...series.map(() => [])],
    box,
  );
}
