// The density chart: the corrected curve with its band, and the uncorrected one.

import { linear, logarithmic } from "./axes.js";
import { clipped, horizontalAxis, labelWidth, line, path, scale, text, verticalAxis } from "./chart.js";
import { byId, fill, show, svg } from "./dom.js";
import { clamp, number, percent } from "./format.js";
import { cumulate, frame, hasSpikes, interpolate, tailReach } from "./framing.js";

const CURVES = ["density", "lower", "upper", "uncorrected"];
const [TOP, RIGHT, BOTTOM, BREAK] = [20, 14, 24, 36]; // pixels
const STEPS = 300; // across a range, beside the snapshot's own points
const DECADES = 6; // of a log density
const TOGGLES = { logX: "log-x", logY: "log-y", whole: "whole" };

const chart = byId("density");
let snapshot = null;
let chosen = {}; // what the user has toggled for this stream
let heavy = false;
let panels = [];
let cursor = null; // a pixel

export function showDensity(next) {
  if (next.stream !== snapshot?.stream) [chosen, heavy, cursor] = [{}, false, null];
  snapshot = next;
  // Two limits, so that a stream near one does not flip between the axes.
  heavy = tailReach(snapshot) > (heavy ? 5.5 : 6.5);
  draw();
}

const options = () => ({ logX: heavy, logY: false, whole: false, ...chosen });
const corrected = () => snapshot.observed < snapshot.count || snapshot.propensity.model === "supplied";

function draw() {
  const drawable = snapshot.x.length > 1;
  show(chart, drawable);
  show(byId("no-density"), !drawable);
  show(byId("uncorrected-key"), corrected());
  for (const [name, id] of Object.entries(TOGGLES)) byId(id).setAttribute("aria-pressed", options()[name]);
  const { width, height } = chart.getBoundingClientRect();
  if (!drawable || !width) {
    fill(byId("density-note"));
    fill(byId("readout"));
    return;
  }
  const { axis, ranges } = frame(snapshot, options());
  const samples = ranges.map((range) => sample(axis, ...range));
  const { up, cut } = heightScale(samples.flat(), height - BOTTOM);
  const ticks = up.ticks(40);
  const left = labelWidth(ticks) + 12;
  panels = layOut(axis, ranges, left, width - RIGHT);

  fill(
    chart,
    verticalAxis(ticks, up, left, width - RIGHT),
    panels.flatMap((across, index) => drawPanel(samples[index], across, up)),
    panels.slice(1).map(({ start }) => text("//", start - BREAK / 2, up.start + 4)),
    svg("g", { id: "cursor" }),
  );
  const [low, median, high] = ["0.05", "0.5", "0.95"].map((level) => number(snapshot.quantiles[level]));
  chart.setAttribute("aria-label", `Density: median ${median}, 90% from ${low} to ${high}. Arrow keys read the curve.`);
  fill(byId("density-note"), notes(axis, ranges, cut).join(" "));
  drawCursor();
}

/** The curves within a range, with heights that keep their areas on this axis. */
function sample(axis, low, high) {
  const { x } = snapshot;
  const steps = scale(axis, low, high, 0, STEPS);
  const even = Array.from({ length: STEPS + 1 }, (_, index) => ({ value: steps.value(index), even: true }));
  const own = x.filter((value) => value > low && value < high).map((value) => ({ value }));
  return [...even, ...own].sort((a, b) => a.value - b.value).map((point) => {
    const stretch = point.value < x[0] || point.value > x.at(-1) ? 0 : axis.stretch(point.value);
    for (const name of CURVES) point[name] = stretch * interpolate(x, snapshot[name], point.value);
    return point;
  });
}

/** The vertical scale. It stops short of a spike of ties that would flatten all the rest. */
function heightScale(points, bottom) {
  const peak = Math.max(...points.map((point) => Math.max(point.upper, point.uncorrected))) || 1;
  if (options().logY) return { up: scale(logarithmic, peak / 10 ** DECADES, 2 * peak, bottom, TOP), cut: false };
  const heights = points.filter((point) => point.even).map((point) => Math.max(point.upper, point.uncorrected));
  heights.sort((a, b) => b - a);
  const [usual, typical] = [heights[Math.round(0.03 * heights.length)], heights[Math.round(0.3 * heights.length)]];
  const cut = hasSpikes(snapshot) && peak > 4 * usual && typical > 0.01 * usual;
  return { up: scale(linear, 0, cut ? 1.5 * usual : 1.05 * peak, bottom, TOP), cut };
}

/** A horizontal scale for each range. Widths follow the ranges' lengths, but none is too narrow to read. */
function layOut(axis, ranges, left, right) {
  const lengths = ranges.map(([low, high]) => high - low);
  const shares = lengths.map((length) => Math.max(length / Math.max(...lengths) || 1, 0.4));
  const unit = (right - left - BREAK * (ranges.length - 1)) / shares.reduce((a, b) => a + b);
  let end = left - BREAK;
  return ranges.map(([low, high], index) => {
    const start = end + BREAK;
    end = start + unit * shares[index];
    return scale(axis, low, high, start, end);
  });
}

function drawPanel(points, across, up) {
  const curve = (name) => points.map((point) => [across.pixel(point.value), up.pixel(point[name])]);
  const median = snapshot.quantiles["0.5"];
  const middle = median >= across.low && median <= across.high && across.pixel(median);
  return [
    ...horizontalAxis(across, up.start),
    middle && line("marker", middle, TOP - 4, middle, up.start),
    middle && text("median", middle, TOP - 8),
    clipped(
      across.start,
      TOP,
      across.end - across.start,
      up.start - TOP + 1,
      path("area", [[across.start, up.start], ...curve("density"), [across.end, up.start]]),
      path("band", [...curve("upper"), ...curve("lower").reverse()]),
      path("density", curve("density")),
      corrected() && path("uncorrected", curve("uncorrected")),
    ),
  ];
}

const shareBelow = (value) => clamp(interpolate(snapshot.x, cumulate(snapshot.x, snapshot.density), value), 0, 1);

function notes(axis, ranges, cut) {
  const outside = 1 - ranges.reduce((sum, [low, high]) => sum + shareBelow(high) - shareBelow(low), 0);
  const kind = "origin" in axis ? `Log axis, both ways from ${number(axis.origin, 0, 15)}` : "Log axis";
  return [
    axis.to !== linear.to && `${kind}; heights are per tenfold step, so areas are still shares.`,
    ranges.length > 1 && "The axis skips the empty stretches marked //.",
    cut && "A spike of equal values runs off the top.",
    outside > 0.0005 && `${percent(outside)} lies outside this range.`,
  ].filter(Boolean);
}

function drawCursor() {
  const across = panels.find(({ start, end }) => cursor !== null && cursor >= start && cursor <= end);
  const bottom = chart.getBoundingClientRect().height - BOTTOM;
  fill(byId("cursor"), across && line("cursor", cursor, TOP, cursor, bottom));
  if (!across) return fill(byId("readout"));
  const value = across.value(cursor);
  const label = number(value, across.value(cursor + 1) - value, 1);
  fill(byId("readout"), `${percent(shareBelow(value))} of the values are below ${label}`);
}

function moveCursor(pixel) {
  cursor = pixel;
  if (byId("cursor") && snapshot.x.length > 1) drawCursor();
}

for (const [name, id] of Object.entries(TOGGLES)) {
  byId(id).addEventListener("click", () => {
    chosen[name] = !options()[name];
    draw();
  });
}
chart.addEventListener("pointermove", (event) => moveCursor(event.clientX - chart.getBoundingClientRect().left));
chart.addEventListener("pointerleave", () => moveCursor(null));
chart.addEventListener("blur", () => moveCursor(null));
chart.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -10, ArrowRight: 10 }[event.key];
  if (!step || event.altKey) return;
  event.preventDefault();
  const [start, end] = [panels[0].start, panels.at(-1).end];
  moveCursor(clamp((cursor ?? (start + end) / 2) + step, start, end));
});
