// The parts that the charts share: margins, grid lines, labels and paths.

import { svg } from "./dom.js";
import { clamp } from "./format.js";

const CHARACTER = 6.4; // pixels
const LABEL_GAP = 14;

/** Maps values from `low` to `high` on an axis to the pixels from `start` to `end`. */
export function scale(axis, low, high, start, end) {
  const [first, length] = [axis.to(low), axis.to(high) - axis.to(low) || 1];
  return {
    low,
    high,
    start,
    end,
    pixel: (value) => clamp(start + ((axis.to(value) - first) / length) * (end - start), -1e4, 1e4),
    value: (pixel) => axis.from(first + ((pixel - start) / (end - start)) * length),
    ticks: (spacing) => axis.ticks(low, high, Math.max(Math.abs(end - start) / spacing, 3)),
  };
}

export const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
export const text = (label, x, y, anchor = "middle") => svg("text", { x, y, "text-anchor": anchor }, label);
export const labelWidth = (ticks) => CHARACTER * Math.max(...ticks.map(({ label }) => label.length));
export const path = (kind, points) =>
  svg("path", { class: kind, d: `M${points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}` });

export function verticalAxis(ticks, up, left, right) {
  return ticks.flatMap(({ value, label }) => {
    const y = up.pixel(value);
    return [line("grid", left, y, right, y), text(label, left - 8, y + 4, "end")];
  });
}

/** A baseline with ticks. A label that would touch its neighbour or stick out is left off. */
export function horizontalAxis(across, y) {
  const parts = [line("axis", across.start, y, across.end, y)];
  let taken = across.start - LABEL_GAP;
  for (const tick of across.ticks(Math.max(labelWidth(across.ticks(60)) + LABEL_GAP, 60))) {
    const [x, half] = [across.pixel(tick.value), labelWidth([tick]) / 2];
    parts.push(line("axis", x, y, x, y + 4));
    if (x - half >= taken && x + half <= across.end + LABEL_GAP) {
      parts.push(text(tick.label, x, y + 17));
      taken = x + half + LABEL_GAP / 2;
    }
  }
  return parts;
}

/** Hides what is drawn outside a rectangle, as a nested picture does. */
export const clipped = (x, y, width, height, ...children) =>
  svg("svg", { x, y, width, height, viewBox: `${x} ${y} ${width} ${height}` }, ...children);
