// Numbers and dates as text. The page is in English, and so are its numbers.

const english = (value, options) => (value + 0).toLocaleString("en", options).replace("-", "−");

export const count = (n, noun) => `${english(n)} ${noun}${n === 1 ? "" : "s"}`;

/** To three significant digits, or to whole numbers if it has more. */
export function figure(value) {
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(2);
  const three = { minimumSignificantDigits: 3, maximumSignificantDigits: 3 };
  return english(value, size >= 100 || size === 0 ? { maximumFractionDigits: 0 } : three);
}

/** With enough digits to tell apart values that are `step` apart. */
export function precise(value, step) {
  if (!(step > 0)) return english(value, { maximumSignificantDigits: 12 });
  const last = Math.floor(Math.log10(step) + 1e-9);
  if (last < -7 || Math.abs(value) >= 1e15) {
    const digits = Math.floor(Math.log10(Math.abs(value))) - last;
    return value ? value.toExponential(Math.min(Math.max(digits, 0), 15)) : "0";
  }
  const decimals = Math.max(0, -last);
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return english(value, { ...options, signDisplay: "negative" });
}

/** As `precise`, with a plus before what is above 0. */
export function signed(value, step) {
  const text = precise(value, step);
  return value > 0 && /[1-9]/.test(text) ? `+${text}` : text;
}

/** For an axis, where 250K fits and 250,000 may not. */
export const brief = (value, step) =>
  step >= 1e4 && Math.abs(value) < Math.min(1e15, 100 * step)
    ? english(value, { notation: "compact", maximumSignificantDigits: 4 })
    : precise(value, step);

export const percent = (share, decimals = 0) =>
  english(share, { style: "percent", maximumFractionDigits: decimals });

/** No table is large enough to vouch for 0 or 100%. */
export const chance = (share) =>
  share < 0.01 ? "under 1%" : share > 0.99 ? "over 99%" : percent(share);

export const moment = (iso) =>
  new Date(iso).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export const shorten = (text, length) =>
  text.length > length ? `${text.slice(0, Math.max(1, length - 1))}…` : text;

export const sentence = (word) => word[0].toUpperCase() + word.slice(1);
