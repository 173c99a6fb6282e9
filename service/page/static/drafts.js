// What a model is trained from. The server keeps no file, so training again needs it from here.

const used = new Map();
let waiting = null;

/** The file's name without its endings, in the letters that a model's name may have. */
export const stemOf = (file) =>
  file.name
    .split(".")[0]
    .replace(/[^\p{L}\p{N}_-]+/gu, "-")
    .replace(/^-+|-+$/g, "");

export const freshChoices = (name) => ({
  name,
  target: "",
  loss: "",
  group: "",
  time: "",
  series: [],
  horizon: "",
  weight: "",
  exposure: "",
  /** By column: "1" if the estimate never falls along it, and "-1" if it never rises. */
  monotone: {},
  bounds: ["", ""],
  missing: "",
  /** The columns to predict from, or null for all. */
  features: null,
  /** By column, the type that the user chose. */
  types: new Map(),
});

/** For a model that was not trained in this tab. */
export const choicesOf = (model) => ({
  ...freshChoices(model.name),
  target: model.target,
  // Squared error is nearly always what was chosen, and would stand in the way of an exposure.
  loss: model.classes ? "log_loss" : (model.params.loss ?? "").replace("squared_error", ""),
  group: model.group ?? "",
  time: model.time ?? "",
  series: model.series ?? [],
  horizon: String(model.horizon ?? ""),
  weight: model.weight ?? "",
  exposure: model.exposure ?? "",
  monotone: Object.fromEntries(Object.entries(model.monotone ?? {}).map(([k, v]) => [k, `${v}`])),
  bounds: (model.bounds ?? [null, null]).map((end) => String(end ?? "")),
  missing: (model.missing_values ?? []).join("; "),
  features: new Set(model.features.map((feature) => feature.name)),
  types: new Map(model.features.map((feature) => [feature.name, feature.type])),
});

/** A draft is a `file`, its `reading` options and the `choices`. */
export const remember = (model, draft) => used.set(model.id, draft);

export function draftOf(model) {
  const draft = used.get(model.id);
  return draft && { ...draft, choices: structuredClone(draft.choices) };
}

/** Opens the home view with this draft, which may lack a file. With `start` it trains at once. */
export function reopen(draft) {
  waiting = draft;
  location.hash = "#/";
}

export function takeDraft() {
  const draft = waiting;
  waiting = null;
  return draft;
}
