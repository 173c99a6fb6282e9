// Watching a model while it trains.

import { get, modelPath, post } from "./api.js";
import { card, el, muted, problem, show } from "./dom.js";
import { percent, sentence } from "./format.js";
import { heading } from "./model.js";

const unfinished = ({ status }) => status === "queued" || status === "training";
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** The model once its training has ended. Until then a view of it is handed to `display`. */
export async function followTraining(model, signal, display) {
  if (!unfinished(model)) return model;
  const path = modelPath(model.id);
  const bar = el("progress", { max: 1, "aria-label": "Training progress" });
  const stage = el("strong", { role: "status" });
  const share = el("span", { class: "muted" });
  const outcome = el("div");
  const onclick = () => post(`${path}/cancel`).catch((error) => show(outcome, problem(error)));
  const view = card(
    "Training",
    null,
    el("div", { class: "spread" }, stage, share),
    bar,
    muted("You can close this page. The training goes on, and the model will be in the list."),
    outcome,
    el("div", { class: "actions" }, el("button", { onclick }, "Cancel training")),
  );
  display(el("div", { class: "stack narrow" }, heading(model), view));

  let away = false;
  while (unfinished(model)) {
    const doing =
      model.status === "queued" ? "Waiting for a worker" : sentence(model.progress.stage);
    const text = away ? "The server is away. Trying again…" : doing;
    if (stage.textContent !== text) show(stage, text); // a screen reader would repeat it
    bar.value = model.progress.fraction;
    show(share, percent(model.progress.fraction));
    try {
      model = await get(`${path}?wait=0.4`, signal);
      away = false;
    } catch (error) {
      // Training outlives a restart of the server.
      away = error.status === 0 || error.status >= 500;
      if (signal.aborted || !away) throw error;
      await pause(1000);
    }
  }
  return model;
}
