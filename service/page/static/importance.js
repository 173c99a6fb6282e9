// Which features matter, and how sure that is.

import { get, modelPath } from "./api.js";
import { card, el, muted, problem, show, warnings } from "./dom.js";
import { percent, signed } from "./format.js";
import { spans } from "./spans.js";

const SHOWN = 10;
const MEASURES = {
  squared_error: "RMSE",
  absolute_error: "MAE",
  log_loss: "log loss",
  poisson_deviance: "Poisson deviance",
  gamma_deviance: "gamma deviance",
  tweedie_deviance: "Tweedie deviance",
};

function content({ features, together, level, loss, held_out_loss: left, warnings: texts }) {
  // A squared error means little to a reader, so it is shown as what it adds to the RMSE.
  const rise = (saved) =>
    loss === "squared_error" ? Math.sqrt(Math.max(0, left + saved)) - Math.sqrt(left) : saved;
  const sets = together.map((set) => ({ ...set, name: set.features.join(" + ") }));
  const ranked = [...features, ...sets].toSorted((a, b) => b.importance - a.importance);
  const items = ranked.map(({ name, importance, lower, upper }) => ({
    name,
    value: rise(importance),
    lower: rise(lower),
    upper: rise(upper),
    sure: lower > 0,
  }));
  const lead =
    `How much the ${MEASURES[loss] ?? "error"} would rise without each feature, with a ` +
    `${percent(level)} interval. Grey ones may add nothing that the others do not say.`;
  return [muted(lead), spans(items, SHOWN, signed), warnings(texts, "note")];
}

/** `order` promises the features' names, the most important first, or null if that is unknown. */
export function importanceCard(model, signal) {
  const body = el("div", {}, muted("Working this out, which is done once…"));
  const element = card("What matters", null, body);
  const order = get(`${modelPath(model.id)}/importance`, signal).then(
    (found) => {
      body.replaceWith(...content(found).flat().filter(Boolean));
      return found.features.map(({ name }) => name);
    },
    (error) => {
      show(body, error.code === "not_applicable" ? muted(error.message) : problem(error));
      return null;
    },
  );
  return { element, order };
}
