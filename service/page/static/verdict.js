// How good a model is beside its baseline, and what it was checked on.

import { chance, count, figure, percent } from "./format.js";

// The server's warnings of a column that gives the target away, and of a model that is no use.
const LEAK = /ask whether you will know it|seem more accurate than it is/i;
const USELESS = /beat its baseline|that forecasts as well|^Do not rely on this model/;
const UNITS = /^(year|quarter|month|week|day|hour|minute)s?$/i;

// Huber's loss is there to ignore wild values, which would decide an RMSE.
const keyOf = ({ classes, params }) => (classes ? "log_loss" : params.loss === "huber" ? "mae" : "rmse");
const DAYS = { week: 7, month: 30.44, quarter: 91.31, year: 365.25 };

function beatsBaseline(model) {
  const { metrics, baseline, warnings } = model;
  const lower = baseline ? metrics[keyOf(model)] < baseline.metrics[keyOf(model)] : metrics.r2 > 0;
  return lower && !warnings.some((text) => USELESS.test(text));
}

const mayLeak = ({ warnings }) => warnings.some((text) => LEAK.test(text));

/** Whether its figures should not be shown as good news. */
export const isDoubted = (model) =>
  !beatsBaseline(model) ||
  mayLeak(model) ||
  (!model.classes && model.metrics.r2 <= 0) ||
  model.validation?.suspects.length > 0;

/** One sentence, or null for a model of an earlier release, which has no baseline. */
export function verdictOf(model) {
  const { metrics, baseline, classes } = model;
  if (!baseline) return null;
  const [own, theirs] = [metrics, baseline.metrics].map((each) => each[keyOf(model)]);
  const measure = classes ? "log loss" : keyOf(model).toUpperCase();
  let figures = `its ${measure} on new rows is ${figure(own)}, against ${figure(theirs)}`;
  if (classes) {
    const [right, theirsRight] = [metrics, baseline.metrics].map((each) => percent(each.accuracy, 1));
    figures += `, and it is right for ${right} of them, against ${theirsRight}`;
  }
  const rival = `simply using ${baseline.name}`;
  if (!beatsBaseline(model)) return `This model is no clear gain over ${rival}: ${figures}.`;
  const share = chance(1 - own / theirs);
  const caution = mayLeak(model) ? " That may be too good to be true: see the warning below." : "";
  return `This model has ${share} less error than ${rival}: ${figures}.${caution}`;
}

/** Its horizon, with the unit. */
export function reachOf({ time, validation: { horizon, period } }) {
  const { length, unit } = horizon;
  if (unit && length < 2) return count(+(24 * length).toPrecision(2), "hour");
  if (unit && DAYS[period]) return count(+(length / DAYS[period]).toPrecision(2), period);
  if (unit) return count(Math.round(length), "day");
  const name = period && period !== "period" ? period : time.match(UNITS)?.[1].toLowerCase();
  const size = +length.toPrecision(3);
  return name ? count(size, name) : `${count(size, "unit")} of ${time}`;
}

/** A category as the table had it: no and yes, where the server says false and true. */
export const asWritten = (feature, label) =>
  feature?.written?.[["false", "true"].indexOf(label)] ?? label;
