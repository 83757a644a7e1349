// The page's dialogs. Whatever has been sent from one has its outcome told, even if the dialog was closed meanwhile.

import { byId, html } from "./dom.js";
import { sentence } from "./format.js";

export const field = (label, input) => html("label", {}, label, input);

/**
 * It stays, with what was typed, until `submit` succeeds or the operator gives up, and gives which it was.
 * If they give up while `submit` is under way, `late` gets its error, or null if it succeeded.
 */
export function ask(heading, verb, fields, submit, late = () => {}) {
  const problem = html("p", { class: "problem", role: "status" });
  const confirm = html("button", { class: "button main" }, verb);
  const cancel = html("button", { class: "button", type: "button" }, "Cancel");
  const { dialog, form, closed } = open(heading, [fields, problem], [confirm, cancel]);
  cancel.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    problem.textContent = "Waiting for the monitor…";
    const error = await submit(Object.fromEntries(new FormData(form))).then(() => null, (thrown) => thrown);
    if (!dialog.open) late(error);
    else if (!error) dialog.close("done");
    else {
      problem.textContent = sentence(error.message);
      confirm.disabled = false;
    }
  };
  return closed;
}

/** Gives true if the operator takes the `offer`. Close has the focus, so that a stray Enter does nothing else. */
export function tell(heading, text, offer) {
  const close = html("button", { class: "button main", autofocus: "" }, "Close");
  const take = offer && html("button", { class: "button", value: "done" }, offer);
  return open(heading, html("p", {}, text), [close, take]).closed;
}

function open(heading, content, buttons) {
  const form = html("form", { method: "dialog" }, html("h2", {}, heading), content, html("div", { class: "buttons" }, buttons));
  const dialog = html("dialog", { "aria-label": heading }, form);
  byId("dialogs").append(dialog);
  dialog.showModal();
  const closed = new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
  return { dialog, form, closed };
}
