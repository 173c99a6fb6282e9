// One prediction: its estimate, and its intervals on a common scale with what each means.

import { canvas, dot, extent, line, scale } from "./chart.js";
import { el, muted } from "./dom.js";
import { percent, precise, sentence } from "./format.js";

export const intervalsOf = (model) =>
  model.classes ? ["confidence", "reproduction"] : ["prediction", "confidence", "reproduction"];

const MEANINGS = {
  prediction: (level) => `A new case like this should turn out in this range ${level} of the time.`,
  confidence: (level, model) =>
    `The true ${model.classes ? "probability" : "average"} for cases like this should be in ` +
    `this range, with ${level} confidence.`,
  reproduction: (level) =>
    `A model trained on a fresh sample of the same size should estimate in this range ${level} ` +
    "of the time.",
};
const NO_PREDICTION =
  "There is no prediction interval: a new case is one class or the other, with the probability above.";

export function result(model, prediction, level) {
  const { estimate } = prediction;
  const ends = (name) => ["lower", "upper"].map((end) => prediction[`${name}_interval`][end]);
  const names = intervalsOf(model);
  const range = model.classes ? [0, 1] : extent(names.flatMap(ends), 0);
  // Digits beyond a twentieth of the narrowest interval would be noise.
  const narrowest = Math.min(...names.map(ends).map(([lower, upper]) => upper - lower));
  const step = narrowest / 20;
  const text = (value) =>
    model.classes ? `${precise(100 * value, Math.max(100 * step, 0.001))}%` : precise(value, step);

  const interval = (name) => {
    const span = ends(name).map(text).join(" to ");
    const bar = canvas(14, `${name} interval: ${span}`, (width) => {
      const x = scale(range, 5, width - 5);
      const between = (values, look) =>
        line(
          values.map((value) => [x(value), 7]),
          look,
        );
      return [
        between(range, "track"),
        between(ends(name), "span"),
        dot([x(estimate), 7], 4, "point"),
      ];
    });
    const head = el(
      "div",
      { class: "spread" },
      el("h3", {}, `${sentence(name)} interval`),
      el("b", {}, span),
    );
    return el(
      "div",
      { class: `interval ${name}` },
      head,
      bar,
      muted(MEANINGS[name](percent(level), model)),
    );
  };

  const what = model.classes
    ? `Probability that ${model.target} is ${model.classes[1]}`
    : `Estimated ${model.target}`;
  return [
    el("div", { class: "spread estimate" }, el("span", {}, what), el("strong", {}, text(estimate))),
    names.map(interval),
    model.classes && muted(NO_PREDICTION),
  ];
}
