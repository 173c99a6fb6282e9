// A finished model: how good it is, then its forms and its charts.

import { get, getFile, modelPath, remove } from "./api.js";
import { batchCard } from "./batch.js";
import { checkCards } from "./checks.js";
import { confirmingButton } from "./confirm.js";
import { el, muted, problem, show, warnings } from "./dom.js";
import { choicesOf, draftOf, reopen } from "./drafts.js";
import { effectsCard } from "./effects.js";
import { forecastCard } from "./forecast.js";
import { count, moment } from "./format.js";
import { importanceCard } from "./importance.js";
import { monitorCard } from "./monitor.js";
import { predictCard } from "./predict.js";
import { saver } from "./saving.js";
import { summary } from "./summary.js";
import { badges, versionsCard } from "./versions.js";

const PREDICT_ONLY =
  "This key may only predict, so the charts and warnings, which show training data, are hidden.";

/** A predict-only key is told nothing of the features' values. */
const hasFullAccess = (model) =>
  model.features.some((feature) => (feature.minimum ?? feature.n_categories ?? feature.tags) != null);

export function heading(model, action) {
  const { classes, target } = model;
  const name = el("b", {}, target);
  const what =
    classes?.length === 2
      ? ["whether ", name, ` is ${classes[1]}`]
      : [name, classes && `, one of ${classes.length} classes,`];
  const from = ` from ${count(model.features.length, "feature")}`;
  const time = el("time", { datetime: model.created_at }, moment(model.created_at));
  const version = el("span", { class: "badge" }, `version ${model.version}`);
  return el(
    "header",
    { class: "title" },
    el("h1", {}, model.name, " ", version, " ", el("span", { class: "aliases" }, badges(model))),
    action,
    muted("Predicts ", what, `${from} · ${count(model.n_rows, "row")} · `, time),
  );
}

function actions(model, signal) {
  const again = () => reopen(draftOf(model) ?? { choices: choicesOf(model) });
  const deletion = confirmingButton("Delete", {
    question: `Delete version ${model.version} of ${model.name}?`,
    harm: "Its training data and outcomes go with it, for good. Other versions stay.",
    answer: "Delete for good",
    async act() {
      await remove(modelPath(model.id));
      location.hash = "#/";
    },
  });
  const [save, fault] = [saver(signal), el("div")];
  const download = () =>
    getFile(`${modelPath(model.id)}/export`).then(
      ({ file }) => save(file, `${model.name}-${model.version}.boulevard`),
      (error) => show(fault, problem(error)),
    );
  const exporting = model.status === "ready" && el("button", { onclick: download }, "Export");
  const training = el("button", { onclick: again }, "New version");
  return el("div", { class: "actions" }, training, exporting, deletion, fault);
}

function charts(model, signal) {
  const checks = el("div", { class: "pair" });
  get(`${modelPath(model.id)}/diagnostics`, signal).then(
    (diagnostics) => show(checks, checkCards(model, diagnostics)),
    (error) => show(checks, problem(error)),
  );
  // Its own past is all that such a model goes by, and the forecast shows that.
  if (model.validation?.period && model.features.length === 1 + (model.series?.length ?? 0)) return checks;
  const importance = importanceCard(model, signal);
  return [importance.element, effectsCard(model, importance.order, signal), checks];
}

export function modelView(model, signal) {
  const full = hasFullAccess(model);
  const top = heading(model, full && actions(model, signal));
  if (model.status !== "ready") {
    const failed = model.status === "failed";
    const message = failed ? `The training failed. ${model.error}` : "The training was cancelled.";
    const outcome = failed ? problem({ message }) : warnings([message], "note");
    const back = el("a", { href: "#/" }, "Train another model");
    return el("div", { class: "stack narrow" }, top, outcome, back);
  }
  const monitor = monitorCard(model, full, () => row.refresh(), signal);
  const row = predictCard(model, full, monitor.adapting, signal);
  const retitle = (now) => show(top.querySelector(".aliases"), badges(now));
  const versions = versionsCard(model, full, retitle, signal);
  const forecast = full && model.validation?.period && forecastCard(model, signal);
  const body = el(
    "div",
    { class: "model" },
    el("div", { class: "stack" }, monitor.alarm, summary(model, full), forecast),
    el("div", { class: "stack forms" }, batchCard(model, monitor.adapting, signal), row.element),
    el(
      "div",
      { class: "stack" },
      versions,
      full ? charts(model, signal) : warnings([PREDICT_ONLY], "note"),
      monitor.element,
    ),
  );
  return el("div", { class: "stack" }, top, body);
}
