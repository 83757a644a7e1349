// Signing in, and what an operator can do about an incident.

import { ask, field, tell } from "./dialog.js";
import { html } from "./dom.js";
import { incidentTitle, sentence } from "./format.js";
import { incidentRoute, post } from "./requests.js";
import { authorization, forgetSession, keepSession, session, signOut, singleSignOnLink } from "./session.js";

const MOST_CHARACTERS = 2000;
const SHELVING_MINUTES = { "15 minutes": 15, "1 hour": 60, "4 hours": 240, "8 hours": 480, "24 hours": 1440, "7 days": 10080 };
const CONFLICT = 409; // the incident is over, or worse than it was shown, so trying again is of no use

export const operator = () => session()?.operator;

export function actionButtons(incident) {
  const { id, state, severity, amplitude, unit, stations_lost } = incident;
  const isOpen = state !== "cleared";
  const seen = { severity, amplitude, unit, stations_lost_count: stations_lost?.length };
  const about = JSON.stringify({ id, seen, title: incidentTitle(incident) });
  const button = (action, label, extra) =>
    html("button", { class: "button", "data-action": action, "data-incident": about, ...extra }, label);
  // It stays in its place once it is used, and keeps the keyboard's focus.
  const used = incident.acknowledged_by ? { "aria-disabled": "true", "data-action": null } : { class: "button main" };
  return [
    isOpen && button("acknowledge", "Acknowledge", used),
    isOpen && (incident.shelved_until ? button("unshelve", "Unshelve") : button("shelve", "Shelve")),
    button("notes", "Add note"),
  ];
}

export async function signInOrOut() {
  if (session()) await signOut().catch((error) => tell("You are not signed out", sentence(error.message)));
  else await signIn();
}

export async function actOn(action, incident) {
  if (!session() && !(await signIn())) return;
  if (action === "notes") await addNote(incident);
  else if (action === "shelve") await shelve(incident);
  else {
    await send(action, incident).catch(async (error) => {
      if (await tellFailure(incident, error, error.status !== CONFLICT && "Try again")) await actOn(action, incident);
    });
  }
}

function addNote(incident) {
  const submit = async ({ text }) => send("notes", incident, { text: written(text, "write the note first") });
  const late = (error) =>
    error ? tellFailure(incident, error) : tell("The note was saved", `${incident.title}. The note was sent before you cancelled.`);
  return ask("Add a note", "Save", [html("p", {}, incident.title), field("Note", textArea("text"))], submit, late);
}

function shelve(incident) {
  const options = Object.entries(SHELVING_MINUTES).map(([label, minutes]) => html("option", { value: 60 * minutes }, label));
  const fields = [
    html("p", {}, `${incident.title}. It comes back when the time is up, or if it gets worse.`),
    field("Reason", textArea("reason")),
    field("For", html("select", { name: "duration_s" }, options)),
  ];
  const submit = async ({ reason, duration_s }) =>
    send("shelve", incident, { reason: written(reason, "say why it is shelved"), duration_s });
  const late = async (error) => {
    const text = `${incident.title}. The request was sent before you cancelled.`;
    if (error) await tellFailure(incident, error);
    else if (await tell("The incident was shelved", text, "Unshelve")) await actOn("unshelve", incident);
  };
  return ask("Shelve the incident", "Shelve", fields, submit, late);
}

/** What the operator saw goes along, so that an incident which has got worse meanwhile is not taken as seen. */
async function send(action, incident, body = {}) {
  try {
    await post(incidentRoute(incident.id, action), { ...incident.seen, ...body }, authorization());
  } catch (error) {
    if (error.status !== 401) throw error;
    forgetSession();
    if (!(await signIn())) throw error;
    await send(action, incident, body);
  }
}

/** With no answer, or with a monitor in trouble, the action may still have been taken. */
function tellFailure({ title }, { message, status }, offer) {
  if (status < 500) return tell("That was not recorded", `${title}. ${sentence(message)}`, offer);
  return tell("That was not confirmed", `${title}. ${sentence(message)} The incident's card will show whether it was recorded.`, offer);
}

const textArea = (name) => html("textarea", { name, rows: 3, required: "", maxlength: MOST_CHARACTERS });

function written(text, demand) {
  if (!text.trim()) throw new Error(demand);
  return text;
}

function signIn() {
  const fields = [
    field("Name", html("input", { name: "name", required: "", autocomplete: "username" })),
    field("Password", html("input", { name: "password", type: "password", required: "", autocomplete: "current-password" })),
    singleSignOnLink(),
  ];
  return ask("Sign in as an operator", "Sign in", fields, async ({ name, password }) => {
    const login = btoa(String.fromCharCode(...new TextEncoder().encode(`${name}:${password}`)));
    keepSession(await post("api/v1/session", {}, `Basic ${login}`));
  });
}
