// A model's first screen: how good it is, how that was checked, and what to watch for.

import { el, fold, muted, warnings } from "./dom.js";
import { choicesOf, draftOf, reopen } from "./drafts.js";
import { count, figure, percent, precise } from "./format.js";
import { fileInput } from "./picker.js";
import { isDoubted, reachOf, verdictOf } from "./verdict.js";

const WARNINGS_SHOWN = 3;
// The server also gives each suspect as a warning, in the API's terms.
const OF_A_SUSPECT = /train again with `(group|time|series)`/;

const bold = (text) => el("b", {}, text);

function tiles({ metrics, classes }) {
  const figures = classes
    ? [
        ["Accuracy", percent(metrics.accuracy, 1), "Held-out rows given the right class"],
        metrics.auc == null
          ? ["Brier score", figure(metrics.rmse ** 2), "0 is perfect; a coin scores 0.25"]
          : ["AUC", precise(metrics.auc, 0.001), "1 ranks every row rightly; a coin scores 0.5"],
        ["Log loss", figure(metrics.log_loss), "Scores the probabilities; 0 is perfect"],
      ]
    : [
        ["R²", precise(metrics.r2, 0.001), "Held-out variance explained"],
        ["MAE", figure(metrics.mae), "Average miss on held-out rows"],
        ["RMSE", figure(metrics.rmse), "Weighs large misses more"],
      ];
  const tile = ([name, value, meaning]) =>
    el("div", {}, el("dt", {}, name), el("dd", {}, value), el("dd", { class: "muted" }, meaning));
  return el("dl", { class: "tiles", "aria-label": "Accuracy" }, figures.map(tile));
}

function against(model) {
  const text = verdictOf(model);
  return text && el("p", { class: `baseline ${isDoubted(model) ? "doubted" : ""}` }, text);
}

function checked({ group, time, series, weight, exposure, monotone, bounds, validation, classes, params }) {
  const horizon = validation?.horizon;
  const [lower, upper] = (bounds ?? [null, null]).map((end) => end != null && precise(end));
  const limits = [lower && `below ${lower}`, upper && `above ${upper}`].filter(Boolean);
  return el(
    "p",
    { class: "checked" },
    "Checked on ",
    time && ["later rows by ", bold(time), series && [" for each ", bold(series.join(" and "))], horizon && `, up to ${reachOf({ time, validation })} ahead`],
    time && group && ", and on ",
    group && ["values of ", bold(group), " that it had not seen"],
    !time && !group && "rows that it had not seen, drawn at random",
    weight && [", weighted by ", bold(weight)],
    ".",
    ["poisson", "gamma", "tweedie"].includes(params.loss) &&
      ` Its loss is ${params.loss}, so errors grow with the estimate.`,
    exposure && [" Estimates are in proportion to ", bold(exposure), "."],
    Object.entries(monotone ?? {}).map(([name, sign]) => [
      ` It never ${sign > 0 ? "falls" : "rises"} as `,
      bold(name),
      " grows.",
    ]),
    !classes && limits.length > 0 && ` No answer is ${limits.join(" or ")}.`,
  );
}

/** One click if this tab has the file. Otherwise the click asks for it. */
function trainAgain(model, label, changes) {
  const draft = draftOf(model);
  const choices = draft?.choices ?? choicesOf(model);
  const again = (file) =>
    reopen({ ...draft, file, choices: { ...choices, ...changes }, start: true });
  const input = fileInput({ hidden: true }, again);
  const onclick = () => (draft ? again(draft.file) : input.click());
  return el(
    "div",
    { class: "actions" },
    el("button", { onclick }, label),
    !draft && [input, el("small", {}, "This asks for the table that it was trained on.")],
  );
}

/** Declaring it mends nothing: it asks another question, so the user must say which is theirs. */
function suspect(model, found, mayTrain) {
  const { column, error_ratio: ratio } = found;
  const name = column != null && bold(column);
  const [cause, same, other, lacking] =
    found.as === "group"
      ? [
          name ? ["Rows with the same ", name, " are alike"] : "Rows come in runs that are alike",
          name ? `values of ${column} that are in this table` : "more rows of these runs",
          name ? `new values of ${column}` : "a new run",
          "names each run",
        ]
      : [
          name ? ["Things drift along ", name] : "Neighbouring rows are alike",
          "rows within this table's period",
          "later rows",
          "dates or numbers the rows",
        ];
  const size = `${precise(ratio, ratio < 2 ? 0.01 : 0.1)} times as large`;
  const rmse = (factor) => (model.classes ? "" : ` (RMSE ${figure(model.metrics.rmse * factor)})`);
  const advice = name
    ? ""
    : ` If the file is merely sorted, ignore this. Otherwise add a column that ${lacking}, and ` +
      "choose it when you train again.";
  const label = found.as === "group" ? `Train again for a new ${column}` : "Train again for later rows";
  const isSeries = model.validation.likely_series?.includes(column);
  const answers = [
    `For ${same}, the figures above hold${rmse(1)}. ` +
      (isSeries ? "Training as series may improve on them." : "Nothing needs changing."),
    `For ${other}, errors are ${size}${rmse(ratio)} and the intervals too narrow.${advice}`,
  ].map((text) => el("li", {}, text));
  return el(
    "div",
    { class: "notice warn suspect" },
    el("p", {}, cause, ". What will you predict?"),
    el("ul", {}, answers),
    name && mayTrain && trainAgain(model, label, { [found.as]: column }),
  );
}

function likelySeries(model, series, mayTrain) {
  return el(
    "div",
    { class: "notice warn suspect" },
    el(
      "p",
      {},
      "The table seems to hold a series for each ",
      bold(series.join(" and ")),
      ". To forecast those, let each be followed by its own past.",
    ),
    mayTrain && trainAgain(model, "Train again as series", { series }),
  );
}

export function summary(model, mayTrain) {
  const suspects = (model.validation?.suspects ?? []).toSorted((a, b) =>
    b.as.localeCompare(a.as),
  );
  const series = model.validation?.likely_series;
  const texts = model.warnings.filter((text) => !((suspects.length || series) && OF_A_SUSPECT.test(text)));
  // What was only guessed in reading the file comes last.
  const isNote = (text) => model.notes.includes(text);
  const sorted = texts.toSorted((a, b) => isNote(a) - isNote(b));
  const shown = Math.max(1, WARNINGS_SHOWN - suspects.length);
  const more = sorted.slice(shown);
  const older = "This model is from an earlier release. Train it again to check for more faults.";
  return [
    el(
      "div",
      { class: "card" },
      against(model),
      tiles(model),
      checked(model),
      !model.validation && muted(older),
    ),
    series && likelySeries(model, series, mayTrain),
    suspects.map((found) => suspect(model, found, mayTrain)),
    warnings(sorted.slice(0, shown)),
    more.length > 0 && fold(count(more.length, "more warning"), warnings(more)),
  ];
}
