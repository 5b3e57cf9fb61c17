// The density chart: the corrected curve with its band, and the uncorrected one.

import { CHARACTER, clipped, horizontalAxis, labelWidth, line, path, span, text, verticalAxis } from "./chart.js";
import { byId, fill, show, svg } from "./dom.js";
import { clamp, number, percent } from "./format.js";

const [TOP, RIGHT, BOTTOM] = [20, 14, 24]; // pixels
const TOGGLES = { log_x: "log-x", log_y: "log-y", whole: "whole" };

const chart = byId("density");
let view = null;
let chosen = {}; // what the user has toggled for this stream
let across = null;
let cursor = null; // a pixel

/** What the worker needs to know to frame this stream's chart. */
export function framingFor(stream) {
  const characters = Math.round(document.querySelector("main").clientWidth / CHARACTER);
  return stream === view?.stream ? { characters, was_log: Boolean(view.density?.log_x), ...chosen } : { characters };
}

/** Call `refresh` whenever the user asks for another framing. */
export function onReframe(refresh) {
  for (const [name, id] of Object.entries(TOGGLES)) {
    byId(id).addEventListener("click", () => {
      chosen[name] = !pressed()[name];
      showToggles();
      refresh();
    });
  }
}

const pressed = () => ({ log_x: Boolean(view?.density?.log_x), log_y: false, whole: false, ...chosen });

function showToggles() {
  for (const [name, id] of Object.entries(TOGGLES)) byId(id).setAttribute("aria-pressed", pressed()[name]);
}

export function showDensity(next) {
  if (next.stream !== view?.stream) [chosen, cursor] = [{}, null];
  view = next;
  const { density, snapshot } = view;
  show(chart, density);
  show(byId("no-density"), !density);
  show(byId("uncorrected-key"), density?.corrected);
  const bars = density?.height === "share";
  fill(byId("density-title"), bars ? "Share of each value" : "Density");
  fill(byId("log-y"), bars ? "Log share" : "Log density");
  show(byId("log-x"), !bars);
  showToggles();
  const { width, height } = chart.getBoundingClientRect();
  if (!density || !width) {
    fill(byId("density-note"));
    fill(byId("readout"));
    return;
  }
  const up = span(height - BOTTOM, TOP);
  across = span(labelWidth(density.height_ticks) + 12, width - RIGHT);
  fill(
    chart,
    verticalAxis(density.height_ticks, up, across),
    density.panels.flatMap((panel) => drawPanel(panel, up)),
    density.breaks.map((position) => text("//", across.pixel(position), up.start + 4)),
    density.limits.flatMap((limit) => drawLimit(limit, up)),
    svg("g", { id: "cursor" }),
  );
  const quantiles = Object.fromEntries(view.quantiles.map(({ level, sign, figure }) => [level, sign + number(figure)]));
  const [low, median, high] = [quantiles["0.05"], quantiles["0.5"], quantiles["0.95"]];
  chart.setAttribute("aria-label", `Density: median ${median}, 90% from ${low} to ${high}. Arrow keys read the curve.`);
  fill(byId("density-note"), density.notes.join(" "));
  drawCursor();
}

/** Its label goes on the side that has more room. */
function drawLimit([position, label], up) {
  const at = across.pixel(position);
  const words = position < 0.5 ? text(label, at + 5, TOP + 10, "start") : text(label, at - 5, TOP + 10, "end");
  words.classList.add("limit");
  return [line("limit", at, TOP, at, up.start), words];
}

function drawPanel(panel, up) {
  const curve = (name) => panel.position.map((position, index) => [across.pixel(position), up.pixel(panel[name][index])]);
  const [start, end] = [across.pixel(panel.position[0]), across.pixel(panel.position.at(-1))];
  const middle = panel.median !== null && across.pixel(panel.median);
  return [
    ...horizontalAxis(panel.ticks, across, up.start, start, end),
    middle && line("marker", middle, TOP - 4, middle, up.start),
    middle && text("median", middle, TOP - 8),
    clipped(
      start,
      TOP,
      end - start,
      up.start - TOP + 1,
      path("area", [[start, up.start], ...curve("density"), [end, up.start]]),
      path("band", [...curve("upper"), ...curve("lower").reverse()]),
      path("density", curve("density")),
      view.density.corrected && path("uncorrected", curve("uncorrected")),
    ),
  ];
}

/** The value at a position and the share below it, by straight lines between the points. Nothing within a break. */
function readAt(at) {
  const panel = view.density.panels.find(({ position }) => position[0] <= at && at <= position.at(-1));
  if (!panel) return null;
  const right = Math.max(panel.position.findIndex((position) => position >= at), 1);
  const between = (points, along) => points[right - 1] + along * (points[right] - points[right - 1]);
  const exact = (at - panel.position[right - 1]) / (panel.position[right] - panel.position[right - 1]) || 0;
  const along = view.density.height === "share" ? Math.round(exact) : exact; // the nearest bar
  return { value: between(panel.x, along), below: clamp(between(panel.below, along), 0, 1) };
}

function drawCursor() {
  const here = cursor !== null && readAt(across.position(cursor));
  fill(byId("cursor"), here && line("cursor", cursor, TOP, cursor, chart.getBoundingClientRect().height - BOTTOM));
  if (!here) return fill(byId("readout"));
  const beside = readAt(across.position(cursor + 1)) ?? readAt(across.position(cursor - 1)) ?? here;
  const apart = view.density.height === "share" ? 0 : Math.abs(beside.value - here.value);
  const label = number(here.value, apart || Math.abs(here.value) * 1e-12, 1);
  fill(byId("readout"), `${percent(here.below)} of the values are at or below ${label}`);
}

function moveCursor(pixel) {
  cursor = pixel;
  if (byId("cursor") && view.density) drawCursor();
}

chart.addEventListener("pointermove", (event) => moveCursor(event.clientX - chart.getBoundingClientRect().left));
chart.addEventListener("pointerleave", () => moveCursor(null));
chart.addEventListener("blur", () => moveCursor(null));
chart.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -10, ArrowRight: 10 }[event.key];
  if (!step || event.altKey) return;
  event.preventDefault();
  moveCursor(clamp((cursor ?? across.pixel(0.5)) + step, across.start, across.end));
});
