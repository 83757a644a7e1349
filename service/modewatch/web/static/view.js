// What the panels draw from: the last answer, the zone's past, and which oscillation is looked at.

import { hertz, modeName } from "./format.js";
import { choice } from "./route.js";
import { worst } from "./severity.js";
import { sharedAxis } from "./timechart.js";

// Two frequencies this close, as a share of either, are taken for one oscillation.
const SAME = 0.05;
export const CAUSES = { forced: "forced", natural: "natural", undecided: "cause not yet known" };

let shownId = null;

export function viewOf({ latest, trouble, modes: message, trend, spectrum, places }) {
  const alarms = latest.alarms.filter(({ zone }) => zone === latest.zone.name);
  const modes = (message?.modes ?? [])
    .map((mode) => ({ ...mode, severity: worst(alarms.filter((alarm) => alarm.mode === mode.id)) }))
    .sort((a, b) => a.frequency_hz - b.frequency_hz);
  const swings = (message?.oscillations ?? [])
    .map((swing) => ({ ...swing, severity: worst(alarms.filter((alarm) => alarm.mode === swing.id || same(alarm, swing))) }))
    .sort((a, b) => gravity(b) - gravity(a));
  const chosen = chosenAmong(modes);
  shownId = chosen?.id;
  return {
    ...latest,
    connected: trouble === null,
    modes,
    swings,
    chosen,
    subject: subjectAmong(swings, chosen),
    levels: latest.zone.mode_levels.find(({ name }) => name === chosen?.name) ?? latest.zone.levels,
    trend,
    spectrum,
    timeAxis: sharedAxis([trend, spectrum], latest.span_s),
    places,
  };
}

const same = (one, other) => Math.abs(one.frequency_hz - other.frequency_hz) <= SAME * other.frequency_hz;

const gravity = ({ severity }) => [undefined, "warning", "critical"].indexOf(severity);

/** The operator's choice, or else the worst mode in alarm, or else the one already shown, or else the least damped. */
function chosenAmong(modes) {
  const weakestFirst = modes.toSorted((a, b) => a.damping_pct - b.damping_pct);
  const withId = (wanted) => modes.find(({ id }) => id === wanted);
  return withId(choice("mode")) ?? weakestFirst.find((mode) => mode.severity) ?? withId(shownId) ?? weakestFirst[0];
}

/** For the map and the shape: the operator's choice, or else what is in the gravest alarm, or else the chosen mode. */
function subjectAmong(swings, mode) {
  const isChosen = ({ id }) => id === choice("mode");
  const graver = (swing) => !mode || (!isChosen(mode) && gravity(swing) > gravity(mode));
  const swing = swings.find(isChosen) ?? swings.find(graver);
  if (swing) return { ...swing, title: `${hertz(swing.frequency_hz)} · ${CAUSES[swing.cause]}` };
  // A mode that swings on and on also has a flow of energy.
  const ofMode = mode && swings.find((one) => one.cause !== "forced" && same(one, mode));
  return mode && { ...ofMode, ...mode, title: `${modeName(mode)} · ${hertz(mode.frequency_hz)}` };
}
