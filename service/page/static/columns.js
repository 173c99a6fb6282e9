// A table's columns, one under another, each with its tick, its type and a summary.

import { el, muted, select, show } from "./dom.js";

const TYPES = { numeric: "Number", categorical: "Category", datetime: "Date" };
const SEARCHED_FROM = 9;

export const typeOf = (column, choices) => choices.types.get(column.name) ?? column.type;

/** The part that keeps a column from being a feature, if it has one. */
export const roleOf = (name, choices) =>
  ["target", "group", "weight", "exposure"].find((role) => choices[role] === name);

export const isUsed = (name, choices) =>
  !roleOf(name, choices) && (choices.features?.has(name) ?? true);

function line(column, choices, onTick) {
  const { name } = column;
  const box = el("input", { type: "checkbox", "aria-label": `Use ${name}` });
  // Nothing makes dates of what does not read as dates.
  const types = Object.entries(TYPES).filter(([t]) => t !== "datetime" || t === column.type);
  const type = select(types, typeOf(column, choices), { "aria-label": `Type of ${name}` });
  const role = el("small");
  box.addEventListener("change", () => onTick([name], box.checked));
  type.addEventListener("change", () => choices.types.set(name, type.value));
  const label = el("th", { scope: "row" }, el("label", { class: "tick" }, box, name));
  const cells = [el("td", {}, type, role), el("td", { class: "muted" }, column.summary)];
  return { name, box, type, role, row: el("tr", {}, label, cells) };
}

/** `mark()` brings it up to date with `choices`. */
export function columnsTable({ columns }, choices) {
  const lines = columns.map((column) => line(column, choices, tick));
  const search = el("input", { type: "search", placeholder: "Find", "aria-label": "Find a column" });
  const tally = el("span", { class: "muted", role: "status" });
  const visible = () => lines.filter(({ row }) => !row.hidden);
  // Tab stops at one line only, and the arrow keys move between them.
  let current;

  function tick(names, used) {
    choices.features ??= new Set(columns.map(({ name }) => name));
    for (const name of names) choices.features[used ? "add" : "delete"](name);
    mark();
  }

  function mark() {
    const wanted = search.value.trim().toLowerCase();
    for (const { name, box, type, role, row } of lines) {
      const part = roleOf(name, choices);
      box.checked = isUsed(name, choices);
      box.disabled = type.hidden = Boolean(part);
      role.textContent = part ?? "";
      row.className = part ? "target" : box.checked ? "" : "unused";
      row.hidden = !name.toLowerCase().includes(wanted);
    }
    const open = visible().filter(({ box }) => !box.disabled);
    if (!open.includes(current)) [current] = open;
    for (const each of lines) each.box.tabIndex = each.type.tabIndex = each === current ? 0 : -1;
    const text = `${lines.filter(({ box }) => box.checked).length} of ${lines.length} used`;
    if (tally.textContent !== text) show(tally, text);
  }

  function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step || event.target.type !== "checkbox") return;
    event.preventDefault();
    const open = visible().filter(({ box }) => !box.disabled);
    current = open[open.findIndex(({ box }) => box === event.target) + step] ?? current;
    mark();
    current.box.focus();
  }

  search.addEventListener("input", mark);
  search.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  search.hidden = columns.length < SEARCHED_FROM;
  const all = (label, used) => {
    const onclick = () => tick(visible().map(({ name }) => name), used);
    return el("button", { type: "button", onclick }, label);
  };
  mark();
  const table = el("table", { onkeydown }, el("tbody", {}, lines.map(({ row }) => row)));
  const element = el(
    "div",
    { class: "columns", role: "group", "aria-label": "Columns to predict from" },
    el("h3", {}, "Columns to predict from"),
    muted(
      "Untick any that will not be known when you predict, and check the types. " +
        "The arrow keys move down the list.",
    ),
    el("div", { class: "actions" }, search, all("All", true), all("None", false), tally),
    el("div", { class: "preview" }, table),
  );
  return { element, mark };
}
