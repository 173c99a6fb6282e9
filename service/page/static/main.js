// Shows the view that the address names: "#/models/REF", or else the home view.

import { get, modelPath } from "./api.js";
import { el, problem, show } from "./dom.js";
import { onKeyChange } from "./key.js";
import { modelList } from "./list.js";
import { modelView } from "./model.js";
import { followTraining } from "./progress.js";
import { uploadCard } from "./upload.js";

const main = document.querySelector("main");
let leaving = new AbortController();

function enter(title, ...content) {
  document.title = title;
  show(main, content);
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
}

function home(signal) {
  const intro = el(
    "header",
    { class: "intro" },
    el("h1", {}, "Estimates with error bars"),
    el("p", {}, "Train a model on a table, and see how far to trust each of its predictions."),
  );
  enter(
    "Boulevard",
    el("div", { class: "stack narrow" }, intro, uploadCard(signal), modelList(signal)),
  );
}

async function open(ref, signal) {
  let model = await get(modelPath(ref), signal);
  const title = `${model.name} · Boulevard`;
  model = await followTraining(model, signal, (view) => enter(title, view));
  enter(title, modelView(model, signal));
}

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const ref = location.hash.match(/^#\/models\/(.+)/)?.[1];
  try {
    await (ref ? open(decodeURIComponent(ref), signal) : home(signal));
  } catch (error) {
    if (signal.aborted) return;
    const actions = el(
      "div",
      { class: "actions" },
      el("button", { onclick: route }, "Try again"),
      el("a", { href: "#/" }, "All models"),
    );
    const heading = el("h1", {}, "This model cannot be shown");
    enter("Boulevard", el("div", { class: "stack narrow" }, heading, problem(error), actions));
  }
}

addEventListener("hashchange", route);
// A file that misses the drop zone would otherwise replace the page.
for (const name of ["dragover", "drop"]) {
  addEventListener(name, (event) => event.target.type === "file" || event.preventDefault());
}
onKeyChange(route);
route();
