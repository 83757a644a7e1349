// Where the map puts each station. Both layouts give the stations with x and y, and what is drawn under them.

import { svg } from "./dom.js";

const MARGIN = { x: 56, top: 72, bottom: 52 };
const KM_A_DEGREE = 111.2;
const SMALLEST_SPAN_DEG = 0.02;
const ROW_HEIGHT = 70;
const CELL_WIDTH = 96;

/** The largest of 1, 2 and 5 times a power of ten that is no more than this. */
function round(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [5, 2, 1].find((factor) => factor * power <= most * 1.000001);
}

/** An equirectangular projection about the stations' middle, with meridians, parallels and a scale. */
export function geographic(stations, places, width, height) {
  // Longitudes are counted from one of the stations, so that a grid may span the 180th meridian.
  const origin = places.get(stations[0].name)[1];
  const points = stations.map(({ name }) => places.get(name)).map(([north, east]) => [north, origin + ((east - origin + 540) % 360) - 180]);
  const [[south, north], [west, east]] = [0, 1].map((part) => [Math.min, Math.max].map((end) => end(...points.map((point) => point[part]))));
  const squeeze = Math.max(0.05, Math.cos((((south + north) / 2) * Math.PI) / 180));
  const perDegree = Math.max(
    0.1,
    Math.min(
      (width - 2 * MARGIN.x) / Math.max(SMALLEST_SPAN_DEG, (east - west) * squeeze),
      (height - MARGIN.top - MARGIN.bottom) / Math.max(SMALLEST_SPAN_DEG, north - south),
    ),
  );
  const middleY = (height + MARGIN.top - MARGIN.bottom) / 2;
  const x = (longitude) => width / 2 + (longitude - (west + east) / 2) * squeeze * perDegree;
  const y = (latitude) => middleY - (latitude - (south + north) / 2) * perDegree;

  const lines = (middle, pixelsADegree, position, end) => {
    const step = round(180 / pixelsADegree);
    const all = Array.from({ length: 41 }, (_, index) => Number(((Math.round(middle / step) + index - 20) * step).toFixed(4)));
    return all.filter((degrees) => position(degrees) > 16 && position(degrees) < end - 40);
  };
  const label = (degrees, letters) => `${Number(Math.abs(degrees).toFixed(4))}° ${letters[Number(degrees < 0)]}`;
  const km = round((110 / perDegree) * KM_A_DEGREE);
  const bar = (km / KM_A_DEGREE) * perDegree;
  const spots = stations.map((station, index) => ({ ...station, x: x(points[index][1]), y: y(points[index][0]) }));
  // The scale keeps out of the way of the source's arrow and words.
  const barEnd = spots.some((spot) => spot.isSource && spot.x > width / 2) ? MARGIN.x + bar : width - 4;
  return {
    spots,
    ground: [
      lines((south + north) / 2, perDegree, y, height)
        .filter((latitude) => Math.abs(latitude) <= 90)
        .map((latitude) => [
          svg("path", { class: "grid", d: `M0 ${y(latitude)}H${width}` }),
          svg("text", { x: 0, y: y(latitude) - 3 }, label(latitude, "NS")),
        ]),
      lines((west + east) / 2, perDegree * squeeze, x, width).map((longitude) => [
        svg("path", { class: "grid", d: `M${x(longitude)} 0V${height}` }),
        svg("text", { x: x(longitude) + 3, y: height - 3 }, label(((longitude + 540) % 360) - 180, "EW")),
      ]),
      svg("path", { class: "scale", d: `M${barEnd} ${height - 26}v4h${-bar}v-4` }),
      svg("text", { class: "middle", x: barEnd - bar / 2, y: height - 27 }, `${Number(km.toPrecision(1))} km`),
    ],
  };
}

/** The two sides face each other, above those that hardly swing. Each box holds its largest, and says of how many. */
export function schematic(stations, width, height) {
  const on = (...sides) => stations.filter(({ side }) => sides.includes(side));
  const [along, against, rest] = [on("with"), on("against"), [...on("lost"), ...on("still")]];
  const upper = height - (rest.length ? 1.2 * ROW_HEIGHT : 0);
  const side = against.length ? width / 2 - 30 : width;
  const boxes = [
    box(along, against.length ? "Together" : "All these swing together", 0, 0, side, upper),
    against.length > 0 && box(against, "Against them", width - side, 0, side, upper),
    rest.length > 0 && box(rest, "These hardly swing, or are lost", 0, upper + 8, width, height - upper - 8),
  ].filter(Boolean);
  const arrow = `M${width / 2 - 22} ${upper / 2}l9-7v4h26v-4l9 7l-9 7v-4h-26v4z`;
  return {
    spots: boxes.flatMap(({ spots }) => spots),
    ground: [boxes.map(({ ground }) => ground), against.length > 0 && svg("path", { class: "arrow", d: arrow })],
  };
}

function box(stations, heading, left, top, width, height) {
  const roof = 24 + (stations.some(({ isSource }) => isSource) ? 34 : 0);
  const mostRows = Math.max(1, Math.floor((height - roof - 18) / ROW_HEIGHT));
  const columns = Math.max(1, Math.min(Math.floor(width / CELL_WIDTH), height < width / 2 ? stations.length : Math.ceil(stations.length / mostRows)));
  const shown = stations.slice(0, mostRows * columns);
  const rows = Math.ceil(shown.length / columns);
  const spots = shown.map((station, index) => ({
    ...station,
    x: left + (((index % columns) + 0.5) * width) / columns,
    y: top + roof + ((Math.floor(index / columns) + 0.45) * (height - roof - 18)) / rows,
  }));
  const part = shown.length < stations.length ? ` (${shown.length} of ${stations.length})` : "";
  const ground = [
    svg("rect", { class: "under", x: left, y: top, width, height: Math.max(0, height), rx: 6 }),
    svg("text", { class: "middle", x: left + width / 2, y: top + 16 }, heading + part),
  ];
  return { spots, ground };
}
