// The form that predicts one row.

import { modelPath, post } from "./api.js";
import { card, el, field, latestOnly, problem, select, show, warnings } from "./dom.js";
import { percent } from "./format.js";
import { intervalsOf, result } from "./result.js";

const LEVELS = ["0.5", "0.8", "0.9", "0.95", "0.99"].map((level) => [level, percent(+level)]);

// Without separators of thousands, as it would be typed.
const plain = (value) =>
  typeof value === "number" ? String(+value.toPrecision(12)) : (value ?? "");

function control(feature, position) {
  const { categories, typical, minimum, maximum } = feature;
  if (categories && categories.length === feature.n_categories) {
    const choices = [...categories.map((label) => [label, label]), ["", "(unknown)"]];
    return { input: select(choices, typical ?? "") };
  }
  const list = categories && `categories-${position}`;
  const input = el("input", {
    value: plain(typical),
    placeholder: "unknown",
    autocomplete: "off",
    // A phone's keypad for decimals has no minus sign.
    inputmode: typeof minimum === "number" && minimum >= 0 && "decimal",
    list,
    class: (plain(typical).length > 7 || feature.name.length > 11) && "long",
  });
  const short = (end) =>
    typeof end === "number" && Math.abs(end) < 1e4 ? +end.toPrecision(5) : end;
  return {
    input,
    hint: minimum == null ? null : `${plain(short(minimum))} to ${plain(short(maximum))}`,
    extra:
      list &&
      el(
        "datalist",
        { id: list },
        categories.map((value) => el("option", { value })),
      ),
  };
}

export function predictCard(model) {
  const controls = model.features.map(control);
  const level = select(LEVELS, "0.95");
  const answer = el("div", { class: "stack answer", "aria-live": "polite" });
  const latest = latestOnly();

  // Cells go as typed, and the server reads them as it reads a file's.
  const request = () => ({
    data: {
      columns: model.features.map((feature) => feature.name),
      data: [controls.map(({ input }) => input.value.trim() || null)],
    },
    level: +level.value,
    intervals: intervalsOf(model),
  });
  // An answer is dimmed while the form says something else than it was asked.
  let answered;
  const dim = () => answer.classList.toggle("stale", JSON.stringify(request()) !== answered);

  function predict() {
    const asked = request();
    const settle = (...content) => {
      answered = JSON.stringify(asked);
      show(answer, content);
      dim();
    };
    latest(
      post(`${modelPath(model.id)}/predict`, asked),
      (found) => settle(warnings(found.warnings), result(model, found.predictions[0], found.level)),
      (error) => settle(problem(error)),
    );
  }

  const fields = controls.map(({ input, hint, extra }, j) => [
    field(model.features[j].name, input, hint),
    extra,
  ]);
  const onsubmit = (event) => {
    event.preventDefault();
    predict();
  };
  const form = el(
    "form",
    { class: "stack", onsubmit, onchange: predict, oninput: dim },
    el("div", { class: "fields" }, fields),
    el(
      "div",
      { class: "actions" },
      el("button", { class: "primary" }, "Predict"),
      field("Level", level),
    ),
  );
  // A predict-only key is not shown the typical values.
  const filled = controls.some(({ input }) => input.value);
  if (filled) predict();
  const lead = `${filled ? "Typical values are filled in. " : ""}Any may be left empty.`;
  const section = card("Predict a row", lead, form, answer);
  section.classList.add("predict");
  return section;
}
