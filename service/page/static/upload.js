// From a file to the form that trains on it.

import { postFile } from "./api.js";
import { card, el, latestOnly, problem, show } from "./dom.js";
import { freshChoices, remember, stemOf, takeDraft } from "./drafts.js";
import { filePicker, transferBar } from "./picker.js";
import { setupForm } from "./setup.js";

const ANOTHER_TABLE = "This table lacks a column that the model needs. Is it the right file?";

export function uploadCard(signal) {
  const picker = filePicker("Table file", "Choose a file, or drop it here", read);
  const [status, setup] = [el("div"), el("div")];
  const latest = latestOnly();
  const draft = takeDraft();
  let start = draft?.start;
  // What was picked outlasts a change of options, but not of file.
  let choices;

  function read(isNewFile) {
    const { file, offerOptions } = picker;
    const reading = picker.reading();
    const asked = start;
    start = false;
    // A name is shorter than an id, so that a file named by a UUID does not look like one.
    if (isNewFile)
      choices = structuredClone(draft?.choices) ?? freshChoices(stemOf(file).slice(0, 35));

    async function train(fields, onProgress) {
      const model = await postFile("models", file, { ...reading, ...fields }, { onProgress });
      remember(model, { file, reading, choices });
      if (!signal.aborted) location.hash = `#/models/${model.id}`;
    }

    show(setup);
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
  return card(title, null, picker.elements, status, setup);
}
