// How the model's predictions have turned out since it was trained.

import { get, modelPath, postFile, remove } from "./api.js";
import { chart, dot, extent, line } from "./chart.js";
import { confirmingButton } from "./confirm.js";
import { card, el, muted, problem, show, warnings } from "./dom.js";
import { count, figure, moment, percent } from "./format.js";
import { filePicker, transferBar } from "./picker.js";
import { hasDistribution } from "./result.js";

const VERDICTS = {
  too_few: ["Too few to judge", ""],
  holding: ["Holding", "ready"],
  drifted: ["Drifted", "failed"],
};
const REASONS = {
  coverage: "too many outcomes fall outside their intervals",
  error: "its errors are larger than the figures below say",
  bias: "its estimates lean to one side",
};

/** One figure of each window, against the dashed line of what was expected. */
function overTime(windows, { title, key, expected, text, label, range }) {
  const end = (window) => window.first_outcome + window.n_outcomes;
  const tip = (window) =>
    `Outcomes ${window.first_outcome + 1} to ${end(window)}, posted by ` +
    `${moment(window.ended_at)}: ${text(window[key])}`;
  const last = windows.at(-1);
  const plot = chart({
    height: 170,
    description: `${title} over time: ${text(expected)} expected, ${text(last[key])} of late`,
    x: { range: [0, end(last)], whole: true, title: "Outcomes, oldest first" },
    y: { range: range([expected, ...windows.map((window) => window[key])]), label },
    marks: (x, y) => {
      const place = (window) => [x(end(window) - window.n_outcomes / 2), y(window[key])];
      // The last window may hold a row or two, which say little.
      const isThin = (window) => window.n_outcomes < windows[0].n_outcomes / 2;
      return [
        line(
          [0, end(last)].map((n) => [x(n), y(expected)]),
          "ideal",
        ),
        line(windows.filter((window) => !isThin(window)).map(place), "curve"),
        windows.map((window) =>
          dot(place(window), 3, isThin(window) ? "row" : "point", tip(window)),
        ),
      ];
    },
  });
  const look = { class: key === "prediction_coverage" && "prediction" };
  return el("figure", look, el("figcaption", {}, title), plot);
}

function findings(model, report) {
  const [title, key] = model.classes ? ["Log loss", "log_loss"] : ["RMSE", "rmse"];
  const expected = report[`expected_${key}`];
  const error = { title, key, expected, text: figure, range: (all) => extent([0, ...all]) };
  const coverage = report.prediction_coverage != null && {
    title: "Coverage",
    key: "prediction_coverage",
    expected: report.level,
    text: percent,
    label: (share) => percent(share),
    range: (all) => [Math.max(0, Math.min(0.7, ...all) - 0.03), 1],
  };
  const [verdict, look] = VERDICTS[report.status];
  const held =
    coverage &&
    ` The ${percent(report.level)} prediction intervals held ` +
      `${percent(report.prediction_coverage)} of them.`;
  return [
    el(
      "p",
      {},
      el("span", { class: `badge ${look}` }, verdict),
      ` On ${count(report.n_outcomes, "outcome")} the ${model.classes ? "log loss" : title} is `,
      `${figure(report[key])}, where ${figure(expected)} was expected.`,
      held,
    ),
    el(
      "div",
      { class: "pair" },
      [coverage, error].filter(Boolean).map((each) => overTime(report.windows, each)),
    ),
  ];
}

/** `alarm` is for the top of the page. `onChange` follows whatever changes adapted answers. */
export function monitorCard(model, mayPost, onChange, signal) {
  const path = modelPath(model.id);
  const [alarm, body, status] = [el("div"), el("div", { class: "stack" }), el("div")];
  const adapt = el("input", { type: "checkbox", onchange: onChange });
  const adaptation = el("label", { class: "tick" }, adapt, "Adapt this page's predictions to them");
  const send = el("button", { class: "primary", hidden: true, onclick: post }, "Add the outcomes");
  let key;
  const picker = filePicker("File of outcomes", "Choose a file of outcomes", (isNewFile) => {
    // One for each choice of a file, so that trying again counts no row twice.
    if (isNewFile) key = crypto.getRandomValues(new Uint32Array(4)).join("-");
    send.hidden = false;
    show(status);
  });
  const reset = confirmingButton("Start afresh", {
    question: "Forget the outcomes?",
    harm: "The charts, the alarm and the adaptation start again from nothing.",
    answer: "Forget them",
    async act() {
      await remove(`${path}/outcomes`);
      draw(await get(`${path}/monitor`, signal));
      onChange();
    },
  });
  const lead =
    `Once you know the true ${model.target} of rows that you predicted, add them ` +
    "to see whether the model still holds.";
  const adding = mayPost && [muted(lead), picker.elements, status, send];
  const element = card("Outcomes", null, body, adding);
  element.classList.add("compact");
  element.hidden = !mayPost;

  function draw(report) {
    const any = report.n_outcomes > 0;
    adapt.checked &&= any;
    element.hidden = !any && !mayPost;
    const actions = [hasDistribution(model) && adaptation, mayPost && reset];
    show(body, any && [findings(model, report), el("div", { class: "actions" }, actions)]);
    const see = el(
      "button",
      { class: "link", onclick: () => element.scrollIntoView() },
      "See them",
    );
    const why = new Intl.ListFormat("en").format(report.reasons.map((reason) => REASONS[reason]));
    const words = `This model has drifted: ${why}. Train it again on recent rows. `;
    show(alarm, report.status === "drifted" && el("p", { class: "notice bad" }, words, see));
  }

  async function post() {
    const onProgress = transferBar(status, "Checking the outcomes…");
    const options = { onProgress, headers: { "Idempotency-Key": key } };
    send.hidden = true;
    try {
      const report = await postFile(`${path}/outcomes`, picker.file, picker.reading(), options);
      show(status, warnings(report.warnings));
      picker.clear();
      draw(report);
      onChange();
    } catch (error) {
      send.hidden = false;
      show(status, problem(error));
      picker.offerOptions(error);
    }
  }

  get(`${path}/monitor`, signal).then(draw, (error) => show(body, problem(error)));
  return { alarm, element, adapting: () => adapt.checked };
}
