// What the panels draw from: the last answer, the zone's past, and which oscillation is looked at.

import { hertz, modeName } from "./format.js";
import { choice } from "./route.js";
import { worst } from "./severity.js";
import { sharedAxis } from "./timechart.js";

// Two frequencies this close, as a share of either, are taken for one oscillation.
const SAME = 0.05;
export const CAUSES = { forced: "forced", natural: "natural", undecided: "cause not yet known" };

let shownId = null;
/** The critical incidents that the operator has looked away from, by a click on another oscillation. */
let passedOver = [];

export function passOverIncidents(latest) {
  passedOver = criticalSwings(latest);
}

const criticalSwings = ({ incidents, zone }) =>
  incidents.filter(
    (incident) => incident.zone === zone.name && incident.severity === "critical" && incident.frequency_hz && !incident.shelved_until,
  );

/** The oscillation that the operator clicked, unless an incident has turned critical or been called back since. */
function clickedId(latest) {
  const critical = criticalSwings(latest);
  const isSame = (now, then) => now.id === then.id && (!now.recalled || now.recalled === then.recalled);
  passedOver = critical.filter((now) => passedOver.some((then) => isSame(now, then)));
  return passedOver.length === critical.length ? choice("mode") : null;
}

export function viewOf({ latest, trouble, modes: message, trend, spectrum, places }) {
  const alarms = latest.alarms.filter(({ zone }) => zone === latest.zone.name);
  const modes = (message?.modes ?? [])
    .map((mode) => ({ ...mode, severity: worst(alarms.filter((alarm) => alarm.mode === mode.id)) }))
    .sort((a, b) => a.frequency_hz - b.frequency_hz);
  const swings = (message?.oscillations ?? [])
    .map((swing) => ({ ...swing, severity: worst(alarms.filter((alarm) => alarm.mode === swing.id || same(alarm, swing))) }))
    .sort((a, b) => gravity(b) - gravity(a));
  const clicked = clickedId(latest);
  const chosen = chosenAmong(modes, clicked);
  const subject = subjectAmong(swings, chosen, clicked);
  shownId = chosen?.id;
  return {
    ...latest,
    connected: trouble === null,
    modes,
    swings,
    chosen,
    subject,
    looksAway: clicked !== null && passedOver.length > 0 && subject?.severity !== "critical",
    levels: latest.zone.mode_levels.find(({ name }) => name === chosen?.name) ?? latest.zone.levels,
    trend,
    spectrum,
    timeAxis: sharedAxis([trend, spectrum], latest.span_s),
    places,
  };
}

const same = (first, second) => Math.abs(first.frequency_hz - second.frequency_hz) <= SAME * second.frequency_hz;

const gravity = ({ severity }) => [undefined, "warning", "critical"].indexOf(severity);

/** The operator's choice, or else the worst mode in alarm, or else the one already shown, or else the least damped. */
function chosenAmong(modes, clicked) {
  const weakestFirst = modes.toSorted((a, b) => a.damping_pct - b.damping_pct);
  const gravestFirst = weakestFirst.toSorted((a, b) => gravity(b) - gravity(a));
  const withId = (wanted) => modes.find(({ id }) => id === wanted);
  return withId(clicked) ?? gravestFirst.find((mode) => mode.severity) ?? withId(shownId) ?? weakestFirst[0];
}

/** For the map and the shape: the operator's choice, or else what is in the gravest alarm, or else the chosen mode. */
function subjectAmong(swings, mode, clicked) {
  const isChosen = ({ id }) => id === clicked;
  const graver = (swing) => !mode || (!isChosen(mode) && gravity(swing) > gravity(mode));
  const swing = swings.find(isChosen) ?? swings.find(graver);
  if (swing) return { ...swing, title: `${hertz(swing.frequency_hz)} · ${CAUSES[swing.cause]}` };
  // A mode that swings on and on also has a flow of energy.
  const ofMode = mode && swings.find((other) => other.cause !== "forced" && same(other, mode));
  return mode && { ...ofMode, ...mode, title: `${modeName(mode)} · ${hertz(mode.frequency_hz)}` };
}
