// Who is signed in. A local operator's token is kept here, and single sign-on's in a cookie that no script can read.

import { html } from "./dom.js";
import { address } from "./requests.js";

const KEY = "modewatch-session";
const ROUTE = "api/v1/session";
const PATIENCE_MS = 4000;

/** Where single sign-on is set up, the monitor says so, and names whom the cookie stands for. */
let known = {};

export const session = () => JSON.parse(sessionStorage.getItem(KEY)) ?? (known.operator ? known : null);

export const keepSession = (answer) => sessionStorage.setItem(KEY, JSON.stringify(answer));

export function forgetSession() {
  sessionStorage.removeItem(KEY);
  known = { ...known, operator: null };
}

/** Empty where the cookie speaks for the session. */
export const authorization = () => (session()?.token ? `Bearer ${session().token}` : "");

/** Ends the session at the monitor too. It throws if the monitor was not told, and the session then stays. */
export async function signOut() {
  const headers = { "Content-Type": "application/json", Authorization: authorization() };
  const options = { method: "DELETE", headers, signal: AbortSignal.timeout(PATIENCE_MS) };
  const reply = await fetch(address(ROUTE), options).catch(() => null);
  if (!reply) throw new Error("the monitor does not answer, so you are still signed in");
  if (!reply.ok && reply.status !== 401) throw new Error((await reply.json()).error);
  forgetSession();
  if (known.single_sign_on) location.reload();
}

/** For the sign-in dialog, or false. */
export const singleSignOnLink = () =>
  Boolean(known.single_sign_on) && html("a", { class: "button", href: "sign-on" }, "Use single sign-on");

(async function askMonitor() {
  try {
    const reply = await fetch(address(ROUTE), { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (reply.ok) known = await reply.json();
    if (known.operator) sessionStorage.removeItem(KEY); // the cookie is from the latest sign-in
  } catch {
    setTimeout(askMonitor, PATIENCE_MS);
  }
})();
