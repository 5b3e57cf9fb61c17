// The heat map over time, with its quantile lines, and the picking of a period on it.

import { clipped, horizontalAxis, labelWidth, line, span, text, verticalAxis } from "./chart.js";
import { byId, fill, html, show, svg } from "./dom.js";
import { clamp, number, percent, plural, utc } from "./format.js";

const [TOP, RIGHT, BOTTOM, LEAST_LEFT] = [8, 14, 24, 56]; // pixels
const [STRIP, STRIP_GAP] = [22, 10]; // the bars of the share that is missing
const SHADES = 24;
const LINE_KINDS = { median: "p50", p95: "p95", p99: "p99" };

const chart = byId("heat");
let view = null;
let picked = null; // [start, end], in Unix seconds
let across = null;
let floor = 0; // the pixel of the time axis
let cursor = null; // a column's number, from 0 at the left
let anchor = null; // the column from which a period is being picked

const kindOf = (label) => LINE_KINDS[label] ?? "uncorrected";
const columns = () => Math.round((view.end - view.start) / view.step);
const startOf = (column) => view.start + column * view.step;
const pixelOf = (time) => across.pixel(clamp((time - view.start) / (view.end - view.start), 0, 1));

export function showHeat(next, period) {
  [view, picked] = [next, period];
  const { width, height } = chart.getBoundingClientRect();
  if (!width) return;
  const anyMissing = view.missing.some(Boolean);
  floor = height - BOTTOM;
  const up = span(anyMissing ? floor - STRIP - STRIP_GAP : floor, TOP);
  across = span(Math.max(labelWidth(view.ticks) + 12, LEAST_LEFT), width - RIGHT);
  fill(
    chart,
    verticalAxis(view.ticks, up, across),
    drawShades(up),
    clipped(across.start, TOP, across.end - across.start, up.start - TOP, ...view.lines.map((each) => drawLine(each, up))),
    anyMissing && drawMissing(),
    horizontalAxis(view.time_ticks, across, floor),
    !view.starts.length && text("No events in this range", across.pixel(0.5), height / 2),
    svg("g", { id: "marks" }),
  );
  fill(byId("heat-key"), view.lines.map(({ label }) => html("li", { class: kindOf(label) }, label)));
  fill(byId("heat-note"), [...view.notes, "More colour is a larger share. Drag to pick a period."].join(" "));
  drawMarks();
}

const box = (left, right, top, bottom) =>
  `M${left.toFixed(1)},${top.toFixed(1)}H${right.toFixed(1)}V${bottom.toFixed(1)}H${left.toFixed(1)}Z`;

/** One path for each shade, since an element for each cell would be thousands. */
function drawShades(up) {
  const outlines = Array(SHADES + 1).fill("");
  view.shades.forEach((rows, index) => {
    const [left, right] = [pixelOf(view.starts[index]), pixelOf(view.starts[index] + view.step)];
    rows.forEach((shade, row) => {
      if (shade) outlines[shade] += box(left, right, up.pixel(view.edges[row + 1]), up.pixel(view.edges[row]));
    });
  });
  return outlines.map((d, shade) => d && svg("path", { class: "shade", "fill-opacity": 0.05 + 0.75 * (shade / SHADES) ** 1.5, d }));
}

/** It stops where there are no events. A lone column gets a dot. */
function drawLine({ label, position }, up) {
  const strokes = position.map((height, index) => {
    if (height === null) return "";
    const goesOn = index > 0 && position[index - 1] !== null && view.starts[index] - view.starts[index - 1] < 1.5 * view.step;
    const point = `${pixelOf(view.starts[index] + view.step / 2).toFixed(1)},${up.pixel(height).toFixed(1)}`;
    return goesOn ? `L${point}` : `M${point}h0.1`;
  });
  return svg("path", { class: `quantile ${kindOf(label)}`, d: strokes.join("") });
}

function drawMissing() {
  const most = Math.ceil(10 * Math.max(...view.missing)) / 10;
  const bars = view.missing.map((share, index) =>
    box(pixelOf(view.starts[index]), pixelOf(view.starts[index] + view.step), floor - (STRIP * share) / most, floor),
  );
  return [
    svg("path", { class: "missing", d: bars.join("") }),
    text(percent(most), across.start - 8, floor - STRIP + 6, "end"),
    text("missing", across.start - 8, floor - 3, "end"),
  ];
}

const beingPicked = () => [startOf(Math.min(anchor, cursor)), startOf(Math.max(anchor, cursor) + 1)];

function drawMarks() {
  if (!byId("marks")) return;
  const [left, right] = (anchor === null ? picked : beingPicked()).map(pixelOf);
  const middle = cursor !== null && pixelOf(startOf(cursor + 0.5));
  fill(
    byId("marks"),
    right > left && svg("rect", { class: "picked", x: left, y: TOP, width: right - left, height: floor - TOP }),
    middle && line("cursor", middle, TOP, middle, floor),
  );
  fill(byId("heat-readout"), cursor !== null && readAt(startOf(cursor)));
  show(byId("heat-note"), cursor === null);
}

function readAt(time) {
  const index = view.starts.findIndex((start) => Math.abs(start - time) < view.step / 2);
  if (index < 0) return `${utc(time)}: no events`;
  const figures = view.lines.map(({ label, value }) => `${label} ${number(value[index], view.resolution, 3)}`);
  const counts = `${plural(view.counts[index], "event")}, ${percent(view.missing[index])} missing`;
  return `${utc(time)}: ${[counts, ...figures].join(" · ")}`;
}

/** Call `pick` with the start and the end of each period that the user picks. */
export function onPick(pick) {
  const move = (column) => {
    cursor = column === null ? null : clamp(column, 0, columns() - 1);
    drawMarks();
  };
  const under = (event) => Math.floor(columns() * across.position(event.clientX - chart.getBoundingClientRect().left));
  const finish = () => {
    if (anchor === null) return;
    picked = beingPicked();
    anchor = null;
    drawMarks();
    pick(...picked);
  };
  const leave = () => {
    anchor = null;
    move(null);
  };
  const listen = (name, handle) => chart.addEventListener(name, (event) => across && handle(event));
  listen("pointermove", (event) => move(under(event)));
  listen("pointerdown", (event) => {
    if (event.button) return;
    chart.setPointerCapture(event.pointerId);
    move(under(event));
    anchor = cursor;
  });
  listen("pointerup", finish);
  for (const name of ["pointerleave", "pointercancel", "blur"]) listen(name, leave);
  listen("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, Enter: 0 }[event.key];
    if (step === undefined || event.altKey) return;
    event.preventDefault();
    const from = cursor ?? columns() - 1;
    anchor = event.shiftKey || !step ? (anchor ?? from) : null;
    move(cursor === null ? from : from + step);
    if (!step) finish();
  });
}
