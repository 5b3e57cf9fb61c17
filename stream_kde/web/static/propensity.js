// The card that says which events go missing.

import { linear, logAxisFor } from "./axes.js";
import { horizontalAxis, line, path, scale, text, verticalAxis } from "./chart.js";
import { bar, byId, fill, html, show, svg, tableRow } from "./dom.js";
import { percent, visible } from "./format.js";

const [TOP, RIGHT, BOTTOM, LEFT] = [12, 14, 36, 42]; // pixels
const MOST_DOTS = 30;
const WORDS = {
  constant: "Nothing explains which values go missing, so they are taken to be like the rest.",
  supplied: "The producer gives the chance with each event. A value with a small chance counts for more.",
  numeric: "Values from where the curve is low count for more, to stand in for those that went missing.",
  category: "Values from a category that is seldom observed count for more.",
};

export function showPropensity({ count, observed, propensity: { model, rate, covariate, chance } }) {
  fill(byId("propensity-words"), explain(count, observed, model));
  const curved = model === "numeric" && covariate.length > 0;
  show(byId("propensity"), curved);
  show(byId("categories"), !curved);
  if (curved) return drawCurve(covariate, chance, rate);
  const rows = [...covariate.map((name, index) => [name, chance[index]]), ["All events", rate]];
  const row = ([name, share]) => tableRow(html("bdi", { title: name }, visible(name)), bar(share), percent(share));
  fill(byId("categories"), html("table", {}, rows.map(row)));
}

function explain(count, observed, model) {
  if (!count) return "There has been no event yet.";
  if (!observed) return "Every value so far is missing.";
  if (observed === count && model !== "supplied") return "Every value was observed, so there is nothing to correct.";
  return WORDS[model];
}

function drawCurve(covariate, chance, rate) {
  const chart = byId("propensity");
  const { width, height } = chart.getBoundingClientRect();
  const axis = axisFor(covariate);
  const [low, high] = [axis.to(covariate[0]), axis.to(covariate.at(-1))];
  const margin = 0.03 * (high - low) || Math.abs(low) || 1;
  const across = scale(axis, axis.from(low - margin), axis.from(high + margin), LEFT, width - RIGHT);
  const up = scale(linear, 0, 1, height - BOTTOM, TOP);
  const points = covariate.map((value, index) => [across.pixel(value), up.pixel(chance[index])]);
  const ticks = [0, 0.25, 0.5, 0.75, 1].map((value) => ({ value, label: percent(value) }));
  const overall = up.pixel(rate);
  fill(
    chart,
    verticalAxis(ticks, up, across.start, across.end),
    horizontalAxis(across, up.start),
    line("marker", across.start, overall, across.end, overall),
    path("density", points),
    points.length <= MOST_DOTS && points.map(([cx, cy]) => svg("circle", { class: "dot", cx, cy, r: 2.5 })),
    text(axis === linear ? "Covariate" : "Covariate (log)", across.start, height - 3, "start"),
    text(`Dotted: all events, ${percent(rate)}`, across.end, height - 3, "end"),
  );
}

/** A log axis if the outer points would squeeze the others into a corner. */
function axisFor(covariate) {
  const at = (share) => covariate[Math.round(share * (covariate.length - 1))];
  const spread = at(0.75) - at(0.25);
  return spread > 0 && at(1) - at(0) > 12 * spread ? logAxisFor(at(0), at(1), at(0.5), spread) : linear;
}
