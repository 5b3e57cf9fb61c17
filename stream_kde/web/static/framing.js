// Which part of a density to show, and on what axis, so that any shape can be read without zooming.

import { linear, logAxisFor } from "./axes.js";
import { clamp, number } from "./format.js";

const LEFT_OFF = 0.001; // of the mass, at each end
const MARGIN = 0.08;
const SLICES = 200;
const MOST_GAPS = 4;

/** Read a curve at a value, by straight lines between its points. `x` never decreases. */
export function interpolate(x, y, value) {
  if (value <= x[0]) return y[0];
  if (value >= x.at(-1)) return y.at(-1);
  let [low, high] = [0, x.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    [low, high] = x[middle] <= value ? [middle, high] : [low, middle];
  }
  return y[low] + ((value - x[low]) / (x[high] - x[low])) * (y[high] - y[low]);
}

/** The area under a curve up to each of its points. */
export function cumulate(x, y) {
  let sum = 0;
  return x.map((value, index) => (sum += index && ((value - x[index - 1]) * (y[index] + y[index - 1])) / 2));
}

/** The width of the bulk: the range between the quartiles, or a wider one where ties leave that empty. */
export function spreadOf({ quantiles, min, max }) {
  const ranges = [["0.25", "0.75"], ["0.05", "0.95"], ["0.01", "0.99"]].map(([a, b]) => quantiles[b] - quantiles[a]);
  return ranges.find((range) => range > 0) ?? max - min;
}

/** How far the tails reach, in widths of the bulk: 3.4 if normal, 7 if lognormal, 32 if Cauchy. */
export function tailReach(snapshot) {
  const spread = spreadOf(snapshot);
  return spread > 0 ? (snapshot.quantiles["0.99"] - snapshot.quantiles["0.01"]) / spread : 0;
}

export const hasSpikes = ({ warnings }) => warnings.some(({ code }) => code === "ties" || code === "constant");

/** The axis, and the ranges of values to draw side by side: more than one where modes lie far apart. */
export function frame(snapshot, { logX, whole }) {
  const { x, density, uncorrected, quantiles, min, max } = snapshot;
  if (min === max) {
    const [ticks, margin] = [() => [{ value: min, label: number(min, 0, 15) }], 10 * (x.at(-1) - x[0])];
    return { axis: { ...linear, ticks }, ranges: [[min - margin, min + margin]] };
  }
  const below = cumulate(x, density.map((height, index) => (height + uncorrected[index]) / 2));
  const quantile = (level) => interpolate(below, x, level * below.at(-1));
  const axis = logX ? logAxisFor(min, max, quantiles["0.5"], spreadOf(snapshot)) : linear;
  // The curve spills past the extremes, perhaps to where there is no logarithm.
  const position = (value) => axis.to(Number.isFinite(axis.to(value)) ? value : clamp(value, min, max));
  const padded = (low, high, margin) => [axis.from(low - margin * (high - low)), axis.from(high + margin * (high - low))];

  if (whole) return { axis, ranges: [padded(position(Math.min(x[0], min)), position(Math.max(x.at(-1), max)), 0.01)] };

  const cuts = [0, ...(logX || hasSpikes(snapshot) ? [] : gapLevels(x, below, quantile)), 1];
  const ranges = cuts.slice(1).map((end, index) => {
    const at = (level) => position(quantile(cuts[index] + level * (end - cuts[index])));
    const leeway = 0.6 * (at(0.99) - at(0.01)) || Infinity; // so that a few far outliers do not squeeze the rest
    return padded(Math.max(at(LEFT_OFF), at(0.01) - leeway), Math.min(at(1 - LEFT_OFF), at(0.99) + leeway), MARGIN);
  });
  return { axis, ranges };
}

/** The shares of the mass below each empty stretch that is far wider than all that holds mass. */
function gapLevels(x, below, quantile) {
  const edges = Array.from({ length: SLICES - 1 }, (_, index) => quantile((index + 1) / SLICES));
  const slices = edges.slice(1).map((end, index) => ({ start: edges[index], width: end - edges[index] }));
  slices.sort((a, b) => b.width - a.width);
  for (let count = MOST_GAPS; count > 0; count--) {
    const rest = slices.slice(count).reduce((sum, { width }) => sum + width, 0);
    if (slices[count - 1].width > 3 * rest) {
      const levels = slices.slice(0, count).map(({ start, width }) => interpolate(x, below, start + width / 2));
      return levels.map((level) => level / below.at(-1)).sort((a, b) => a - b);
    }
  }
  return [];
}
