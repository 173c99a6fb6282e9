// One prediction: its estimate, and its intervals on a common scale with what each means.

import { canvas, dot, extent, line, scale } from "./chart.js";
import { el, muted, select } from "./dom.js";
import { chance, percent, precise, sentence } from "./format.js";
import { spans } from "./spans.js";

const LEVELS = ["0.5", "0.8", "0.9", "0.95", "0.99"].map((level) => [level, percent(+level)]);

export const levelChoice = () => select(LEVELS, "0.95");

/** Models of classes have none, and nor have those of the first release. */
export const hasDistribution = (model) => model.metrics.crps != null;

/** Those that are drawn. For classes, `prediction` is a set. */
const intervalsOf = (model) =>
  model.classes ? ["confidence", "reproduction"] : ["prediction", "confidence", "reproduction"];

/** Sets came with the release that also brought baselines. */
export const askedOf = (model) =>
  model.classes && model.baseline ? ["prediction", ...intervalsOf(model)] : intervalsOf(model);

const MEANINGS = {
  prediction: (level) => `A new case like this should turn out in this range ${level} of the time.`,
  confidence: (level, model) =>
    `The true ${model.classes ? "probability" : "average"} for cases like this should be in ` +
    `this range, with ${level} confidence.`,
  reproduction: (level) =>
    `A model trained on a fresh sample of the same size should estimate in this range ${level} ` +
    "of the time.",
};
const DOUBTS = {
  out_of_range: "a value is outside what training saw",
  unusual_combination: "these values did not occur together in training",
  unseen_category: "a category was not in training",
  beyond_horizon: "this is further ahead than the model was checked",
  new_series: "the model has no past of this series",
};
const CLASSES_SHOWN = 6;

const endsOf = (prediction, name) =>
  ["lower", "upper"].map((end) => prediction[`${name}_interval`][end]);

/** Writes values near this prediction. Digits beyond a twentieth of its intervals would be noise. */
export function writer(model, prediction) {
  const widths = intervalsOf(model)
    .map((name) => endsOf(prediction, name))
    .map(([lower, upper]) => upper - lower)
    .filter((width) => width > 0);
  const step = widths.length ? Math.min(...widths) / 20 : 0;
  return (value) =>
    model.classes ? `${precise(100 * value, Math.max(100 * step, 0.001))}%` : precise(value, step);
}

function classesOf({ probabilities, prediction_set: members }, level) {
  const items = probabilities
    .map(({ class: name, probability: value, confidence_interval: { lower, upper } }) => {
      return { name, value, lower, upper, sure: members?.includes(name) };
    })
    .sort((a, b) => b.value - a.value);
  const likely = items.filter(({ sure }) => sure).map(({ name }) => name);
  const names = new Intl.ListFormat("en", { type: "disjunction" }).format(likely);
  return [
    members &&
      el(
        "div",
        { class: "set" },
        el("div", { class: "spread" }, el("h3", {}, "Prediction set"), el("b", {}, names)),
        muted(`Sets like this one should hold the true class ${percent(level)} of the time.`),
      ),
    items.length > 2 && [
      el("h3", {}, "Each class's probability"),
      muted("With its confidence interval. Grey ones are not in the set."),
      spans(items, CLASSES_SHOWN, (value) => percent(value, 1)),
    ],
  ];
}

/** From the prediction `before`. Of several classes, it is that of the one that now leads. */
function change(model, prediction, before, text) {
  const own = ({ class: label }) => label === prediction.class;
  const was = model.classes?.length > 2 ? before.probabilities.find(own).probability : before.estimate;
  const gap = prediction.estimate - was;
  const size = text(Math.abs(gap)).replace("%", " points");
  const moved = text(was) === text(prediction.estimate) ? "no change" : `${gap > 0 ? "up" : "down"} by about ${size}`;
  return el("small", { class: "before" }, `Before your change: ${text(was)}, so ${moved}`);
}

/** `shape` goes under the estimate. */
export function result(model, prediction, { level, thresholds }, shape, before) {
  const { estimate } = prediction;
  const ends = (name) => endsOf(prediction, name);
  const names = intervalsOf(model);
  const range = model.classes ? [0, 1] : extent(names.flatMap(ends), 0);
  const text = writer(model, prediction);
  const doubts = (prediction.flags ?? []).map((flag) => DOUBTS[flag]).filter(Boolean);
  const above = (threshold, i) =>
    el(
      "div",
      { class: "spread chance" },
      el("h3", {}, `Chance of more than ${precise(threshold)}`),
      el("b", {}, chance(prediction.probability_above[i])),
    );

  const interval = (name) => {
    const counts = name === "prediction" && ends(name).every(Number.isInteger);
    const span = ends(name).map((end) => (counts ? precise(end) : text(end))).join(" to ");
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
    ? `Probability that ${model.target} is ${model.classes.length > 2 ? prediction.class : model.classes[1]}`
    : `Estimated ${model.target}`;
  return [
    el(
      "div",
      { class: `spread estimate ${doubts.length ? "doubted" : ""}` },
      el("span", {}, what),
      el("strong", {}, text(estimate)),
      before && change(model, prediction, before, text),
      doubts.length > 0 && el("small", { class: "doubt" }, `Take care: ${doubts.join("; ")}.`),
    ),
    thresholds?.map(above),
    shape,
    model.classes && classesOf(prediction, level),
    names.map(interval),
  ];
}
