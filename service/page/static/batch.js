// New rows up, and the same rows down with their estimates.

import { modelPath, postFile } from "./api.js";
import { card, el, field, fold, muted, numberBox, problem, show, warnings } from "./dom.js";
import { stemOf } from "./drafts.js";
import { filePicker, transferBar } from "./picker.js";
import { askedOf, hasDistribution, levelChoice } from "./result.js";
import { saver } from "./saving.js";
import { totalsPanel } from "./totals.js";

const PERCENT = String.raw`\d{1,2}(\.\d+)?%?`;

/** `adapting()` says whether the intervals should be corrected by the outcomes. */
export function batchCard(model, adapting, signal) {
  const picker = filePicker("File of new rows", "Choose a file of new rows", () => {
    running?.abort();
    form.hidden = false;
    totals.element.hidden = true;
    show(outcome);
  });
  const outcome = el("div", { class: "stack" });
  const level = levelChoice();
  const threshold = numberBox();
  const percentiles = el("input", { pattern: String.raw`\s*(${PERCENT}([,;\s]+|$))*` });
  const [save, totals] = [saver(signal), totalsPanel(model, picker, level, signal)];
  let running;

  const fields = (format) => ({
    ...picker.reading(),
    format,
    level: level.value,
    intervals: askedOf(model),
    thresholds: threshold.value && [+threshold.value],
    quantiles: percentiles.value.match(/[\d.]+/g)?.map((each) => +(each / 100).toPrecision(12)),
    adapt: adapting() || null,
    flags: true,
  });

  async function onsubmit(event) {
    event.preventDefault();
    running?.abort();
    const mine = (running = new AbortController());
    const format = event.submitter.value;
    const onProgress = transferBar(outcome, "Predicting…", () => {
      mine.abort();
      show(outcome);
    });
    try {
      const path = `${modelPath(model.id)}/spreadsheet`;
      const options = { onProgress, signal: mine.signal, wantsFile: true };
      const found = await postFile(path, picker.file, fields(format), options);
      const name = `${stemOf(picker.file) || "rows"}-estimates.${format}`;
      show(outcome, save(found.file, name), warnings(found.warnings));
      totals.refresh(found.warnings);
    } catch (error) {
      if (mine.signal.aborted) return;
      show(outcome, problem(error));
      picker.offerOptions(error);
    }
  }

  signal.addEventListener("abort", () => running?.abort());
  const extras = hasDistribution(model) && [
    field("Add the chance of more than", threshold, `A value of ${model.target}`),
    field("Add percentiles", percentiles, "90 is enough 9 times in 10"),
  ];
  const form = el(
    "form",
    { class: "stack", hidden: true, onsubmit },
    fold(
      "Columns to add",
      el("div", { class: "fields" }, field("Intervals' level", level), extras),
    ),
    el(
      "div",
      { class: "actions" },
      el("button", { class: "primary", value: "xlsx" }, "Download Excel"),
      el("button", { value: "csv" }, "Download CSV"),
      el("button", { type: "button", onclick: () => totals.refresh([]) }, "Total"),
    ),
    muted("Excel reads 007 in a CSV as 7. The workbook keeps such text."),
  );
  const lead = "You get its rows back with estimates, intervals and flags for doubtful rows.";
  const section = card("Predict a file", lead, picker.elements, form, outcome, totals.element);
  section.classList.add("compact");
  return section;
}
