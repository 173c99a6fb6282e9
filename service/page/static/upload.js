// Choosing a file, and saying how to read it.

import { postFile } from "./api.js";
import { card, el, field, latestOnly, muted, problem, select, show } from "./dom.js";
import { setupForm } from "./setup.js";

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
const TYPED = ["sheet", "skip_rows", "encoding"];

function optionField([name, [label, detail]]) {
  const control = TYPED.includes(name)
    ? el("input", { name, placeholder: "Automatic", ...detail })
    : select([["", "Automatic"], ...Object.entries(detail)], "", { name });
  return field(label, control);
}

export function uploadCard(signal) {
  const input = el("input", { type: "file", "aria-label": "Table file" });
  const prompt = el("strong", {}, "Choose a file, or drop it here");
  const hint = el("span", { class: "muted" }, "CSV, Excel, Parquet or JSON Lines");
  const zone = el("div", { class: "drop" }, prompt, hint, input);
  const options = el("form", { class: "fields" }, Object.entries(OPTIONS).map(optionField));
  const details = el("details", { hidden: true }, el("summary", {}, "Reading options"), options);
  const status = el("div", { role: "status" });
  const setup = el("div");
  const latest = latestOnly();
  // What was picked outlasts a change of options, but not of file.
  let file, choices;

  function read() {
    const reading = Object.fromEntries(new FormData(options));
    const send = (path, fields) => postFile(path, file, { ...reading, ...fields });
    const onError = (error) => {
      details.open ||= Object.keys(OPTIONS).some((name) => error.message.includes(name));
    };
    show(status, muted("Reading the file…"));
    show(setup);
    latest(
      send("tables/preview", {}),
      (preview) => {
        show(status);
        show(setup, setupForm(preview, choices, { send, onError, signal }));
      },
      (error) => {
        show(status, problem(error));
        onError(error);
      },
    );
  }

  input.addEventListener("change", () => {
    if (!input.files.length) return;
    [file] = input.files;
    input.value = ""; // so that the same file, once corrected, can be chosen again
    // Shorter than an id, so that a file named by a UUID does not look like one.
    const stem = file.name.split(".")[0].replace(/[^\p{L}\p{N}_-]+/gu, "-");
    choices = { name: stem.replace(/^-+|-+$/g, "").slice(0, 35), target: "", unused: new Set() };
    show(prompt, file.name);
    show(hint, "Choose another file");
    zone.classList.add("filled");
    details.hidden = false;
    options.reset();
    read();
  });
  for (const name of ["dragenter", "dragleave", "drop"]) {
    input.addEventListener(name, () => zone.classList.toggle("over", name === "dragenter"));
  }
  options.addEventListener("change", read);
  options.addEventListener("submit", (event) => event.preventDefault());
  return card("Train a model", null, zone, details, status, setup);
}
