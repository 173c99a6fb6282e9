// A finished model: its accuracy and warnings, with its charts and its form.

import { get, modelPath } from "./api.js";
import { checkCards } from "./checks.js";
import { el, muted, problem, show, warnings } from "./dom.js";
import { effectsCard } from "./effects.js";
import { count, figure, moment, percent, precise } from "./format.js";
import { predictCard } from "./predict.js";

export function heading(model) {
  const { classes, target } = model;
  const what = classes
    ? ["whether ", el("b", {}, target), ` is ${classes[1]}`]
    : el("b", {}, target);
  const from = ` from ${count(model.features.length, "feature")}`;
  const time = el("time", { datetime: model.created_at }, moment(model.created_at));
  const version = el("span", { class: "badge" }, `version ${model.version}`);
  return el(
    "header",
    { class: "title" },
    el("h1", {}, model.name, " ", version),
    muted("Predicts ", what, `${from} · ${count(model.n_rows, "row")} · `, time),
  );
}

function accuracy({ metrics, classes }) {
  const tiles = classes
    ? [
        ["Accuracy", percent(metrics.accuracy, 1), "Held-out rows given the right class"],
        ["Brier score", figure(metrics.rmse ** 2), "0 is perfect; a coin scores 0.25"],
        ["Log loss", figure(metrics.log_loss), "0 is perfect; a coin scores 0.693"],
      ]
    : [
        ["R²", precise(metrics.r2, 0.001), "Held-out variance explained"],
        ["MAE", figure(metrics.mae), "Average miss on held-out rows"],
        ["RMSE", figure(metrics.rmse), "Weighs large misses more"],
      ];
  const tile = ([name, value, meaning]) =>
    el("div", {}, el("dt", {}, name), el("dd", {}, value), el("dd", { class: "muted" }, meaning));
  return el("dl", { class: "card tiles", "aria-label": "Accuracy" }, tiles.map(tile));
}

async function drawCharts(place, model, signal) {
  try {
    const diagnostics = await get(`${modelPath(model.id)}/diagnostics`, signal);
    show(
      place,
      el("div", { class: "pair" }, checkCards(model, diagnostics)),
      effectsCard(model, signal),
    );
  } catch (error) {
    const hidden =
      "This key may only predict, so the charts and warnings, which show training data, are hidden.";
    show(place, error.code === "forbidden" ? warnings([hidden], "note") : problem(error));
  }
}

export function modelView(model, signal) {
  if (model.status !== "ready") {
    const failed = model.status === "failed";
    const message = failed ? `The training failed. ${model.error}` : "The training was cancelled.";
    const outcome = failed ? problem({ message }) : warnings([message], "note");
    const back = el("a", { href: "#/" }, "Train another model");
    return el("div", { class: "stack narrow" }, heading(model), outcome, back);
  }
  const charts = el("div", { class: "stack charts" }, muted("Loading the charts…"));
  drawCharts(charts, model, signal);
  const summary = el("div", { class: "stack" }, accuracy(model), warnings(model.warnings));
  const body = el("div", { class: "model" }, summary, predictCard(model), charts);
  return el("div", { class: "stack" }, heading(model), body);
}
