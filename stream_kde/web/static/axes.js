// Axes. Each maps a value to a position (`to`) and back (`from`), and lists round values to label (`ticks`).
// `stretch` is the length of values that one unit of position covers, by which a density keeps its area.

import { decade, number } from "./format.js";

const between = (first, last) => Array.from({ length: Math.max(last - first + 1, 0) }, (_, index) => first + index);
const powerOfTen = (exponent) => Number(`1e${exponent}`);

export const linear = {
  to: (value) => value,
  from: (position) => position,
  stretch: () => 1,
  ticks(low, high, most) {
    const rough = (high - low) / most;
    if (!(rough > 0)) return [{ value: low, label: number(low) }];
    const step = [1, 2, 5, 10].map((factor) => factor * powerOfTen(decade(rough))).find((step) => step >= rough);
    return between(Math.ceil(low / step), Math.floor(high / step)).map((count) => ({
      value: count * step,
      label: number(count * step, step, 1),
    }));
  },
};

export const logarithmic = {
  to: Math.log10,
  from: (position) => 10 ** position,
  stretch: (value) => value * Math.LN10,
  ticks(low, high, most) {
    const decades = Math.log10(high) - Math.log10(low);
    if (decades < 1) return linear.ticks(low, high, most);
    const every = Math.ceil(decades / most);
    return between(decade(low), decade(high))
      .filter((exponent) => exponent % every === 0)
      .flatMap((exponent) => (3 * decades <= most ? [1, 2, 5] : [1]).map((factor) => factor * powerOfTen(exponent)))
      .filter((value) => value >= low && value <= high)
      .map((value) => ({ value, label: number(value, 0, 1) }));
  },
};

/** Logarithmic in the distance from `origin`, on both sides of it, and linear within about `unit`. */
function twoSided(origin, unit) {
  const to = (value) => Math.asinh((value - origin) / unit) / Math.LN10;
  return {
    origin,
    to,
    from: (position) => origin + unit * Math.sinh(position * Math.LN10),
    stretch: (value) => Math.hypot(unit, value - origin) * Math.LN10,
    ticks(low, high, most) {
      const [decades, first] = [to(high) - to(low), decade(unit) + 1];
      const every = Math.ceil(decades / most);
      const steps = between(0, decade(Math.max(high - origin, origin - low)) - first)
        .filter((count) => (count + 1) % every === 0)
        .map((count) => powerOfTen(first + count));
      const ticks = [...steps.map((step) => -step).reverse(), 0, ...steps]
        .map((step) => ({ value: origin + step, label: number(origin + step, origin && powerOfTen(first), 1) }))
        .filter(({ value }) => value >= low && value <= high);
      return ticks.length >= 3 ? ticks : linear.ticks(low, high, most);
    },
  };
}

const negativeLogarithmic = {
  to: (value) => -Math.log10(-value),
  from: (position) => -(10 ** -position),
  stretch: (value) => logarithmic.stretch(-value),
  ticks: (low, high, most) =>
    logarithmic.ticks(-high, -low, most).map(({ value, label }) => ({ value: -value, label: `−${label}` })).reverse(),
};

/** The log axis that suits values with these extremes, median and spread. */
export function logAxisFor(least, greatest, median, spread) {
  if (Math.abs(median) < 10 * spread) {
    if (least > 0) return logarithmic;
    if (greatest < 0) return negativeLogarithmic;
    if (least === 0 && median > 0) return twoSided(0, Math.min(spread, median) / 10);
  }
  const round = powerOfTen(decade(spread));
  const origin = Math.abs(median) < 3 * spread ? 0 : Math.round(median / round) * round;
  return twoSided(origin, spread / 2);
}
