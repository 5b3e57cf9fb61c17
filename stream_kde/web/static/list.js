// The searchable list of streams. The server does the searching, so the page holds only the rows in view.

import { byId, fill, html, show } from "./dom.js";
import { compact, percent, plural, visible, whole } from "./format.js";

const PAGE = 100;

const [list, search, onlyDrifting, more] = ["streams", "search", "only-drifting", "more"].map(byId);
let limit = PAGE;
let links = new Map(); // by stream, kept between updates so that focus stays where it is

export const linkTo = (stream) => `#${new URLSearchParams({ stream })}`;
export const selected = () => new URLSearchParams(location.hash.slice(1)).get("stream");

export const listPath = () =>
  `api/streams?${new URLSearchParams({ search: search.value, drifting: onlyDrifting.checked, limit })}`;

/** Call `refresh` whenever `listPath()` has changed. */
export function onQuery(refresh) {
  const ask = (rows) => {
    limit = rows;
    refresh();
  };
  search.addEventListener("input", () => ask(PAGE));
  onlyDrifting.addEventListener("change", () => ask(PAGE));
  more.addEventListener("click", () => ask(limit + PAGE));
}

export function showList({ streams, matching, total, complete }) {
  const kept = new Map(streams.map(({ stream }) => [stream, links.get(stream) ?? newLink(stream)]));
  for (const [stream, link] of links) if (!kept.has(stream)) link.parentNode.remove();
  links = kept;
  streams.forEach((summary, index) => {
    const link = links.get(summary.stream);
    fill(link, describe(summary));
    if (list.children[index] !== link.parentNode) list.insertBefore(link.parentNode, list.children[index] ?? null);
  });
  const tally = matching === total ? plural(total, "stream") : `${whole(matching)} of ${plural(total, "stream")}`;
  fill(byId("tally"), complete ? tally : `${tally} so far…`);
  show(more, matching > streams.length);
  markSelected();
}

export function markSelected() {
  for (const [stream, link] of links) link.setAttribute("aria-current", stream === selected());
}

const newLink = (stream) => html("li", {}, html("a", { href: linkTo(stream), title: stream })).firstChild;

const describe = ({ stream, count, observed, censored, drifting, warnings }) => [
  html(
    "span",
    { class: "row" },
    html("bdi", {}, visible(stream)),
    drifting && html("span", { class: "badge bad" }, "drift"),
    warnings > 0 && html("span", { class: "badge warn" }, plural(warnings, "warning")),
  ),
  html("small", {}, `${compact(count)} observations · ${percent(count ? 1 - (observed + censored) / count : null)} missing`),
];

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const stops = [search, ...links.values()];
  const at = stops.indexOf(event.target);
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "/" && at !== 0) search.focus();
  else if (event.key === "Enter" && at === 0) stops[1]?.click();
  else if (step && at >= 0) stops[at + step]?.focus();
  else return;
  event.preventDefault();
});
