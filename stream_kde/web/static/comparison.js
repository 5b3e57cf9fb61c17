// One period or stream laid over another: their densities, and their figures side by side.

import { clipped, horizontalAxis, line, path, span, text } from "./chart.js";
import { byId, fill, html, tableRow } from "./dom.js";
import { number, percent, plural, visible, whole } from "./format.js";

const [TOP, SIDE, BOTTOM] = [30, 14, 24]; // pixels
const KINDS = ["own", "other"];

const chart = byId("comparison");

/** `names` are those of the two sides' streams. */
export function showComparison(view, names) {
  const { sides, resolution } = view;
  const describe = ({ streams, period }, index) =>
    `${names[0] === names[1] ? "" : `${visible(names[index])}${streams > 1 ? ` (${plural(streams, "stream")})` : ""}, `}${period}`;
  fill(byId("comparison-key"), sides.map((side, index) => html("li", { class: KINDS[index] }, describe(side, index))));
  fill(byId("comparison-note"), view.notes.join(" "));
  const headings = ["This", "Other", "Change"].map((label, index) => html("th", { scope: "col", class: KINDS[index] ?? "" }, label));
  const rows = Object.keys(sides[0].figures).map((label) => {
    const [own, other] = sides.map(({ figures }) => figures[label]);
    const row = tableRow(label, number(own, resolution, 3), number(other, resolution, 3), change(own, other, resolution));
    row.classList.toggle("median", label === "p99");
    return row;
  });
  fill(
    byId("comparison-figures"),
    html("tr", {}, html("td"), headings),
    tableRow("events", ...sides.map(({ count }) => whole(count)), ""),
    tableRow("missing", ...sides.map(({ count, missing }) => percent(count ? missing : null)), ""),
    rows,
  );
  const warnings = sides.flatMap((side, index) => side.warnings.map((words) => `${["This", "Other"][index]}: ${words}`));
  fill(byId("comparison-warnings"), warnings.map((words) => html("li", {}, words)));
  draw(view);
}

function change(own, other, resolution) {
  if (own === null || other === null) return "–";
  if (own === other) return "none";
  return `${own > other ? "+" : ""}${number(own - other, resolution, 2)}`;
}

function draw({ sides, position, ticks }) {
  const { width, height } = chart.getBoundingClientRect();
  if (!width) return;
  const [across, up] = [span(SIDE, width - SIDE), span(height - BOTTOM, TOP)];
  if (!position.length) return fill(chart, text("No values to draw", width / 2, height / 2));
  const curves = sides.flatMap((side, index) => {
    if (!side.height.length) return [];
    const points = position.map((at, point) => [across.pixel(at), up.pixel(side.height[point])]);
    return [path(`area ${KINDS[index]}`, [[across.start, up.start], ...points, [across.end, up.start]]), path(`density ${KINDS[index]}`, points)];
  });
  const marks = sides.flatMap(({ p99 }, index) => {
    if (p99 === null) return [];
    const [x, y] = [across.pixel(p99), TOP - 18 + 12 * index];
    const label = text("p99", x - 4, y + 4, "end");
    label.classList.add(KINDS[index]);
    return [line(`marker ${KINDS[index]}`, x, y - 4, x, up.start), label];
  });
  fill(chart, horizontalAxis(ticks, across, up.start), marks, clipped(across.start, TOP, width - 2 * SIDE, up.start - TOP + 1, ...curves.reverse()));
}
