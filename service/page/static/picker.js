// Choosing a file, saying how to read it, and watching it go to the server.

import { el, field, select, show } from "./dom.js";
import { percent } from "./format.js";

// For each of the reader's options: its label, and its choices or the attributes of its box.
const OPTIONS = {
  sheet: ["Sheet", {}],
  header: ["First row", { true: "Column names", false: "Values" }],
  skip_rows: ["Lines above the table", { inputmode: "numeric" }],
  delimiter: [
    "Delimiter",
    { comma: "Comma", semicolon: "Semicolon", tab: "Tab", pipe: "Pipe", space: "Spaces" },
  ],
  decimal: ["Decimal mark", { ".": "Point: 1.5", ",": "Comma: 1,5" }],
  date_order: ["Date order", { dmy: "Day first", mdy: "Month first", ymd: "Year first" }],
  encoding: ["Encoding", {}],
};
const FORMATS = "CSV, Excel, Parquet or JSON Lines";
const TYPED = ["sheet", "skip_rows", "encoding"];

function optionField([name, [label, detail]]) {
  const control = TYPED.includes(name)
    ? el("input", { name, placeholder: "Automatic", ...detail })
    : select([["", "Automatic"], ...Object.entries(detail)], "", { name });
  return field(label, control);
}

/** Calls `onFile(file)` for each choice, even of the same file, which may have been corrected. */
export function fileInput(attributes, onFile) {
  const input = el("input", { type: "file", ...attributes });
  input.addEventListener("change", () => {
    const [file] = input.files;
    input.value = "";
    if (file) onFile(file);
  });
  return input;
}

/** A drop zone with the reading options. `onChange(isNewFile)` follows a change of either. */
export function filePicker(label, invitation, onChange) {
  const input = fileInput({ "aria-label": label }, (file) => picker.take(file));
  const prompt = el("strong", {}, invitation);
  const hint = el("span", { class: "muted" }, FORMATS);
  const zone = el("div", { class: "drop" }, prompt, hint, input);
  const options = el("form", { class: "fields" });
  const details = el("details", { hidden: true }, el("summary", {}, "Reading options"), options);

  const picker = {
    elements: [zone, details],
    file: null,
    reading: () => Object.fromEntries(new FormData(options)),
    take(file, reading = {}) {
      picker.file = file;
      show(prompt, file.name);
      show(hint, "Choose another file");
      zone.classList.add("filled");
      details.hidden = false;
      show(options, Object.entries(OPTIONS).map(optionField));
      for (const [name, value] of Object.entries(reading)) options.elements[name].value = value;
      onChange(true);
    },
    clear() {
      show(prompt, invitation);
      show(hint, FORMATS);
      zone.classList.remove("filled");
      details.hidden = true;
    },
    /** Unfolds the options if a refusal names one. */
    offerOptions(error) {
      details.open ||= Object.keys(OPTIONS).some((name) => error.message.includes(name));
    },
  };
  for (const name of ["dragenter", "dragleave", "drop"]) {
    input.addEventListener(name, () => zone.classList.toggle("over", name === "dragenter"));
  }
  options.addEventListener("change", () => onChange(false));
  options.addEventListener("submit", (event) => event.preventDefault());
  return picker;
}

/** Draws a transfer's progress in `place`, and returns the `onProgress` that moves it. */
export function transferBar(place, working, onCancel) {
  const stages = { sending: "Uploading", working, receiving: "Downloading" };
  const [words, share] = [el("span", { role: "status" }), el("span", { class: "muted" })];
  const bar = el("progress", { max: 1, "aria-label": "Progress" });
  const cancel = el("button", { class: "link", type: "button", onclick: onCancel }, "Cancel");
  const head = el(
    "div",
    { class: "spread" },
    el("span", {}, words, " ", share),
    onCancel && cancel,
  );
  show(place, el("div", { class: "transfer" }, head, bar));

  function onProgress(stage, done) {
    if (words.textContent !== stages[stage]) show(words, stages[stage]);
    show(share, Number.isFinite(done) && percent(done));
    if (Number.isFinite(done)) bar.value = done;
    else bar.removeAttribute("value");
  }
  onProgress("sending", 0);
  return onProgress;
}
