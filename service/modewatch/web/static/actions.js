// Signing in, and what an operator can do about an incident.
//
// The session's token is sent in a header and never in a cookie, so another site cannot make the browser send it.

import { byId, html } from "./dom.js";
import { incidentTitle, sentence } from "./format.js";
import { incidentRoute, post } from "./requests.js";

const SESSION = "modewatch-session";
const MOST_CHARACTERS = 2000;
const SHELVING_MINUTES = { "15 minutes": 15, "1 hour": 60, "4 hours": 240, "8 hours": 480, "24 hours": 1440, "7 days": 10080 };

const session = () => JSON.parse(sessionStorage.getItem(SESSION));

export const operator = () => session()?.operator;

/** Rises with each action from this page, so that the views know to ask again. */
export let actionsDone = 0;

export function actionButtons(incident) {
  const isOpen = incident.state !== "cleared";
  const about = JSON.stringify({ id: incident.id, severity: incident.severity, title: incidentTitle(incident) });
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
  if (session()) sessionStorage.removeItem(SESSION);
  else await signIn();
}

/** The severity goes along, so that an incident which has turned critical meanwhile is not taken as seen. */
export async function actOn(action, { id, severity, title }) {
  if (!session() && !(await signIn())) return;
  const send = async (body) => {
    try {
      await post(incidentRoute(id, action), { severity, ...body }, `Bearer ${session()?.token}`);
    } catch (error) {
      if (error.status !== 401) throw error;
      sessionStorage.removeItem(SESSION);
      if (!(await signIn())) throw error;
      await send(body);
    }
    actionsDone += 1;
  };
  const text = (name) => html("textarea", { name, rows: 3, required: "", maxlength: MOST_CHARACTERS });
  if (action === "notes") {
    await ask("Add a note", "Save", [html("p", {}, title), field("Note", text("text"))], send);
  } else if (action === "shelve") {
    const options = Object.entries(SHELVING_MINUTES).map(([label, minutes]) => html("option", { value: 60 * minutes }, label));
    const fields = [
      html("p", {}, `${title}. It comes back when the time is up, or if it turns critical.`),
      field("Reason", text("reason")),
      field("For", html("select", { name: "duration_s" }, options)),
    ];
    await ask("Shelve the incident", "Shelve", fields, send);
  } else {
    await send({}).catch((error) => ask("That was not recorded", "Try again", [html("p", {}, sentence(error.message))], send));
  }
}

function signIn() {
  const fields = [
    field("Name", html("input", { name: "name", required: "", autocomplete: "username" })),
    field("Password", html("input", { name: "password", type: "password", required: "", autocomplete: "current-password" })),
  ];
  return ask("Sign in as an operator", "Sign in", fields, async ({ name, password }) => {
    const login = btoa(String.fromCharCode(...new TextEncoder().encode(`${name}:${password}`)));
    sessionStorage.setItem(SESSION, JSON.stringify(await post("api/v1/session", {}, `Basic ${login}`)));
  });
}

const field = (label, input) => html("label", {}, label, input);

/** A dialog that stays, with what was typed, until `submit` succeeds or the operator gives up. Gives which it was. */
function ask(heading, verb, fields, submit) {
  const problem = html("p", { class: "problem", role: "status" });
  const confirm = html("button", { class: "button main" }, verb);
  const cancel = html("button", { class: "button", type: "button" }, "Cancel");
  const form = html("form", {}, html("h2", {}, heading), fields, problem, html("div", { class: "buttons" }, confirm, cancel));
  const dialog = html("dialog", { "aria-label": heading }, form);
  cancel.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await submit(Object.fromEntries(new FormData(form)));
      dialog.close("done");
    } catch (error) {
      problem.textContent = sentence(error.message);
      confirm.disabled = false;
    }
  };
  byId("dialogs").append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}
