// How the estimate moves along each feature, all on one scale so that sizes can be compared.

import { get, modelPath } from "./api.js";
import { area, chart, dot, extent, LETTER, line } from "./chart.js";
import { card, el, field, muted, problem, select, show } from "./dom.js";
import { figure, percent, shorten } from "./format.js";
import { asWritten } from "./verdict.js";

// A phone shows them one below another.
const AT_A_TIME = matchMedia("(max-width: 30rem)").matches ? 4 : 12;
const CATEGORIES = 10;
const HEIGHT = 132;

const estimates = (effect) => effect.points.map((point) => point.estimate);
const reach = (effect) => Math.max(...estimates(effect)) - Math.min(...estimates(effect));
const ends = ({ lower, upper }) => [lower, upper];
const within = ([low, high], value) => Math.min(Math.max(value, low), high);
const bounds = (point, range) => ends(point.confidence_interval).map((end) => within(range, end));

/** One very wide band is cut off, or it would flatten every curve. */
function sharedRange(points) {
  const [low, high] = extent(points.map((point) => point.estimate), 0);
  const widths = points.map(({ confidence_interval: { lower, upper } }) => upper - lower);
  const room = Math.max((high - low) / 5, widths.toSorted((a, b) => a - b)[widths.length >> 1]);
  const widest = [low - room, high + room];
  return extent(points.flatMap((point) => bounds(point, widest)));
}

function curve({ type, points }, estimateAxis, description) {
  // Dates come evenly spaced, as text.
  const place = (point, i) => (type === "numeric" ? point.value : i);
  const range = extent(points.map(place), 0);
  const tips = [0, points.length - 1];
  const dated = (i) => (type === "numeric" ? "" : points[i].value.replace("T", " "));
  const sameDay = dated(tips[0]).slice(0, 10) === dated(tips[1]).slice(0, 10);
  const label = (i) => (sameDay && dated(i).slice(11, 16)) || dated(i).slice(0, 10);
  const areYears = range[0] >= 1500 && range[1] <= 2200 && range[1] - range[0] >= 1;
  const ticks = type === "numeric" ? null : () => tips.map((i) => [i, label(i)]);
  return chart({
    height: HEIGHT,
    description,
    x: { range, ticks, ...(areYears && { label: String, whole: true }) },
    y: estimateAxis,
    marks: (x, y) => {
      const along = (value) => points.map((point, i) => [x(place(point, i)), y(value(point))]);
      const edge = (end) => along((point) => bounds(point, estimateAxis.range)[end]);
      const [lower, upper] = [0, 1].map(edge);
      const middle = along((point) => point.estimate);
      return [
        area([...lower, ...upper.reverse()], "band"),
        line(middle, "curve"),
        middle.length === 1 && dot(middle[0], 3, "point"),
      ];
    },
  });
}

function categories({ points }, estimateAxis, description) {
  const sorted = points.toSorted((a, b) => a.estimate - b.estimate);
  const half = CATEGORIES / 2;
  const shown =
    sorted.length > CATEGORIES ? [...sorted.slice(0, half), ...sorted.slice(-half)] : sorted;
  const names = (width) =>
    shown.map((point, i) => [i, shorten(point.value, Math.floor(width / 2.4 / LETTER))]);
  const plot = chart({
    height: Math.max(HEIGHT, 30 + 16 * shown.length),
    description,
    x: estimateAxis,
    y: { range: [-0.6, shown.length - 0.6], ticks: names },
    marks: (x, y) =>
      shown.map((point, i) => [
        line(
          bounds(point, estimateAxis.range).map((end) => [x(end), y(i)]),
          "span",
        ),
        dot([x(point.estimate), y(i)], 3, "point", point.value),
      ]),
  });
  const note = `The ${half} highest and lowest of ${points.length} categories`;
  return [plot, shown.length < points.length && el("small", { class: "muted" }, note)];
}

function figures(effects, model, ranked) {
  if (!effects.length) return [];
  const range = sharedRange(effects.flatMap((effect) => effect.points));
  const axis = { range, label: model.classes ? (value) => percent(value, 1) : undefined };
  return effects
    .toSorted((a, b) => (ranked ? 0 : reach(b) - reach(a)))
    .map((effect) => {
      const [low, high] = extent(estimates(effect), 0).map(figure);
      const description = `Along ${effect.feature}, the estimate lies between ${low} and ${high}`;
      const draw = effect.type === "categorical" ? categories : curve;
      const look = { class: effect.type !== "numeric" && "wordy" };
      return el(
        "figure",
        look,
        el("figcaption", {}, effect.feature),
        draw(effect, axis, description),
      );
    });
}

/** `order` promises the features' names, or null. Until then the widest curves come first. */
export function effectsCard(model, order, signal) {
  const grid = el("div", { class: "effects confidence" });
  const foot = el("div", { class: "stack" });
  const several = model.classes?.length > 2;
  const label = several && select(model.classes.map((each) => [each, each]), model.classes[0]);
  // By feature: its effect, or the error that it gave.
  let found = new Map();
  let [ranked, wanted, busy] = [null, AT_A_TIME, false];
  const names = () =>
    [...new Set([...(ranked ?? []), ...model.features.map(({ name }) => name)])].slice(0, wanted);

  function draw(next) {
    const shown = names().filter((name) => found.has(name));
    const effects = shown.map((name) => found.get(name)).filter(({ points }) => points?.length);
    const faults = shown.filter((name) => !found.get(name).points);
    const left = model.features.length - wanted;
    const more = () => {
      wanted += AT_A_TIME;
      load();
    };
    show(grid, figures(effects, model, ranked));
    show(
      foot,
      faults.map((name) => problem({ message: `${name}: ${found.get(name).message}` })),
      next != null && muted(`Working out ${next}…`),
      next == null && left > 0 && el("button", { onclick: more }, `Show more features (${left} left)`),
    );
  }

  async function fetchOne(name) {
    const query = new URLSearchParams({ points: 30, ...(label && { class: label.value }) });
    const path = `${modelPath(model.id)}/effects/${encodeURIComponent(name)}?${query}`;
    const effect = await get(path, signal);
    const feature = model.features.find((each) => each.name === name);
    for (const point of effect.points) point.value = asWritten(feature, point.value);
    return effect;
  }

  // One request at a time, to leave the server free for predictions.
  async function load() {
    if (busy) return;
    busy = true;
    while (!signal.aborted) {
      const [next, mine] = [names().find((name) => !found.has(name)), found];
      draw(next);
      if (next == null) break;
      mine.set(next, await fetchOne(next).catch((error) => error));
    }
    busy = false;
  }

  if (label)
    label.addEventListener("change", () => {
      found = new Map();
      load();
    });
  order.then((names) => {
    ranked = names;
    load();
  });
  load();
  const lead =
    "The average estimate as one feature changes. At each point, the band holds the true average " +
    "with 95% confidence. It is least sure where rows are few, and an effect need not be a cause.";
  const unit = model.exposure && muted(`For one unit of ${model.exposure}.`);
  return card("Effects", lead, unit, label && field("The probability of", label), grid, foot);
}
