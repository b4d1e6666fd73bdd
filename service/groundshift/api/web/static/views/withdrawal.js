// The button that withdraws an event, and the question before it.
import { explain, path, remove } from "../api.js";
import { el, show } from "../dom.js";
import { title } from "../duty.js";

/** `newest` gives the event. A desk may run on a read token, so an admin token is asked for here, and not kept. */
export function withdrawal(newest, onAccepted) {
  const [question, refusal] = [el("h2", { id: "withdraw-title" }), el("p", { class: "refusal", role: "alert" })];
  const token = el("input", { type: "password", autocomplete: "off" });
  const tokenField = el("label", { hidden: "" }, "Admin token", token);
  const dialog = el("dialog", { "aria-labelledby": "withdraw-title", onclose: () => (token.value = "") });

  async function submit(submission) {
    submission.preventDefault();
    try {
      await remove(path("events", newest().id), token.value.trim());
      dialog.close();
      onAccepted();
    } catch (error) {
      show(refusal, `Not withdrawn: ${explain(error)}.`);
      tokenField.hidden &&= ![401, 403].includes(error.status);
    }
  }

  function ask() {
    show(question, `Withdraw ${title(newest())}?`);
    show(refusal);
    dialog.showModal();
  }

  const keep = el("button", { type: "button", autofocus: "", onclick: () => dialog.close() }, "Keep it");
  const buttons = el("div", { class: "row" }, keep, el("button", { class: "danger" }, "Yes, withdraw it"));
  const consequence = el("p", {}, "Every subscriber and webhook is told that this earthquake did not happen.");
  dialog.append(el("form", { onsubmit: submit }, question, consequence, tokenField, refusal, buttons));
  return { button: el("button", { class: "danger", onclick: ask }, "Withdraw"), dialog };
}
