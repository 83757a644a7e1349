// The chosen oscillation's shape: who swings, how much, and against whom.

import { byId, fill, picture, svg } from "./dom.js";
import { shorten, stationOf } from "./format.js";

const MOST_ARROWS = 60;
const LABELS_A_SIDE = 6;
const LABEL_WIDTH = 74;
const LINE_HEIGHT = 19;

export function drawCompass({ subject }) {
  fill(byId("shape-note"), subject?.title);
  picture(byId("compass"), "The chosen oscillation's shape", (width, height) => {
    const radius = Math.max(20, Math.min(width / 2 - LABEL_WIDTH, height / 2 - 22));
    const tips = tipsOf(subject?.shape ?? {}, radius);
    return svg(
      "g",
      { transform: `translate(${width / 2} ${height / 2})` },
      [1 / 2, 1].map((part) => svg("circle", { class: "grid", r: part * radius })),
      svg("path", { class: "grid", d: `M${-radius} 0H${radius}M0 ${-radius}V${radius}` }),
      svg("text", { class: "middle", y: -radius - 6 }, "90°"),
      svg("text", { class: "middle", y: radius + 15 }, "−90°"),
      [1, -1].map((side) => labels(tips.filter(({ x }) => x * side > 0), side, radius)),
      tips.map(arrow),
    );
  });
}

/** The largest first. */
function tipsOf(shape, radius) {
  return Object.entries(shape)
    .sort(([, a], [, b]) => b.magnitude - a.magnitude)
    .slice(0, MOST_ARROWS)
    .map(([channel, { magnitude, angle_deg }]) => {
      const [length, angle] = [magnitude * radius, (angle_deg * Math.PI) / 180];
      return { channel, magnitude, angle_deg, length, x: length * Math.cos(angle), y: -length * Math.sin(angle) };
    });
}

function arrow({ channel, magnitude, angle_deg, length }) {
  const head = Math.min(8, length);
  return svg(
    "path",
    {
      class: "arrow",
      transform: `rotate(${-angle_deg})`,
      d: `M0 0H${length - head}v${-head / 2.6}L${length} 0l${-head} ${head / 2.6}V0z`,
    },
    svg("title", {}, `${channel}: ${magnitude.toFixed(2)} at ${Math.round(angle_deg)}°`),
  );
}

/** Stations that swing together point the same way, so their names are stacked beside the circle. */
function labels(tips, side, radius) {
  const named = tips.slice(0, LABELS_A_SIDE).sort((a, b) => a.y - b.y);
  return named.map(({ channel, x, y }, index) => {
    const row = (index - (named.length - 1) / 2) * LINE_HEIGHT;
    const edge = side * (radius + 10);
    return [
      svg("path", { class: "leader", d: `M${x} ${y}L${edge} ${row}` }),
      svg("text", { class: side > 0 ? "name" : "name end", x: edge + 3 * side, y: row + 4 }, shorten(stationOf(channel), 9)),
    ];
  });
}
