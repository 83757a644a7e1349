// The zone's spectrum over time, in shades of the text's colour.

import { byId, fill } from "./dom.js";
import { colour, timeChart } from "./timechart.js";

// The scale ends this far above a usual column's peak, and anything that far under its end is blank.
const HEADROOM_DB = 6;
const DEPTH_DB = 40;
const WANDER_HZ = 0.4; // under this, a grid's frequency has four times the power for each halving
const LONGEST_COLUMN_S = 30;

let columns = [];

const show = timeChart(byId("spectrogram"), {
  unit: "Hz",
  scale: { distr: 3, range: () => columns.at(-1)?.range_hz ?? [0.1, 1] },
  ticks: [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50],
  series: [{ paths: () => null }],
  hooks: { draw: [paint] },
});

export function drawSpectrogram({ spectrum, timeAxis }) {
  columns = spectrum;
  fill(byId("spectrogram-note"), columns.length > 0 && "a thin line is a swing that does not die away");
  show([columns.map(({ time }) => time), columns.map(() => 1)], timeAxis);
}

/** The rows are evenly spaced on the logarithmic axis. */
function paint(chart) {
  if (!columns.length) return;
  const { ctx, bbox } = chart;
  const x = (time) => Math.round(chart.valToPos(time, "x", true));
  const image = shades();
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.imageSmoothingEnabled = false;
  columns.forEach(({ time, range_hz }, index) => {
    const [bottom, top] = range_hz.map((hz) => chart.valToPos(hz, "y", true));
    const left = x(Math.max(columns[index - 1]?.time ?? time, time - LONGEST_COLUMN_S));
    ctx.drawImage(image, index, 0, 1, image.height, left, top, x(time) - left, bottom - top);
  });
  ctx.restore();
}

/** Without this, the frequency's slow wander would be far darker than any mode. */
function levelled({ range_hz: [low, high], power_db }) {
  const hertz = (row) => low * (high / low) ** ((row + 0.5) / power_db.length);
  return power_db.map((db, row) => (db === null ? -Infinity : db - Math.max(0, 20 * Math.log10(WANDER_HZ / hertz(row)))));
}

/** One pixel a column and frequency, more opaque where there is more power. */
function shades() {
  const levels = columns.map(levelled);
  // The median, since one column can be far above the rest: the first after a start, or one with a fault in it.
  const peaks = levels.map((rows) => Math.max(...rows)).filter(Number.isFinite);
  const strongest = peaks.sort((a, b) => a - b)[Math.floor((peaks.length - 1) / 2)] + HEADROOM_DB;
  const pixels = new ImageData(columns.length, columns[0].power_db.length);
  levels.forEach((rows, column) =>
    rows.forEach((db, bin) => {
      const strength = Math.max(0, 1 + (db - strongest) / DEPTH_DB);
      pixels.data[4 * ((pixels.height - 1 - bin) * pixels.width + column) + 3] = 255 * strength ** 2;
    }),
  );
  const canvas = new OffscreenCanvas(pixels.width, pixels.height);
  const context = canvas.getContext("2d");
  context.putImageData(pixels, 0, 0);
  context.globalCompositeOperation = "source-in";
  context.fillStyle = colour("text");
  context.fillRect(0, 0, canvas.width, canvas.height);
  return canvas;
}
