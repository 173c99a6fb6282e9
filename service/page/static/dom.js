// Building elements. Strings only ever become text nodes or attribute values, never markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return show(element, children);
}

export const el = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replace an element's content. Lists are flattened; false, null and undefined are left out. */
export function show(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((c) => c !== false && c != null));
  return element;
}

export const muted = (...children) => el("p", { class: "muted" }, children);

export const card = (title, lead, ...children) =>
  el("section", { class: "card" }, el("h2", {}, title), lead && muted(lead), children);

export const fold = (title, ...children) => el("details", {}, el("summary", {}, title), children);

export const numberBox = (attributes) =>
  el("input", { type: "number", step: "any", ...attributes });

let fields = 0;

export function field(label, control, hint) {
  const id = (control.id = `field-${++fields}`);
  if (hint) control.setAttribute("aria-describedby", `${id}-hint`);
  return el(
    "div",
    { class: "field" },
    el("label", { for: id }, label),
    control,
    hint && el("small", { id: `${id}-hint` }, hint),
  );
}

/** `choices` are [value, label] pairs. */
export const select = (choices, chosen, attributes = {}) =>
  el(
    "select",
    attributes,
    choices.map(([value, label]) => el("option", { value, selected: value === chosen }, label)),
  );

/** A table whose first column names each row. It scrolls if it is long or wide. */
export function grid(label, headings, rows) {
  const row = ([name, ...cells]) =>
    el("tr", {}, el("th", { scope: "row" }, name), cells.map((cell) => el("td", {}, cell)));
  const top = el("tr", {}, headings.map((text) => el("th", { scope: "col" }, text)));
  const table = el("table", {}, el("thead", {}, top), el("tbody", {}, rows.map(row)));
  return el("div", { class: "grid-table", tabindex: 0, role: "region", "aria-label": label }, table);
}

// The server's messages put the names of options in backticks.
const prose = (text) =>
  text.split(/`([a-z_]+)`/).map((part, i) => (i % 2 ? el("code", {}, part) : part));

export const warnings = (texts, kind = "warn") =>
  texts.length > 0 &&
  el(
    "ul",
    { class: `notice ${kind}` },
    texts.map((text) => el("li", {}, prose(text))),
  );

/** An error with the cells that it names. */
export function problem(error) {
  const cells = (error.errors ?? []).filter((cell) => cell.row != null);
  const line = ({ row, column, message }) =>
    el("li", {}, `Row ${row}${column ? `, ${column}` : ""}: ${message}`);
  return el(
    "div",
    { class: "notice bad", role: "alert" },
    el("p", {}, prose(error.message)),
    cells.length > 1 && el("ul", {}, cells.map(line)),
  );
}

/** A runner that drops an answer once a later request has begun. */
export function latestOnly() {
  let latest = 0;
  return async (request, onAnswer, onError) => {
    const mine = ++latest;
    try {
      const answer = await request;
      if (mine === latest) onAnswer(answer);
    } catch (error) {
      if (mine === latest) onError(error);
    }
  };
}
