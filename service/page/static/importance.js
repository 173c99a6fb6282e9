// Which features matter, and how sure that is.

import { get, modelPath } from "./api.js";
import { card, el, muted, problem, show, warnings } from "./dom.js";
import { percent, signed } from "./format.js";
import { spans } from "./spans.js";

const SHOWN = 10;

function content({ ranking, level, measure, warnings: texts }) {
  const items = ranking.map(({ name, rise: value, rise_lower: lower, rise_upper: upper }) => {
    return { name, value, lower, upper, sure: lower > 0 };
  });
  const lead =
    `How much the ${measure} would rise without each feature, with a ` +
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
      // Features that stand in for each other take the place of their set.
      const ranked = [...found.features, ...found.together].sort((a, b) => b.importance - a.importance);
      return ranked.flatMap(({ name, features }) => features ?? name);
    },
    (error) => {
      show(body, error.code === "not_applicable" ? muted(error.message) : problem(error));
      return null;
    },
  );
  return { element, order };
}
