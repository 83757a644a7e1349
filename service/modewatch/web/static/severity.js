// Each severity has a shape of its own, so that colour never stands alone.

import { svg } from "./dom.js";

const OUTLINES = {
  critical: "M-3.7-9h7.4L9-3.7v7.4L3.7 9h-7.4L-9 3.7v-7.4z",
  warning: "M0-9.5L10 8h-20z",
  normal: "M-8 0a8 8 0 1 0 16 0a8 8 0 1 0-16 0",
  unknown: "M-8 0a8 8 0 1 0 16 0a8 8 0 1 0-16 0",
};
const SIGNS = {
  critical: "M-3.2-3.2l6.4 6.4m0-6.4l-6.4 6.4",
  warning: "M0-3v4.5M0 5v.1",
  normal: "M-3.5 0l2.5 2.7 4.5-5.2",
  unknown: "M-3.5 0h7",
};

/** "critical", "warning" or, with no alarm among these, undefined. */
export const worst = (alarms) =>
  ["critical", "warning"].find((severity) => alarms.some((alarm) => alarm.severity === severity));

/** For use inside a picture: 20 pixels wide, around the origin. */
export const symbol = (severity) =>
  svg("g", { class: `symbol ${severity}` }, svg("path", { d: OUTLINES[severity] }), svg("path", { d: SIGNS[severity] }));

export const icon = (severity) =>
  svg("svg", { class: "icon", viewBox: "-11 -11 22 22", role: "img", "aria-label": severity }, symbol(severity));
