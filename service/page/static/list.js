// The models on the server, the newest first.

import { get } from "./api.js";
import { card, el, muted, problem, show } from "./dom.js";
import { count, moment, percent, precise, sentence } from "./format.js";
import { isDoubted } from "./verdict.js";
import { badges } from "./versions.js";

const PAGE = 20;

function item(model) {
  const { metrics, status } = model;
  const outcome = !metrics
    ? sentence(status)
    : model.classes
      ? `${percent(metrics.accuracy)} right`
      : `R² ${precise(metrics.r2, 0.01)}`;
  const [suspect] = model.validation?.suspects ?? [];
  // Figures that stand side by side must say if they answer different questions.
  const scheme = { time: ", on later rows", groups: ", on new groups" }[model.validation?.scheme];
  const limit = suspect?.as === "group" ? ", on known groups" : ", within its period";
  const link = el(
    "a",
    { href: `#/models/${model.id}` },
    el("strong", {}, model.name, " ", el("span", { class: "muted" }, `v${model.version}`), " ", badges(model)),
    el(
      "span",
      { class: `badge ${metrics && isDoubted(model) ? "doubted" : status}` },
      outcome,
      scheme,
      suspect && limit,
    ),
    el("span", { class: "muted" }, `Predicts ${model.target} from ${count(model.n_rows, "row")}`),
    el("time", { class: "muted", datetime: model.created_at }, moment(model.created_at)),
  );
  return el("li", {}, link);
}

export function modelList(signal) {
  const list = el("ul", { class: "models" });
  const foot = el("div", { class: "stack" });

  async function load(cursor, { focus = false } = {}) {
    show(foot, muted("Loading…"));
    const again = (label, from) =>
      el("button", { onclick: () => load(from, { focus: true }) }, label);
    try {
      const page = await get(`models?limit=${PAGE}${cursor ? `&cursor=${cursor}` : ""}`, signal);
      const items = page.models.map(item);
      list.append(...items);
      if (focus) items[0]?.firstChild.focus();
      const none = !list.firstChild && muted("None yet. Choose a file above, or try the sample table.");
      show(foot, none, page.next_cursor && again("Show older models", page.next_cursor));
    } catch (error) {
      show(foot, problem(error), again("Try again", cursor));
    }
  }

  load();
  return card("Models", null, list, foot);
}
