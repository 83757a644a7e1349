// Numbers, times and names as the operator reads them.

// Smaller times are a recording's relative seconds.
const EARLIEST_UNIX_S = 1e8;

export const fixed = (value, digits) => Number(value.toFixed(digits)).toFixed(digits).replace("-", "−");

export const hertz = (value) => `${value.toFixed(2)} Hz`;

export const percent = (value) => `${fixed(value, 1)} %`;

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export const stationOf = (channel) => channel.split(".")[0];

export const modeName = (mode) => mode.name ?? mode.id;

export function listed(names, most = 6) {
  const rest = names.length - most;
  return names.slice(0, most).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

export function amplitude(value, channel) {
  if (value === null) return "–";
  const [scale, unit] = { freq: [1000, " mHz"], rocof: [1, " Hz/s"], va: [1, "°"], ia: [1, "°"] }[
    channel.split(".").at(-1)
  ] ?? [1, ""];
  return `${Number((value * scale).toPrecision(2))}${unit}`;
}

const TO_EVEN = new Intl.NumberFormat("en", { maximumSignificantDigits: 2, roundingMode: "halfEven", useGrouping: false });

/** As the monitor's texts round, which give 12.5 as 12. Only a number that is exact in binary can be such a tie. */
const twoDigits = (value) => (Number.isInteger(8 * value) ? TO_EVEN.format(value) : Number(value.toPrecision(2)));

/** A size that comes with its unit. */
export const sized = (value, unit) => `${twoDigits(value)}${unit === "°" ? "" : " "}${unit ?? ""}`.trim();

export const placeOf = ({ source, source_terminal }) => (source_terminal ? `${source}, ${source_terminal}` : source);

const capital = (text) => text[0].toUpperCase() + text.slice(1);

export function incidentTitle(incident) {
  const { test, kind, frequency_hz, amplitude: size, unit, source, source_terminal, stations_lost } = incident;
  // A terminal may be where the energy comes in from elsewhere, so its station is not blamed.
  const link = kind === "data_loss" ? "at" : source_terminal ? "enters at" : "from";
  const origin = source && `${link} ${placeOf(incident)}`;
  const extent = size ? sized(size, unit) : stations_lost?.length > 0 && (stations_lost.length > 1 ? `${stations_lost.length} lost` : stations_lost[0]);
  const facts = [test ? "TEST of the routing" : capital(kind.replaceAll("_", " ")), frequency_hz && hertz(frequency_hz), extent, origin];
  if (incident.announced_test) facts.push("in an announced test");
  return facts.filter(Boolean).join(" · ");
}

/** The monitor's reasons begin in lower case, and may lack a full stop. */
export const sentence = (text) => `${capital(text)}${text.endsWith(".") ? "" : "."}`;

const iso = (time) => new Date(time * 1000).toISOString();

export const clock = (time) => (time < EARLIEST_UNIX_S ? `${Math.round(time)} s` : iso(time).slice(11, 19));

export const dateAndClock = (time) =>
  time < EARLIEST_UNIX_S ? clock(time) : `${iso(time).slice(0, 10)} ${clock(time)} UTC`;

export function duration(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}
