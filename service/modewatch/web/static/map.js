// The stations on a map, or else in a schematic: who swings against whom, and where the energy enters.

import { byId, fill, html, picture, svg } from "./dom.js";
import { count, listed, stationOf } from "./format.js";
import { labelsOf, linesOf } from "./labels.js";
import { geographic, schematic } from "./maplayout.js";
import { link } from "./route.js";

// A station that swings less than this share of the largest swing belongs to neither side.
const STILL = 0.15;
const MOST_NAMES = 40;
const LABEL_LETTERS = [10, 14, 20, 28, Infinity];
const NARROW_LETTERS = 15; // in each line of a label that has no room for wide ones
const CLEARANCE = 5; // between a label and the signs of others, so that it is plain whose it is
const DIRECTIONS = [[0, 1], [1, 0], [-1, 0], [0, -1]]; // under the sign, or else beside or over it
const LETTER_WIDTH = 7.6;
const LINE_HEIGHT = 14;

export function drawMap({ subject, places, zone, looksAway }) {
  const stations = stationsOf(subject, zone.status);
  const placed = stations.filter(({ name }) => places.has(name));
  const isMap = placed.length >= 2 && placed.length >= stations.length / 2;
  fill(byId("map-note"), subject?.title);
  const unplaced = stations.filter((station) => !placed.includes(station)).map(({ name }) => name);
  const lacking = isMap ? unplaced.length > 0 && ` No coordinates for ${listed(unplaced, 3)}.` : " A schematic: no coordinates.";
  const lost = stations.filter(({ side }) => side === "lost").length;
  fill(
    byId("map-key"),
    looksAway && html("a", { class: "button critical", href: link({ zone: zone.name }) }, "Back to the critical incident"),
    subject && ["● swings against ◇. A larger sign swings more.", lost > 0 && ` × ${count(lost, "station")} lost.`, lacking],
  );
  // Last, as it gets the room that the key leaves.
  picture(byId("map"), description(stations), (width, height) => {
    if (!subject) return svg("text", { class: "middle", x: width / 2, y: height / 2 }, "No oscillation to show yet.");
    const { spots, ground } = isMap ? geographic(placed, places, width, height) : schematic(stations, width, height);
    const largestRadius = Math.max(6, Math.min(17, Math.sqrt((width * height) / spots.length) / 5));
    const sizedSpots = spots.map((spot) => ({ ...spot, radius: Math.max(2.5, largestRadius * Math.sqrt(spot.magnitude)) }));
    const source = sizedSpots.find(({ isSource }) => isSource);
    const marked = source && entry(source, subject, sizedSpots, width, height);
    return [ground, sizedSpots.toReversed().map(sign), marked?.drawing, names(sizedSpots, marked?.boxes ?? [], subject.severity, width, height)];
  });
}

/** The source first, and then by size. Each station counts with its largest channel. */
function stationsOf(subject, status) {
  const stations = new Map();
  const parts = Object.entries(subject?.shape ?? {}).sort(([, a], [, b]) => a.magnitude - b.magnitude);
  for (const { station } of subject?.ranking ?? []) stations.set(station, { magnitude: 0, side: "still" });
  for (const name of status?.stations_lost ?? []) stations.set(name, { magnitude: 0, side: "lost" });
  for (const [channel, { magnitude, angle_deg }] of parts) {
    const side = magnitude < STILL ? "still" : Math.cos((angle_deg * Math.PI) / 180) >= 0 ? "with" : "against";
    if (stations.get(stationOf(channel))?.side !== "lost") stations.set(stationOf(channel), { magnitude, angle_deg, side });
  }
  return [...stations]
    .map(([name, station]) => ({ name, ...station, isSource: name === subject?.source }))
    .sort((a, b) => b.isSource - a.isSource || b.magnitude - a.magnitude);
}

function description(stations) {
  const [along, against] = ["with", "against"].map((wanted) => stations.filter(({ side }) => side === wanted).map(({ name }) => name));
  const source = stations.find(({ isSource }) => isSource);
  if (!along.length) return "No oscillation to show yet";
  const swing = `${listed(along)} ${against.length ? `against ${listed(against)}` : "together"}`;
  return source ? `${swing}. The energy enters at ${source.name}` : swing;
}

function sign({ name, side, magnitude, angle_deg, x, y, radius }) {
  const corner = 1.25 * radius;
  const title = svg("title", {}, angle_deg === undefined ? name : `${name}: ${magnitude.toFixed(2)} at ${Math.round(angle_deg)}°`);
  const style = { class: `station ${side}`, transform: `translate(${x} ${y})` };
  if (side === "lost") return svg("path", { ...style, d: "M-5-5l10 10m0-10l-10 10" }, title);
  if (side === "against") return svg("path", { ...style, d: `M0 ${-corner}L${corner} 0L0 ${corner}L${-corner} 0z` }, title);
  return svg("circle", { ...style, r: radius }, title);
}

const lettersIn = (width) => Math.max(8, Math.floor((width - 8) / LETTER_WIDTH));

const around = ({ x, y, radius }) => ({ x, y, halfWidth: radius, halfHeight: radius });

const isApart = (a, b) => Math.abs(a.x - b.x) >= a.halfWidth + b.halfWidth || Math.abs(a.y - b.y) >= a.halfHeight + b.halfHeight;

/** Rings around the source, an arrow that points at it, and the room that these take: below, if above is a station. */
function entry({ x, y, radius }, { source_outside, source_terminal, likely_control, severity }, spots, width, height) {
  const tip = 1.25 * radius + 12;
  const inside = likely_control === "exciter" ? "driven from here" : "energy enters here";
  const byTerminal = `energy comes in by ${source_terminal ?? "a line"}`;
  const outside = byTerminal.length <= lettersIn(width) ? byTerminal : "energy comes in by a line";
  const words = source_outside ? outside : inside;
  const half = (LETTER_WIDTH * words.length) / 2;
  const middle = Math.min(width - half - 4, Math.max(half + 4, x));
  const room = (side) => ({ x: middle, y: y + side * (tip + 18), halfWidth: half, halfHeight: 18 });
  const isFree = (box) => box.y + box.halfHeight < height && spots.every((spot) => isApart(around(spot), box));
  const side = [-1, 1].find((direction) => isFree(room(direction))) ?? -1;
  const drawing = svg(
    "g",
    { class: `entry ${severity ?? ""}`, transform: `translate(${x} ${y})` },
    [4, 9].map((gap) => svg("circle", { r: 1.25 * radius + gap })),
    svg("path", { d: `M0 ${-tip}l-7-9h4v-9h6v9h4z`, transform: `scale(1 ${-side})` }),
    svg("text", { class: "middle", x: middle - x, y: side * (tip + 27) + 4 }, words),
  );
  const arrow = { x, y: y + side * (tip + 9), halfWidth: 7, halfHeight: 9 };
  return { drawing, boxes: [arrow, { ...room(side), y: y + side * (tip + 27), halfHeight: LINE_HEIGHT / 2 }] };
}

/** Each station gets a short label where there is room, and then the longest that still fits. The source's is always whole. */
function names(spots, reserved, severity, width, height) {
  const all = spots.map(({ name }) => name);
  const [shortest, ...longer] = LABEL_LETTERS.map((most) => labelsOf(all, most, MOST_NAMES));
  const signs = new Map(spots.map((spot) => [spot, around({ ...spot, radius: reach(spot) + CLEARANCE })]));
  const placed = new Map();
  const isFree = (spot, box) =>
    box.y > box.halfHeight &&
    box.y < height - box.halfHeight &&
    reserved.every((other) => isApart(other, box)) &&
    [...signs, ...placed].every(([owner, other]) => owner === spot || isApart(other, box));
  const fit = (spot, text, directions) =>
    directions
      .flatMap((direction) => [lettersIn(width / 2), NARROW_LETTERS].map((most) => label(spot, linesOf(text, most), direction, width)))
      .find((box) => isFree(spot, box) && isApart(around(spot), box));

  for (const spot of spots.slice(0, MOST_NAMES)) {
    const anyway = spot.isSource && label(spot, linesOf(spot.name, NARROW_LETTERS), [0, spot.y < 0.75 * height ? 1 : -1], width);
    const box = fit(spot, spot.isSource ? spot.name : shortest.get(spot.name), DIRECTIONS) ?? anyway;
    if (box) placed.set(spot, box);
  }
  for (const labels of longer) {
    for (const [spot, box] of placed) placed.set(spot, (!spot.isSource && fit(spot, labels.get(spot.name), [box.direction])) || box);
  }
  return [...placed].map(([{ isSource }, { lines, x, y, halfHeight }]) =>
    svg(
      "text",
      { class: isSource ? `name middle source ${severity ?? ""}` : "name middle" },
      lines.map((line, row) => svg("tspan", { x, y: y - halfHeight + (row + 0.8) * LINE_HEIGHT }, line)),
    ),
  );
}

/** From a sign's middle to its edge, or to that of the source's rings. */
const reach = ({ radius, isSource }) => 1.25 * radius + (isSource ? 9 : 0);

/** The box of these lines next to a sign, within the picture's width. */
function label(spot, lines, direction, width) {
  const halfWidth = (LETTER_WIDTH * Math.max(0, ...lines.map((line) => line.length))) / 2;
  const halfHeight = (LINE_HEIGHT * lines.length) / 2;
  const [right, down] = direction;
  const x = Math.min(width - halfWidth, Math.max(halfWidth, spot.x + right * (reach(spot) + 2 + halfWidth)));
  return { lines, direction, x, y: spot.y + down * (reach(spot) + 2 + halfHeight), halfWidth, halfHeight };
}
