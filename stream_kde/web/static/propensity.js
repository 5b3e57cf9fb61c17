// The card that says which events go missing.

import { horizontalAxis, line, path, span, text, verticalAxis } from "./chart.js";
import { bar, byId, fill, html, show, svg, tableRow } from "./dom.js";
import { percent, visible } from "./format.js";

const [TOP, RIGHT, BOTTOM, LEFT] = [12, 14, 36, 42]; // pixels
const MOST_DOTS = 30;
const WORDS = {
  constant: "Nothing explains which values go missing, so they are taken to be like the rest.",
  supplied: "The producer gives the chance with each event. A value with a small chance counts for more.",
  additive: "Several covariates give the chance together.",
  numeric: "Values from where the curve is low count for more, to stand in for those that went missing.",
  category: "Values from a category that is seldom observed count for more.",
};

export function showPropensity({ snapshot: { count, observed, censored, correction }, propensity, propensity_chart: curve }) {
  const { model, rate, covariate, chance } = propensity;
  const name = covariate.length ? (correction?.drivers[0]?.name ?? null) : null;
  const named = name !== null && [" Shown by ", html("bdi", {}, visible(name)), "."];
  fill(byId("propensity-words"), explain(count, observed + censored.count, model), named);
  show(byId("propensity"), curve);
  show(byId("categories"), !curve);
  if (curve) return drawCurve(curve, chance, rate);
  const rows = [...covariate.map((name, index) => [name, chance[index]]), ["All events", rate]];
  const row = ([name, share]) => tableRow(html("bdi", { title: name }, visible(name)), bar(share), percent(share));
  fill(byId("categories"), html("table", {}, rows.map(row)));
}

function explain(count, observed, model) {
  if (!count) return "There has been no event yet.";
  if (!observed) return "Every value so far is missing.";
  if (observed === count && model !== "supplied") return "No value is missing.";
  return WORDS[model];
}

function drawCurve({ position, ticks, log_x }, chance, rate) {
  const chart = byId("propensity");
  const { width, height } = chart.getBoundingClientRect();
  const [across, up] = [span(LEFT, width - RIGHT), span(height - BOTTOM, TOP)];
  const points = position.map((at, index) => [across.pixel(at), up.pixel(chance[index])]);
  const shares = [0, 0.25, 0.5, 0.75, 1].map((share) => [share, percent(share)]);
  const overall = up.pixel(rate);
  fill(
    chart,
    verticalAxis(shares, up, across),
    horizontalAxis(ticks, across, up.start),
    line("marker", across.start, overall, across.end, overall),
    path("density", points),
    points.length <= MOST_DOTS && points.map(([cx, cy]) => svg("circle", { class: "dot", cx, cy, r: 2.5 })),
    text(log_x ? "Covariate (log)" : "Covariate", across.start, height - 3, "start"),
    text(`Dotted: all events, ${percent(rate)}`, across.end, height - 3, "end"),
  );
}
