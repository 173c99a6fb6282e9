// One series' history, and its forecast with a band.

import { get, modelPath, post } from "./api.js";
import { area, chart, dot, extent, LETTER, line } from "./chart.js";
import { card, el, field, latestOnly, muted, problem, select, show, warnings } from "./dom.js";
import { count, figure, percent } from "./format.js";
import { levelChoice } from "./result.js";
import { saver } from "./saving.js";
import { asWritten } from "./verdict.js";

const HEIGHT = 260;
const HORIZONS_SHOWN = 6;

// A time with no offset is drawn as it is written, whatever the reader's zone.
const placeOf = (time) =>
  typeof time === "number" ? time : Date.parse(/T[\d:.]+$/.test(time) ? `${time}Z` : time);

function picture(model, history, predictions, level) {
  const coming = history.next_rows.map((row) => row[model.time]);
  const shown = Math.max(HORIZONS_SHOWN * coming.length, 60);
  const [past, values] = [history.times, history.values].map((each) => each.slice(-shown));
  const times = [...past, ...coming];
  const ends = predictions.map(({ prediction_interval: { lower, upper } }) => [lower, upper]);
  const letters = { year: 4, quarter: 7, month: 7, week: 10, day: 10 }[history.period] ?? 16;
  const label = (time) => String(time).slice(0, letters).replace("T", " ");
  const ticks = (width) => {
    const step = Math.ceil(times.length / (width / (LETTER * label(times[0]).length + 30)));
    const chosen = times.filter((_, i) => (times.length - 1 - i) % step === 0);
    return chosen.map((time) => [placeOf(time), label(time)]);
  };
  const tip = (i) =>
    `${label(coming[i])}: ${figure(predictions[i].estimate)}, ` +
    `between ${ends[i].map(figure).join(" and ")}`;
  return chart({
    height: HEIGHT,
    description: `${model.target} so far, and its forecast with a ${percent(level)} band. ${tip(0)}`,
    x: { range: extent(times.map(placeOf), 0.01), ticks },
    y: { range: extent([...values, ...ends.flat()]) },
    marks: (x, y) => {
      const known = past.map((time, i) => [x(placeOf(time)), y(values[i])]);
      const along = (value) => coming.map((time, i) => [x(placeOf(time)), y(value(i))]);
      const [lower, upper] = [0, 1].map((end) => along((i) => ends[i][end]));
      const middle = along((i) => predictions[i].estimate);
      return [
        area([known.at(-1), ...lower, ...upper.reverse()], "band"),
        line(known, "mark"),
        line([known.at(-1), ...middle], "curve"),
        middle.length <= 60 && middle.map((point, i) => dot(point, 2.5, "point", tip(i))),
      ];
    },
  });
}

function keyControl(feature, chosen) {
  const { name, categories, n_categories: all } = feature;
  if (categories.length === all) return select(categories.map((each) => [each, asWritten(feature, each)]), chosen);
  return el("input", { value: chosen, autocomplete: "off", "aria-label": name });
}

export function forecastCard(model, signal) {
  const keys = (model.series ?? []).map((name) => model.features.find((f) => f.name === name));
  const named = [model.time, ...(model.series ?? [])];
  const others = model.features.map(({ name }) => name).filter((name) => !named.includes(name));
  const [level, latest, path] = [levelChoice(), latestOnly(), modelPath(model.id)];
  const form = el("form", { class: "fields", onchange: load });
  const plot = el("div", { class: "stack prediction" }, muted("Working this out…"));
  let controls;
  form.addEventListener("submit", (event) => event.preventDefault());

  async function ask() {
    const labels = (controls ?? []).map((control) => ["series", control.value]);
    const query = new URLSearchParams([["periods", 1000], ...labels]);
    const history = await get(`${path}/history?${query}`, signal);
    const asked = { data: history.next_rows, level: +level.value, intervals: ["prediction"] };
    const sum = post(`${path}/total`, { data: asked.data, level: asked.level });
    return Promise.all([history, post(`${path}/predict`, asked), sum]);
  }

  function draw([history, found, { total }]) {
    if (!controls) {
      controls = keys.map((key) => keyControl(key, history.series[key.name] ?? ""));
      show(form, controls.map((control, j) => field(keys[j].name, control)), field("Band", level));
    }
    const held = others.length ? ` It keeps ${others.join(", ")} as in the series' last row.` : "";
    const unit = model.exposure ? ` All is for one unit of ${model.exposure}.` : "";
    show(
      plot,
      picture(model, history, found.predictions, found.level),
      muted(
        `The next ${count(history.next_rows.length, history.period)}. Each should turn out inside ` +
          `the band ${percent(found.level)} of the time.${held}${unit}`,
      ),
      !model.exposure &&
        el(
          "p",
          {},
          "Together they should come to ",
          el("b", {}, figure(total.estimate)),
          `, or between ${Object.values(total.prediction_interval).map(figure).join(" and ")}.`,
        ),
      warnings(found.warnings),
    );
  }

  function load() {
    latest(ask(), draw, (error) => signal.aborted || show(plot, problem(error)));
  }

  async function download() {
    try {
      const asked = { level: +level.value, intervals: ["prediction"], flags: true };
      const options = { headers: { Accept: "text/csv" }, wantsFile: true };
      const found = await post(`${path}/forecast`, asked, options);
      show(saved, save(found.file, `${model.name}-forecast.csv`), warnings(found.warnings));
    } catch (error) {
      show(saved, problem(error));
    }
  }

  const [saved, save] = [el("div", { class: "stack" }), saver(signal)];
  const every = keys.length ? "every series' forecast" : "the forecast";
  const button = others.length || model.exposure
    ? muted("For other values, or for every series, choose a file of the rows to come.")
    : el("button", { onclick: download }, `Download ${every}`);
  load();
  return card("Forecast", null, form, plot, button, saved);
}
