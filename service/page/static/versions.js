// A name's versions and aliases: releasing one, going back, and which of two is better.

import { get, modelPath, post, postFile, put, remove } from "./api.js";
import { card, el, field, fold, grid, muted, problem, select, show, warnings } from "./dom.js";
import { count, figure, moment, percent, precise, sentence } from "./format.js";
import { filePicker, transferBar } from "./picker.js";
import { reachOf } from "./verdict.js";

const MOST = 50;

/** What a model's metrics were measured on. */
export function checkedOn({ time, group, series, weight, validation }) {
  const horizon = validation?.horizon;
  const ahead = horizon && `, ${reachOf({ time, validation })} ahead`;
  return [
    time ? `later rows${series ? " of each series" : ""}${ahead ?? ""}` : !group && "random rows",
    group && `new values of ${group}`,
    weight && `weighted by ${weight}`,
  ]
    .filter(Boolean)
    .join(", ");
}

export const badges = (model) => model.aliases.map((alias) => el("span", { class: "badge ready" }, alias));

function table(model, versions) {
  const ready = versions.filter(({ metrics }) => metrics);
  const differ = new Set(ready.map((each) => `${each.target} ${checkedOn(each)}`)).size > 1;
  const row = (each) => {
    const { metrics, classes } = each;
    const label = `Version ${each.version}`;
    const name = each.id === model.id ? el("b", {}, label) : el("a", { href: `#/models/${each.id}` }, label);
    const score = !metrics
      ? sentence(each.status)
      : classes
        ? `Log loss ${figure(metrics.log_loss)}`
        : `RMSE ${figure(metrics.rmse)}`;
    const how = `${each.target === model.target ? "" : `${each.target}: `}${checkedOn(each)}`;
    return [[name, " ", badges(each)], moment(each.created_at), precise(each.n_rows), score, metrics && how];
  };
  const caution = differ
    ? "These versions were checked in different ways, so their figures cannot be set against each other."
    : "Each figure is from that version's own table, so a lower one need not mean a better model.";
  return [
    el(
      "div",
      { class: "versions" },
      grid("Versions", ["", "Made", "Rows", "Held out", "Checked on"], versions.map(row)),
    ),
    ready.length > 1 && (differ ? warnings([caution]) : muted(caution)),
  ];
}

function verdict({ model, other, better, loss_difference: gap, losses, loss, level, ...found }) {
  const names = { this: `Version ${model.version}`, other: `Version ${other.version}` };
  const moved = `${percent(found.share_outside)} of their estimates differ by more than sampling explains.`;
  if (!gap) return [el("p", {}, `Without the target, neither can be called better. ${moved}`), warnings(found.warnings)];
  return [
    el("p", { class: "verdict" }, el("b", {}, better ? `${names[better]} is better.` : "These rows cannot tell which is better.")),
    muted(
      `The mean ${loss.replace("_", " ")} is ${figure(losses.this)} for version ${model.version} ` +
        `and ${figure(losses.other)} for version ${other.version}; lower is better. With ` +
        `${percent(level)} confidence, the first less the second lies between ` +
        `${figure(gap.lower)} and ${figure(gap.upper)}.`,
      !better && " More rows, from more periods or groups if it has those, would tell more.",
    ),
    warnings(found.warnings),
  ];
}

function comparing(model, others, signal) {
  const preferred = others.find((each) => each.aliases.length) ?? others[0];
  const choices = others.map((each) => [each.id, [`Version ${each.version}`, ...each.aliases].join(", ")]);
  const other = select(choices, preferred.id, { onchange: () => picker.file && compare() });
  const picker = filePicker("File to compare on", "Choose rows that neither was trained on", compare);
  const outcome = el("div", { class: "stack", "aria-live": "polite" });
  let running;

  async function compare() {
    running?.abort();
    const mine = (running = new AbortController());
    const options = { signal: mine.signal, onProgress: transferBar(outcome, "Comparing…") };
    try {
      const fields = { ...picker.reading(), other: other.value };
      show(outcome, verdict(await postFile(`${modelPath(model.id)}/compare`, picker.file, fields, options)));
    } catch (error) {
      if (!mine.signal.aborted) show(outcome, problem(error));
    }
  }

  signal.addEventListener("abort", () => running?.abort());
  const lead = muted(`The rows need their true ${model.target}.`);
  const choice = el("div", { class: "fields wide" }, field("Compare with", other));
  return fold("Which version is better?", el("div", { class: "stack compact" }, choice, picker.elements, lead, outcome));
}

/** `move(request)` runs it, and shows the new state. */
function releasing(model, aliases, move) {
  const path = (alias) => `${modelPath(model.name)}/aliases/${encodeURIComponent(alias)}`;
  // From where it was when this was drawn, so that a stale page undoes nobody's move.
  const action = (label, request) => el("button", { onclick: () => move(request()) }, label);
  const button = (label, alias, version, from) =>
    action(label, () => put(path(alias), { version, if_version: from }));
  const line = ({ alias, version, previous }) =>
    el(
      "div",
      { class: "actions" },
      el("p", {}, el("code", {}, `${model.name}@${alias}`), ` means version ${version}.`),
      version !== model.version && button(`Make version ${model.version} ${alias}`, alias, model.version, version),
      previous != null &&
        action(`Go back to version ${previous}`, () => post(`${path(alias)}/rollback?if_version=${version}`)),
    );
  const name = el("input", { required: true, maxlength: 100, placeholder: "staging", autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    move(put(path(name.value.trim()), { version: model.version, if_version: 0 }));
  };
  const first = el(
    "div",
    { class: "actions" },
    button(`Make version ${model.version} live`, "live", model.version, 0),
    muted(`Programs that ask for ${model.name}@live then keep it until you release another.`),
  );
  const form = el("form", { class: "actions level", onsubmit }, field("Alias", name), el("button", {}, "Add"));
  const removals = el(
    "div",
    { class: "actions" },
    aliases.map(({ alias }) => action(`Remove ${alias}`, () => remove(path(alias)))),
  );
  return [aliases.length ? aliases.map(line) : first, fold("Add or remove an alias", form, removals)];
}

/** `onChange(model)` gets this version again, once its aliases may have changed. */
export function versionsCard(model, mayChange, onChange, signal) {
  const [state, outcome, compare] = [el("div", { class: "stack" }), el("div"), el("div")];
  const query = new URLSearchParams({ name: model.name, limit: MOST });

  async function load() {
    const [page, { aliases }] = await Promise.all([
      get(`models?${query}`, signal),
      get(`${modelPath(model.name)}/aliases`, signal),
    ]);
    // However old they are, this version and those in use are listed.
    const wanted = new Set([model.version, ...aliases.map(({ version }) => version)]);
    const older = [...wanted].filter((version) => !page.models.some((m) => m.version === version));
    const more = await Promise.all(older.map((v) => get(modelPath(`${model.name}@${v}`), signal)));
    const versions = [...page.models, ...more].sort((a, b) => b.version - a.version);
    const others = versions.filter((each) => each.status === "ready" && each.id !== model.id);
    show(
      state,
      versions.length > 1 && table(model, versions),
      page.next_cursor && muted(`Only the newest ${count(MOST, "version")} are listed, and those in use.`),
      mayChange && releasing(model, aliases, move),
    );
    if (mayChange && others.length && !compare.firstChild) show(compare, comparing(model, others, signal));
    onChange(versions.find((each) => each.id === model.id));
  }

  const fail = (error) => signal.aborted || show(outcome, problem(error));
  const move = (request) => request.then(() => show(outcome), fail).then(load).catch(fail);
  load().catch(fail);
  return card("Versions", null, state, outcome, compare);
}
