// The chosen oscillation's shape: who swings, how much, and against whom.

import { byId, fill, picture, svg } from "./dom.js";
import { stationOf } from "./format.js";
import { labelsOf } from "./labels.js";

const MOST_ARROWS = 60;
const LABELS_A_SIDE = 6;
const LABEL_LETTERS = 9; // or more, where the circle leaves room for them
const LABEL_GAP = 10;
const LETTER_WIDTH = 7.6;
const LINE_HEIGHT = 19;

export function drawCompass({ subject }) {
  fill(byId("shape-note"), subject?.title);
  picture(byId("compass"), "The chosen oscillation's shape", (width, height) => {
    const letters = Math.min(LABEL_LETTERS, Math.max(0, ...Object.keys(subject?.shape ?? {}).map((channel) => stationOf(channel).length)));
    const radius = Math.max(20, Math.min(width / 2 - LABEL_GAP - (letters + 0.5) * LETTER_WIDTH, height / 2 - 22));
    const tips = tipsOf(subject?.shape ?? {}, radius);
    const named = [1, -1].map((side) => largestOfEachStation(tips.filter(({ x }) => x * side > 0)).slice(0, LABELS_A_SIDE));
    const texts = labelsOf(named.flat().map(({ station }) => station), Math.floor((width / 2 - radius - LABEL_GAP) / LETTER_WIDTH));
    return svg(
      "g",
      { transform: `translate(${width / 2} ${height / 2})` },
      [1 / 2, 1].map((part) => svg("circle", { class: "grid", r: part * radius })),
      svg("path", { class: "grid", d: `M${-radius} 0H${radius}M0 ${-radius}V${radius}` }),
      svg("text", { class: "middle", y: -radius - 6 }, "90°"),
      svg("text", { class: "middle", y: radius + 15 }, "−90°"),
      [1, -1].map((side, index) => labels(named[index], texts, side, radius)),
      tips.map(arrow),
    );
  });
}

/** Each side's largest first. A large area swings little against a small one, so each side gets its share of the arrows. */
function tipsOf(shape, radius) {
  const tips = Object.entries(shape)
    .sort(([, a], [, b]) => b.magnitude - a.magnitude)
    .map(([channel, { magnitude, angle_deg }]) => {
      const [length, angle] = [magnitude * radius, (angle_deg * Math.PI) / 180];
      const tip = { length, x: length * Math.cos(angle), y: -length * Math.sin(angle) };
      return { channel, station: stationOf(channel), magnitude, angle_deg, ...tip };
    });
  const [along, against] = [tips.filter(({ x }) => x >= 0), tips.filter(({ x }) => x < 0)];
  const share = (side, other) => side.slice(0, Math.max(MOST_ARROWS / 2, MOST_ARROWS - other.length));
  return [...share(along, against), ...share(against, along)];
}

const largestOfEachStation = (tips) => tips.filter((tip) => tip === tips.find(({ station }) => station === tip.station));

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
function labels(tips, texts, side, radius) {
  const named = tips.toSorted((a, b) => a.y - b.y);
  return named.map(({ station, x, y }, index) => {
    const row = (index - (named.length - 1) / 2) * LINE_HEIGHT;
    const edge = side * (radius + LABEL_GAP - 3);
    return [
      svg("path", { class: "leader", d: `M${x} ${y}L${edge} ${row}` }),
      svg("text", { class: side > 0 ? "name" : "name end", x: edge + 3 * side, y: row + 4 }, texts.get(station)),
    ];
  });
}
