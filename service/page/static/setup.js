// The questions asked before training, and the request to train.

import { columnsTable, isUsed, roleOf, typeOf } from "./columns.js";
import { el, field, fold, muted, numberBox, problem, select, show, warnings } from "./dom.js";
import { count } from "./format.js";
import { transferBar } from "./picker.js";

const KINDS = [
  ["", "A number"],
  ["squared_error", "A number with errors of one size"],
  ["gamma", "An amount of any size, such as a price"],
  ["poisson", "A count"],
  ["tweedie", "An amount that is often 0"],
  ["huber", "A number with a few wild values"],
  ["log_loss", "A class, such as yes or no, or a species"],
];
const DIRECTIONS = [
  ["", "May go either way"],
  ["1", "Never falls as it grows"],
  ["-1", "Never rises as it grows"],
];
// For each role: its question, its two answers, what it does, and the types of column that fit.
const QUESTIONS = {
  group: [
    "Will you predict for customers, patients or places that are not in this table?",
    ["No", "Yes, for a new"],
    "The model is then checked on new ones. Say No for the same ones again, or if each has one row.",
    ["numeric", "categorical", "datetime"],
  ],
  time: [
    "Will you predict rows that come later than these, as in a forecast?",
    ["No", "Yes, later by"],
    "It is then checked on the later rows.",
    ["numeric", "datetime"],
  ],
  weight: [
    "Do some rows count for more than others?",
    ["No, all count alike", "Yes, weighted by"],
    "Such as a survey's weights.",
    ["numeric"],
  ],
  exposure: [
    "Were some rows observed for longer than others?",
    ["No", "Yes, in proportion to"],
    "Such as years insured, for counts or costs of claims.",
    ["numeric"],
  ],
};

/** The fields of POST /models. */
function request(columns, choices) {
  const free = columns.filter(({ name }) => !roleOf(name, choices));
  const used = free.filter(({ name }) => isUsed(name, choices));
  const names = (some) => some.map(({ name }) => name);
  const changedTo = (type) =>
    names(used.filter((column) => typeOf(column, choices) === type && column.type !== type));
  const bounds = choices.bounds.map((end) => (end === "" ? null : +end));
  const unlessEmpty = (list) => (list.some((item) => item !== null) ? list : null);
  const directed = used
    .filter((column) => typeOf(column, choices) === "numeric" && choices.monotone[column.name])
    .map(({ name }) => [name, +choices.monotone[name]]);
  const marks = choices.missing.split(";").map((mark) => mark.trim());
  return {
    target: choices.target,
    name: choices.name.trim(),
    params: { loss: choices.loss || null },
    group: choices.group,
    time: choices.time,
    series: choices.time && choices.loss !== "log_loss" ? unlessEmpty(names(free).filter((n) => n !== choices.time && choices.series.includes(n))) : null,
    horizon: choices.time ? choices.horizon : null,
    weight: choices.weight,
    exposure: choices.loss === "log_loss" ? null : choices.exposure,
    monotone: directed.length ? Object.fromEntries(directed) : null,
    // Left to itself, the server also drops columns such as an index.
    features: used.length < free.length ? names(used) : null,
    categorical: unlessEmpty(changedTo("categorical")),
    numeric: unlessEmpty(changedTo("numeric")),
    bounds: choices.loss === "log_loss" ? null : unlessEmpty(bounds),
    missing_values: unlessEmpty(marks.filter(Boolean)),
  };
}

/** Those that follow from a Yes to later rows. */
function laterQuestions(columns, choices, bound) {
  const boxes = columns
    .filter(({ type }) => type !== "datetime")
    .map(({ name }) => {
      const box = el("input", { type: "checkbox", checked: choices.series.includes(name) });
      box.addEventListener("change", () => {
        choices.series = boxes.filter(([, each]) => each.checked).map(([each]) => each);
      });
      return [name, box, el("label", { class: "tick" }, box, name)];
    });
  const question = "Is there a series for each shop or product? Tick the columns that name one.";
  const keys = el("fieldset", { class: "ticks" }, el("legend", {}, question), boxes.map((b) => b[2]));
  const length = bound("horizon", numberBox({ value: choices.horizon, min: 0, placeholder: "Automatic" }));
  const horizon = field("How far ahead will you predict?", length, "In days");
  const element = el("div", { class: "stack" }, keys, el("div", { class: "fields wide" }, horizon));

  function update() {
    const time = columns.find(({ name }) => name === choices.time);
    element.hidden = !time;
    keys.hidden = choices.loss === "log_loss";
    show(horizon.lastChild, time?.type === "datetime" ? "In days: 365 for a year" : `In the unit of ${choices.time}`);
    for (const [name, , label] of boxes) label.hidden = name === choices.time || Boolean(roleOf(name, choices));
  }
  return { element, update };
}

/** `choices` is kept up to date. `train(fields, onProgress)` sends the file. */
export function setupForm(preview, choices, { train, onError }) {
  const { columns } = preview;
  const table = columnsTable(preview, choices);
  const button = el("button", { class: "primary" }, "Train");
  const outcome = el("div");

  function bound(key, control, owner = choices) {
    control.addEventListener("input", () => {
      owner[key] = control.value;
      table.mark();
    });
    // A column that was chosen may be gone, if the file is now read another way.
    owner[key] = control.value;
    return control;
  }
  const listed = (none, prefix, some) => [
    ["", none],
    ...some.map(({ name }) => [name, prefix + name]),
  ];
  const target = select(listed("Choose a column", "", columns), choices.target, { required: true });
  const kind = bound("loss", select(KINDS, choices.loss));
  const name = el("input", { value: choices.name, maxlength: 100, autocomplete: "off" });
  bound("target", target).addEventListener("change", () => {
    const column = columns.find((each) => each.name === target.value);
    const isLabel = column && typeOf(column, choices) === "categorical";
    kind.value = choices.loss = isLabel ? "log_loss" : "";
  });

  const questions = Object.entries(QUESTIONS).map(([role, [question, [no, yes], hint, types]]) => {
    const fitting = columns.filter((c) => types.includes(c.type) || c.name === choices[role]);
    const answers = select(listed(no, `${yes} `, fitting), choices[role]);
    return field(question, bound(role, answers), hint);
  });
  const later = laterQuestions(columns, choices, bound);
  const ends = ["Lowest possible value", "Highest possible value"].map((label, i) => {
    const box = numberBox({ value: choices.bounds[i], placeholder: "Automatic" });
    return field(label, bound(i, box, choices.bounds), "Of the column to predict");
  });
  const marks = bound("missing", el("input", { value: choices.missing, placeholder: "None" }));
  const missing = field("Values that mean “unknown”", marks, "Such as -999; n.d.");
  const extras = fold(
    "Bounds and unknown values",
    el("div", { class: "fields wide" }, ends, missing),
  );
  extras.open = [...choices.bounds, choices.missing].some(Boolean);
  const directions = columns
    .filter((column) => typeOf(column, choices) === "numeric")
    .map(({ name }) => {
      const choice = select(DIRECTIONS, Object.hasOwn(choices.monotone, name) ? choices.monotone[name] : "");
      return [name, field(`Along ${name}, the estimate`, bound(name, choice, choices.monotone))];
    });
  const constraints = fold(
    "Directions that the estimate must keep",
    muted("Of two classes, the estimate is the probability of yes, or of the one that sorts last."),
    el("div", { class: "fields wide" }, directions.map(([, control]) => control)),
  );
  constraints.open = Object.values(choices.monotone).some(Boolean);
  function offer() {
    for (const [name, control] of directions) control.hidden = !isUsed(name, choices);
    later.update();
    for (const option of questions.flatMap((each) => [...each.querySelectorAll("option")]))
      option.hidden = option.value !== "" && option.value === choices.target;
    const ofClasses = choices.loss === "log_loss";
    for (const control of [questions.at(-1), ...ends]) control.hidden = ofClasses;
  }
  offer();

  async function onsubmit(event) {
    event.preventDefault();
    button.disabled = true;
    try {
      await train(request(columns, choices), transferBar(outcome, "Checking the table…"));
    } catch (error) {
      show(outcome, problem(error));
      button.disabled = false;
      button.focus();
      onError(error);
    }
  }

  const size = `${count(preview.n_rows, "row")} and ${count(columns.length, "column")}.`;
  return el(
    "form",
    { class: "stack", onsubmit, oninput: offer, onchange: offer },
    muted(size),
    warnings(preview.notes, "note"),
    el(
      "div",
      { class: "fields wide" },
      field("Column to predict", target),
      field("It holds", kind),
      field("Model name", bound("name", name)),
    ),
    table.element,
    el("div", { class: "fields questions aligned" }, questions.slice(0, 2)),
    later.element,
    el("div", { class: "fields questions aligned" }, questions.slice(2)),
    extras,
    directions.length > 0 && constraints,
    outcome,
    el("div", { class: "actions" }, button),
  );
}
