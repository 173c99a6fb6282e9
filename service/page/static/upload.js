// From a file to the form that trains on it.

import { getFile, postFile } from "./api.js";
import { card, el, field, latestOnly, muted, problem, show } from "./dom.js";
import { freshChoices, remember, stemOf, takeDraft } from "./drafts.js";
import { filePicker, transferBar } from "./picker.js";
import { setupForm } from "./setup.js";

const ANOTHER_TABLE = "This table lacks a column that the model needs. Is it the right file?";

function importForm(file, suggested, signal) {
  const name = el("input", { value: suggested.replace(/-\d+$/, ""), required: true, maxlength: 100 });
  const outcome = el("div");
  async function onsubmit(event) {
    event.preventDefault();
    const options = { signal, onProgress: transferBar(outcome, "Checking the model…") };
    try {
      const path = `models/import?${new URLSearchParams({ name: name.value.trim() })}`;
      location.hash = `#/models/${(await postFile(path, file, {}, options)).id}`;
    } catch (error) {
      show(outcome, problem(error));
    }
  }
  const named = field("Model name", name, "A name that is in use gets a new version");
  const button = el("button", { class: "primary" }, "Import");
  return el("form", { class: "stack", onsubmit }, el("div", { class: "fields wide" }, named), outcome, button);
}

export function uploadCard(signal) {
  const picker = filePicker("Table file", "Choose a file, or drop it here", read);
  const [status, setup] = [el("div"), el("div")];
  const latest = latestOnly();
  const draft = takeDraft();
  let start = draft?.start;
  // What was picked outlasts a change of options, but not of file.
  let choices;
  let sampleFile;

  async function trySample() {
    try {
      sampleFile = new File([(await getFile("page/flats.csv")).file], "flats.csv");
      picker.take(sampleFile);
    } catch (error) {
      show(status, problem(error));
    }
  }
  const sample = el(
    "div",
    { class: "actions" },
    el("button", { onclick: trySample }, "Try a sample table"),
    muted("The rents of 600 made-up flats. You can also choose an exported .boulevard model."),
  );

  function read(isNewFile) {
    const { file, offerOptions } = picker;
    const reading = picker.reading();
    const asked = start;
    start = false;
    // A name is shorter than an id, so that a file named by a UUID does not look like one.
    if (isNewFile)
      choices = structuredClone(draft?.choices) ?? freshChoices(stemOf(file).slice(0, 35));

    if (isNewFile && file === sampleFile) choices.target = "rent";
    sample.hidden = true;

    async function train(fields, onProgress) {
      const model = await postFile("models", file, { ...reading, ...fields }, { onProgress });
      remember(model, { file, reading, choices });
      if (!signal.aborted) location.hash = `#/models/${model.id}`;
    }

    show(setup);
    if (file.name.endsWith(".boulevard")) return show(status, importForm(file, choices.name, signal));
    const onProgress = transferBar(status, "Reading the file…");
    latest(
      postFile("tables/preview", file, reading, { onProgress }),
      (preview) => {
        const has = (name) => !name || preview.columns.some((column) => column.name === name);
        const fits = ["target", "group", "time", "weight"].every((role) => has(choices[role])) && choices.series.every(has);
        const form = setupForm(preview, choices, { train, onError: offerOptions });
        show(status, asked && !fits && problem({ message: ANOTHER_TABLE }));
        show(setup, form);
        if (asked && fits && !signal.aborted) form.requestSubmit();
      },
      (error) => {
        show(status, problem(error));
        offerOptions(error);
      },
    );
  }

  const title = draft ? `Train a new version of ${draft.choices.name}` : "Train a model";
  if (draft?.file) picker.take(draft.file, draft.reading);
  return card(title, null, picker.elements, !draft && sample, status, setup);
}
