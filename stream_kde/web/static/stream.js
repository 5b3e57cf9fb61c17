// The main pane: one stream's snapshot, or a notice in its place.

import { showDensity } from "./density.js";
import { bar, byId, fill, html, show, tableRow } from "./dom.js";
import { ago, number, percent, plural, visible, whole } from "./format.js";
import { spreadOf } from "./framing.js";
import { showPropensity } from "./propensity.js";

let current = null;

export const snapshotPath = (stream) => `api/streams/?${new URLSearchParams({ stream })}`;

export function showNotice(title, words, command) {
  current = null;
  document.title = "stream-kde";
  fill(byId("notice"), html("h2", {}, title), words && html("p", {}, words), command && html("pre", {}, command));
  show(byId("notice"), true);
  show(byId("stream"), false);
}

/** `now` is the worker's clock, in seconds, which is likelier than the browser's to agree with the snapshot's. */
export function showStream(snapshot, now) {
  fill(byId("published"), `Updated ${ago(now - Date.parse(snapshot.time) / 1000)}`);
  if (current?.stream === snapshot.stream && current.time === snapshot.time) return;
  current = snapshot;
  show(byId("notice"), false);
  show(byId("stream"), true);
  document.title = `${visible(snapshot.stream)} · stream-kde`;
  fill(byId("name"), visible(snapshot.stream));
  byId("json").href = snapshotPath(snapshot.stream);

  const reading = (value) => number(value, spreadOf(snapshot) / 100);
  showFacts(snapshot, reading);
  showQuantiles(snapshot, reading);
  showDrift(snapshot);
  fill(byId("warnings"), snapshot.warnings.map(({ code, message }) => html("li", {}, message, html("code", {}, code))));
  drawCharts();
}

function drawCharts() {
  if (!current) return;
  showDensity(current);
  showPropensity(current);
}

function showFacts({ count, observed, effective_count, quantiles, mean, bandwidth }, reading) {
  const facts = [
    ["Observations", whole(count)],
    ["With a value", percent(count ? observed / count : null)],
    ["Effective sample", whole(effective_count)],
    ["Median", reading(quantiles["0.5"])],
    ["Mean", reading(mean)],
    [`Bandwidth (${bandwidth.rule})`, number(bandwidth.value, 0, 3)],
  ];
  fill(byId("facts"), facts.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

function showQuantiles({ quantiles, min, max }, reading) {
  const rows = Object.entries(quantiles).map(([level, value]) => {
    const row = tableRow(percent(Number(level)), reading(value));
    row.classList.toggle("median", level === "0.5");
    return row;
  });
  fill(byId("quantiles"), tableRow("Min", reading(min)), rows, tableRow("Max", reading(max)));
}

function showDrift({ drift: { score, threshold, flagged, recent_count, recent_observed_share } }) {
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
    html(
      "p",
      {},
      `The last ${plural(recent_count, "observation")} differ from the long run by at most ${percent(score)} in rank. `,
      `Chance alone seldom gives more than ${percent(threshold)}, the mark on the bar.`,
    ),
    recent_observed_share < 1 &&
      html("p", {}, `${percent(recent_observed_share)} of them had a value. The comparison allows for the missing ones.`),
  );
}

addEventListener("resize", drawCharts);
