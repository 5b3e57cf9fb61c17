// The parts that the charts share: grid lines, labels and paths. The worker gives positions from 0 to 1.

import { svg } from "./dom.js";
import { typeset } from "./format.js";

export const CHARACTER = 6.4; // pixels
const LABEL_GAP = 14;

/** Maps positions to the pixels from `start` to `end`, and back. */
export const span = (start, end) => ({
  start,
  end,
  pixel: (position) => start + position * (end - start),
  position: (pixel) => (pixel - start) / (end - start),
});

export const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
export const text = (label, x, y, anchor = "middle") => svg("text", { x, y, "text-anchor": anchor }, label);
export const labelWidth = (ticks) => CHARACTER * Math.max(0, ...ticks.map(([, label]) => typeset(label).length));
export const path = (kind, points) =>
  svg("path", { class: kind, d: `M${points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}` });

export function verticalAxis(ticks, up, across) {
  return ticks.flatMap(([position, label]) => {
    const y = up.pixel(position);
    return [line("grid", across.start, y, across.end, y), text(typeset(label), across.start - 8, y + 4, "end")];
  });
}

/** A baseline from `start` to `end`, with ticks. A label that would touch its neighbour or stick out is left off. */
export function horizontalAxis(ticks, across, y, start = across.start, end = across.end) {
  const parts = [line("axis", start, y, end, y)];
  let taken = start - LABEL_GAP;
  for (const tick of ticks) {
    const [x, half] = [across.pixel(tick[0]), labelWidth([tick]) / 2];
    parts.push(line("axis", x, y, x, y + 4));
    if (x - half >= taken && x + half <= end + LABEL_GAP) {
      parts.push(text(typeset(tick[1]), x, y + 17));
      taken = x + half + LABEL_GAP / 2;
    }
  }
  return parts;
}

/** Hides what is drawn outside a rectangle, as a nested picture does. */
export const clipped = (x, y, width, height, ...children) =>
  svg("svg", { x, y, width, height, viewBox: `${x} ${y} ${width} ${height}` }, ...children);
