// The first rows of a table, under each column's tick and type.

import { el, select } from "./dom.js";

const TYPES = { numeric: "Number", categorical: "Category", datetime: "Date" };

export const typeOf = (column, choices) => choices.types.get(column.name) ?? column.type;

/** The part that keeps a column from being a feature, if it has one. */
export const roleOf = (name, choices) =>
  ["target", "group", "weight", "exposure"].find((role) => choices[role] === name);

export const isUsed = (name, choices) =>
  !roleOf(name, choices) && (choices.features?.has(name) ?? true);

/** `mark()` brings it up to date with `choices`. */
export function columnsTable({ columns, rows }, choices) {
  const heads = columns.map((column) => {
    const { name } = column;
    const box = el("input", { type: "checkbox", "aria-label": `Use ${name}` });
    // Nothing makes dates of what does not read as dates.
    const types = Object.entries(TYPES).filter(([t]) => t !== "datetime" || t === column.type);
    const type = select(types, typeOf(column, choices), { "aria-label": `Type of ${name}` });
    const role = el("small");
    box.addEventListener("change", () => {
      choices.features ??= new Set(columns.map((each) => each.name));
      choices.features[box.checked ? "add" : "delete"](name);
      mark();
    });
    type.addEventListener("change", () => {
      choices.types.set(name, type.value);
      mark();
    });
    const cell = el("th", { scope: "col" }, el("label", {}, box, name), type, role);
    return { cell, box, type, role };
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
      const { cell, box, type, role } = heads[j];
      const part = roleOf(column.name, choices);
      box.checked = isUsed(column.name, choices);
      box.disabled = type.hidden = Boolean(part);
      role.hidden = !part;
      role.textContent = part ?? "";
      const state = part ? "target" : box.checked ? "" : "unused";
      for (const each of [cell, ...body.map((row) => row.cells[j])])
        each.className = `${typeOf(column, choices)} ${state}`;
    });
  }

  mark();
  const top = el(
    "tr",
    {},
    heads.map((head) => head.cell),
  );
  const table = el("table", {}, el("thead", {}, top), el("tbody", {}, body));
  const frame = { class: "preview", tabindex: 0, role: "region", "aria-label": "The first rows" };
  return { element: el("div", frame, table), mark };
}
