// The form that predicts one row.

import { get, modelPath, post } from "./api.js";
import { contributions } from "./contributions.js";
import { distribution, LEVELS } from "./distribution.js";
import {
  card,
  el,
  field,
  latestOnly,
  muted,
  numberBox,
  problem,
  select,
  show,
  warnings,
} from "./dom.js";
import { askedOf, hasDistribution, levelChoice, result, writer } from "./result.js";
import { asWritten } from "./verdict.js";

// Without separators of thousands, as it would be typed.
const plain = (value) =>
  typeof value === "number" ? String(+value.toPrecision(12)) : (value ?? "");

function control(feature, position, start) {
  const { categories, tags, minimum, maximum } = feature;
  if (categories && categories.length === feature.n_categories) {
    const choices = [...categories.map((label) => [label, asWritten(feature, label)]), ["", "(unknown)"]];
    return { input: select(choices, start ?? "") };
  }
  const list = categories && `categories-${position}`;
  const input = el("input", {
    value: plain(start),
    placeholder: tags ? "none" : "unknown",
    autocomplete: "off",
    // A phone's keypad for decimals has no minus sign.
    inputmode: typeof minimum === "number" && minimum >= 0 && "decimal",
    list,
    class: (plain(start).length > 7 || feature.name.length > 11) && "long",
  });
  const short = (end) =>
    typeof end === "number" && Math.abs(end) < 1e4 ? +end.toPrecision(5) : end;
  const range = minimum == null ? null : `${plain(short(minimum))} to ${plain(short(maximum))}`;
  return {
    input,
    hint: tags ? `A list, such as ${tags.slice(0, 3).join(", ")}` : range,
    extra:
      list &&
      el(
        "datalist",
        { id: list },
        categories.map((value) => el("option", { value })),
      ),
  };
}

/** The prediction at once, with places that its distribution and contributions then fill. */
async function answerTo(model, asked, history) {
  const { data, level, adapt } = asked;
  const ask = (route, fields) => post(`${modelPath(model.id)}/${route}`, fields);
  // The far quantiles are asked for apart, since their warnings are not about the user's question.
  const [found, spread] = await Promise.all([
    ask("predict", asked),
    hasDistribution(model) && ask("predict", { data, adapt, quantiles: LEVELS }),
  ]);
  const [prediction] = found.predictions;
  const text = writer(model, prediction);
  const before = history(prediction);
  const shape =
    spread &&
    el(
      "div",
      { class: "shape prediction" },
      distribution(spread.predictions[0].quantiles, prediction, text),
    );
  const why = el("div", { class: "why" });
  ask("explain", { data, level }).then(
    (explained) => show(why, contributions(model, explained, text)),
    (error) => show(why, muted(error.message)),
  );
  return [
    warnings(found.warnings),
    result(model, prediction, asked, shape, before),
    adapt && muted("The prediction interval and the chances are adapted to the outcomes."),
    why,
  ];
}

/** `row` holds the values to start from, if there are any. */
function rowForm(model, row, adapting) {
  const start = new Map(Object.entries(row ?? {}));
  const inputs = [...model.features, ...(model.exposure ? [{ name: model.exposure }] : [])];
  const controls = inputs.map((feature, j) => control(feature, j, start.get(feature.name)));
  const level = levelChoice();
  const threshold = numberBox();
  const answer = el("div", { class: "stack answer", "aria-live": "polite" });
  const latest = latestOnly();

  // Cells go as typed, and the server reads them as it reads a file's.
  const request = () => ({
    data: {
      columns: inputs.map((feature) => feature.name),
      data: [controls.map(({ input }) => input.value.trim() || null)],
    },
    level: +level.value,
    intervals: askedOf(model),
    thresholds: threshold.value ? [+threshold.value] : null,
    adapt: adapting() || null,
    flags: true,
  });
  // An answer is dimmed while the form says something else than it was asked.
  let answered;
  const dim = () => answer.classList.toggle("stale", JSON.stringify(request()) !== answered);

  // Enter both changes and submits the form, and one answer serves both.
  let sent;
  const predictIfNew = () => JSON.stringify(request()) !== sent && predict();

  // The prediction for the row as it was before its last change.
  let [last, before] = [];
  const history = (asked) => (prediction) => {
    const row = JSON.stringify(asked.data);
    if (row !== JSON.stringify(request().data)) return before;
    if (last && last.row !== row) before = last.prediction;
    last = { row, prediction };
    return before;
  };

  function predict() {
    const asked = request();
    sent = JSON.stringify(asked);
    const settle = (content) => {
      answered = JSON.stringify(asked);
      show(answer, content);
      dim();
    };
    dim();
    latest(answerTo(model, asked, history(asked)), settle, (error) => {
      sent = null;
      settle(problem({ ...error, message: error.message.replace(/, row 0\b/, "") }));
    });
  }

  const fields = controls.map(({ input, hint, extra }, j) => [
    field(inputs[j].name, input, j < model.features.length ? hint : "The exposure, above 0"),
    extra,
  ]);
  const onsubmit = (event) => {
    event.preventDefault();
    predictIfNew();
  };
  const form = el(
    "form",
    { class: "stack", onsubmit, onchange: predictIfNew, oninput: dim },
    el("div", { class: "fields" }, fields),
    el(
      "div",
      { class: "actions" },
      el("button", { class: "primary" }, "Predict"),
      hasDistribution(model) && field("Chance above", threshold),
      field("Level", level),
    ),
  );
  if (row) predict();
  const but = model.exposure ? ` but ${model.exposure}` : "";
  const lead = `${row && !model.validation?.period && !model.imported ? "This starts from a real training row. " : ""}Any value${but} may be left empty.`;
  return { content: [muted(lead), form, answer], refresh: () => answered && predict() };
}

/** `adapting()` says whether to correct by the outcomes, and `refresh()` asks again. */
export function predictCard(model, maySeeRows, adapting, signal) {
  const element = card("Predict a row", null);
  element.classList.add("predict");
  const route = model.validation?.period ? "history?periods=1" : "example";
  const example = maySeeRows ? get(`${modelPath(model.id)}/${route}`, signal) : Promise.resolve();
  // The form works without a row to start from.
  const form = example.catch(() => null).then((found) => rowForm(model, found?.row ?? found?.next_rows[0], adapting));
  form.then(({ content }) => element.append(...content));
  return { element, refresh: () => form.then(({ refresh }) => refresh()) };
}
