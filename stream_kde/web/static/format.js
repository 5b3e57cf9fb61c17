// Numbers and names as people read them.

const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const decade = (value) => Math.floor(Math.log10(Math.abs(value)) + 1e-12);
export const whole = (value) => Math.round(value).toLocaleString("en");
export const compact = (value) => (value < 10000 ? whole(value) : COMPACT.format(value));
export const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

/** A number with enough digits to show differences of `resolution`, and at least `least` digits. */
export function number(value, resolution = 0, least = 4) {
  if (value === null) return "–";
  if (value === 0) return "0";
  const needed = resolution > 0 ? decade(value) - decade(resolution) + 1 : 0;
  const digits = clamp(Math.max(needed, least), 1, 17);
  const size = Math.abs(value);
  const plain = size >= 1e-4 && (size < 1e7 || (size < 1e17 && digits >= decade(value) - 2));
  const text = plain
    ? value.toLocaleString("en", { maximumSignificantDigits: Math.max(digits, decade(value) + 1) })
    : Number(value.toPrecision(digits)).toExponential().replace("e+", "e");
  return text.replace(/^-/, "−");
}

/** A tick's label with a true minus sign, and commas between the thousands. */
export const typeset = (label) =>
  label.replace(/^-/, "−").replace(/^−?\d{4,}/, (digits) => digits.replace(/\B(?=(\d{3})+$)/g, ","));

/** A share that is not quite none or all is never rounded to either. */
export function percent(share) {
  if (share === null) return "–";
  if (share > 0 && share < 0.0005) return "<0.1%";
  if (share < 1 && share >= 0.9995) return ">99.9%";
  return `${Number((100 * share).toFixed(1))}%`;
}

export function ago(seconds) {
  if (seconds < 5) return "just now";
  const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"], [1, "second"]].find(([size]) => seconds >= size);
  return `${plural(Math.floor(seconds / size), unit)} ago`;
}

/** Unix seconds as "2026-04-03 09:30:00", in UTC. */
export const utc = (time) => new Date(Math.round(1000 * time)).toISOString().replace("T", " ").replace(/(\.000)?Z/, "");

/** Spell out the characters that would be invisible, or would reorder the text around them. */
export const visible = (text) =>
  text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, "0")}`);
