// Axes and marks. A chart is drawn at its real size, so that its text stays legible on a phone.

import { el, show, svg } from "./dom.js";
import { brief } from "./format.js";

export const LETTER = 6.6; // about the width of one, in pixels

/** The range of some values, with a little room, and never empty. */
export function extent(values, room = 0.04) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const size = Math.max(Math.abs(low), Math.abs(high));
  const pad = high - low > size * 1e-12 ? (high - low) * room : size * 0.01 || 1;
  return [low - pad, high + pad];
}

export const scale =
  ([low, high], from, to) =>
  (value) =>
    from + ((value - low) / (high - low)) * (to - from);

/** At most about `most` round values, each with its label. */
function roundTicks({ range: [low, high], label = brief, whole }, most) {
  const rough = Math.max((high - low) / most, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((times) => power * times >= rough * 0.8);
  const first = Math.ceil(low / step);
  const values = Array.from(
    { length: Math.floor(high / step) - first + 1 },
    (_, i) => (first + i) * step,
  );
  // One tick gives no scale.
  if (values.length < 2 && most < 6)
    return roundTicks({ range: [low, high], label, whole }, most + 1);
  return values.map((value) => [value, label(value, step)]);
}

const widest = (ticks) => LETTER * Math.max(1, ...ticks.map(([, text]) => text.length));

/** A box that calls `draw(width)` for its content, again whenever its width changes. */
export function canvas(height, description, draw) {
  const picture = svg("svg", { height, role: "img", "aria-label": description });
  const box = el("div", { class: "chart" }, picture);
  new ResizeObserver(() => box.clientWidth && show(picture, draw(box.clientWidth))).observe(box);
  return box;
}

/**
 * An axis has a `range`, and may have a `title`, a `label` for its values, `whole` numbers only,
 * or `ticks(length)` of its own. `marks(x, y)` gets the two scales.
 */
export function chart({ height, description, x, y, marks }) {
  return canvas(height, description, (width) => {
    const bottom = height - (x.title ? 40 : 22);
    const yTicks = y.ticks?.(width) ?? roundTicks(y, bottom / 38);
    const left = widest(yTicks) + (y.title ? 28 : 10);
    const right = width - 6;
    const room = Math.max(48, widest(roundTicks(x, 4)) + 24);
    const xTicks = x.ticks?.(right - left) ?? roundTicks(x, Math.max(2, (right - left) / room));
    const [toX, toY] = [scale(x.range, left, right), scale(y.range, bottom, 8)];
    const text = (attributes, words) =>
      svg("text", { "text-anchor": "middle", ...attributes }, words);
    return [
      yTicks.map(([value, words]) => [
        line(
          [
            [left, toY(value)],
            [right, toY(value)],
          ],
          "grid",
        ),
        text({ x: left - 7, y: toY(value) + 4, "text-anchor": "end" }, words),
      ]),
      line(
        [
          [left, bottom],
          [right, bottom],
        ],
        "axis",
      ),
      xTicks.map(([value, words]) => [
        line(
          [
            [toX(value), bottom],
            [toX(value), bottom + 4],
          ],
          "axis",
        ),
        text(
          { x: Math.min(toX(value), width - (words.length * LETTER) / 2), y: bottom + 17 },
          words,
        ),
      ]),
      x.title && text({ x: (left + right) / 2, y: height - 4, class: "name" }, x.title),
      y.title &&
        text({ transform: `translate(10 ${bottom / 2}) rotate(-90)`, class: "name" }, y.title),
      marks(toX, toY),
    ];
  });
}

export const line = (points, look) => svg("polyline", { points: points.join(" "), class: look });

export const area = (points, look) => svg("polygon", { points: points.join(" "), class: look });

export const dot = ([cx, cy], r, look, tip) =>
  svg("circle", { cx, cy, r, class: look }, tip && svg("title", {}, tip));
