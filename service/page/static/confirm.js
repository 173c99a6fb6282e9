// A button that asks before it does what cannot be undone.

import { el, muted, problem, show } from "./dom.js";

export function confirmingButton(label, { question, harm, answer, act }) {
  function onclick() {
    const outcome = el("div");
    const yes = el("button", { class: "danger", onclick: confirm }, answer);
    const no = el("button", { autofocus: true, onclick: () => dialog.close() }, "Keep");
    const body = [el("h2", {}, question), muted(harm), outcome];
    const dialog = el(
      "dialog",
      { "aria-label": question, onclose: () => dialog.remove() },
      el("div", { class: "stack" }, body, el("div", { class: "actions" }, yes, no)),
    );

    async function confirm() {
      yes.disabled = true;
      try {
        await act();
        dialog.close();
      } catch (error) {
        show(outcome, problem(error));
        yes.disabled = false;
      }
    }

    document.querySelector("main").append(dialog);
    dialog.showModal();
  }
  return el("button", { type: "button", onclick }, label);
}
