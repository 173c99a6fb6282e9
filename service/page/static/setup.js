// A look at the table, the choice of target and features, and the request to train.

import { el, field, muted, problem, select, show, warnings } from "./dom.js";
import { count } from "./format.js";

const TYPES = { numeric: "number", categorical: "category", datetime: "date" };
const KINDS = [
  ["squared_error", "A number"],
  ["log_loss", "One of two classes"],
];

function previewTable({ columns, rows }, choices) {
  const look = ({ name, type }) =>
    `${type} ${name === choices.target ? "target" : choices.unused.has(name) ? "unused" : ""}`;
  const heads = columns.map(({ name, type }) => {
    const onchange = (event) => {
      choices.unused[event.target.checked ? "delete" : "add"](name);
      mark();
    };
    const box = el("input", { type: "checkbox", "aria-label": `Use ${name}`, onchange });
    return el("th", { scope: "col" }, el("label", {}, box, name), el("small", {}, TYPES[type]));
  });
  const body = rows.map((row) =>
    el(
      "tr",
      {},
      row.map((cell) => el("td", {}, cell)),
    ),
  );

  function mark() {
    columns.forEach((column, j) => {
      const box = heads[j].querySelector("input");
      box.disabled = column.name === choices.target;
      box.checked = !box.disabled && !choices.unused.has(column.name);
      for (const cell of [heads[j], ...body.map((row) => row.cells[j])])
        cell.className = look(column);
    });
  }

  mark();
  const table = el("table", {}, el("thead", {}, el("tr", {}, heads)), el("tbody", {}, body));
  const frame = { class: "preview", tabindex: 0, role: "region", "aria-label": "The first rows" };
  return { element: el("div", frame, table), mark };
}

/** `choices` holds the name, the target and the unused columns, and is kept up to date. */
export function setupForm(preview, choices, { send, onError, signal }) {
  const names = preview.columns.map((column) => column.name);
  const table = previewTable(preview, choices);
  const listed = [["", "Choose a column"], ...names.map((name) => [name, name])];
  const target = select(listed, choices.target, { required: true });
  const kind = select(KINDS, choices.loss);
  const name = el("input", { value: choices.name, maxlength: 100, autocomplete: "off" });
  const button = el("button", { class: "primary" }, "Train");
  const outcome = el("div");

  target.addEventListener("change", () => {
    choices.target = target.value;
    const { type } = preview.columns[names.indexOf(target.value)] ?? {};
    kind.value = choices.loss = type === "categorical" ? "log_loss" : "squared_error";
    table.mark();
  });
  kind.addEventListener("change", () => (choices.loss = kind.value));
  name.addEventListener("input", () => (choices.name = name.value));

  async function onsubmit(event) {
    event.preventDefault();
    const fields = { target: target.value, name: name.value.trim(), params: { loss: kind.value } };
    const others = names.filter((each) => each !== target.value);
    const used = others.filter((each) => !choices.unused.has(each));
    // Left to itself, the server also drops columns such as an index.
    if (used.length < others.length) fields.features = used;
    show(outcome);
    show(button, "Uploading…").disabled = true;
    try {
      const model = await send("models", fields);
      if (!signal.aborted) location.hash = `#/models/${model.id}`;
    } catch (error) {
      show(outcome, problem(error));
      show(button, "Train").disabled = false;
      button.focus();
      onError(error);
    }
  }

  const size = `${count(preview.n_rows, "row")} and ${count(names.length, "column")}.`;
  return el(
    "form",
    { class: "stack", onsubmit },
    muted(`${size} Untick any column that will not be known when you predict.`),
    table.element,
    warnings(preview.notes, "note"),
    el(
      "div",
      { class: "fields wide" },
      field("Column to predict", target),
      field("It holds", kind),
      field("Model name", name),
    ),
    outcome,
    el("div", { class: "actions" }, button),
  );
}
