// The main pane: one stream's snapshot, or a notice in its place.

import { showCorrection } from "./correction.js";
import { framingFor, showDensity } from "./density.js";
import { bar, byId, fill, html, show, tableRow } from "./dom.js";
import { ago, number, percent, plural, visible, whole } from "./format.js";
import { showPropensity } from "./propensity.js";

let current = null;
let currentPath = null;

export const viewPath = (stream) => `api/view?${new URLSearchParams({ stream, ...framingFor(stream) })}`;

export function showNotice(title, words, command) {
  current = null;
  document.title = "stream-kde";
  fill(byId("notice"), html("h2", {}, title), words && html("p", {}, words), command && html("pre", {}, command));
  show(byId("notice"), true);
  show(byId("stream"), false);
}

/** `now` is the worker's clock, in seconds, which is likelier than the browser's to agree with the snapshot's. */
export function showStream(view, path, now) {
  const { stream, time, snapshot } = view;
  fill(byId("published"), `Updated ${ago(now - Date.parse(time) / 1000)}`);
  if (currentPath === path && current?.time === time) return;
  [current, currentPath] = [view, path];
  show(byId("notice"), false);
  show(byId("stream"), true);
  document.title = `${visible(stream)} · stream-kde`;
  fill(byId("name"), visible(stream));
  byId("json").href = `api/streams/?${new URLSearchParams({ stream })}`;

  const reading = (value) => number(value, view.resolution);
  showFacts(view.facts, reading);
  showQuantiles(view.quantiles, snapshot, reading);
  showCorrection(snapshot, reading);
  showDrift(snapshot);
  fill(byId("warnings"), snapshot.warnings.map(({ code, message }) => html("li", {}, message, html("code", {}, code))));
  drawCharts();
}

function drawCharts() {
  if (!current) return;
  showDensity(current);
  showPropensity(current);
}

function showFacts(facts, reading) {
  const write = { whole, percent, value: reading, brief: (figure) => number(figure, 0, 3) };
  const fact = ({ label, kind, figure, sign }) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, sign + write[kind](figure)));
  fill(byId("facts"), facts.map(fact));
}

function showQuantiles(quantiles, { min, max, censored }, reading) {
  const bounded = quantiles.some(({ bounds }) => bounds);
  const row = (label, figure, range = "") => tableRow(label, figure, ...(bounded ? [range] : []));
  const rows = quantiles.map(({ level, sign, figure, bounds }) => {
    const shown = row(`${Number((100 * level).toPrecision(12))}%`, sign + reading(figure), bounds && between(bounds, reading));
    shown.classList.toggle("median", level === "0.5");
    return shown;
  });
  const title = "Where it lies whatever the missing and censored values were";
  const head = bounded && row("", html("small", {}, "Estimate"), html("small", { title }, "At worst"));
  const least = censored.below ? `<${reading(censored.below_limit)}` : reading(min);
  const greatest = censored.above ? `>${reading(censored.above_limit)}` : reading(max);
  fill(byId("quantiles"), head, row("Min", least), rows, row("Max", greatest));
}

function between([low, high], reading) {
  if (low === null) return high === null ? "any" : `≤ ${reading(high)}`;
  if (high === null) return `≥ ${reading(low)}`;
  return low === high ? reading(low) : `${reading(low)} to ${reading(high)}`;
}

function showDrift({ drift: { score, threshold, flagged, recent_count, recent_observed_share, message } }) {
  const verdict = (kind, words) => html("p", { class: `verdict ${kind}` }, words);
  if (score === null) {
    const why = "There are too few recent values to compare with the long run.";
    return fill(byId("drift"), verdict("", "Too early to tell"), html("p", {}, why));
  }
  const full = Math.max(2 * threshold, score);
  fill(
    byId("drift"),
    flagged ? verdict("bad", "The values have shifted") : verdict("good", "Steady"),
    bar(score / full, threshold / full),
    message && html("p", {}, message),
    !message && html(
      "p",
      {},
      `The last ${plural(recent_count, "observation")} differ from the long run by at most ${percent(score)} in rank. `,
      `Up to ${percent(threshold)}, the mark on the bar, is put down to chance.`,
    ),
    recent_observed_share < 1 &&
      html("p", {}, `${percent(recent_observed_share)} of them had a value. The comparison allows for the missing ones.`),
  );
}

addEventListener("resize", drawCharts);
