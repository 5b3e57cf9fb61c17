// The cards about time: which range and which periods are chosen, and asking for them.
//
// The choices live in the address, so a view can be shared. A range that is given by its length follows the stream.

import { get, Offline, Unavailable } from "./api.js";
import { showComparison } from "./comparison.js";
import { byId, fill, show } from "./dom.js";
import { visible } from "./format.js";
import { onPick, showHeat } from "./heat.js";

const REFRESH_MS = 5000; // windows are written at each checkpoint
const TIMEOUT_MS = 60000;
const USUAL_LENGTH = "1h";
const SHIFTS = { day: 86400, week: 7 * 86400 };
const NO_WINDOWS = "This stream has no windows yet. It gets them if it fits windows.streams.";

const [lengths, from, to, against, other] = ["lengths", "from", "to", "against", "other"].map(byId);
let heat = null;
let isOff = null; // windows, once that is known
let comparison = null;
let shownFor = null; // the stream
let asked = { address: null, at: 0, done: true };

const choices = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const given = (fields) => new URLSearchParams(Object.entries(fields).filter(([, value]) => value));
const iso = (time) => new Date(Math.round(1000 * time)).toISOString().replace(".000", "");
const seconds = (text) => Date.parse(text) / 1000;

function choose(changes) {
  history.pushState(null, "", `#${given({ ...choices(), ...changes })}`);
  refreshHistory();
}

const chooseRange = (range) => choose({ last: null, from: null, to: null, picked: null, ...range });

/** The period that is compared: as the user picked it, or else the latest part of the range. */
function pickedPeriod() {
  const period = choices().picked?.split("/").map(seconds);
  return period?.length === 2 && period[0] < period[1] ? period : [heat.recent, heat.end];
}

/** Call it often: it asks only when the choices have changed, or the last answer is old. */
export async function refreshHistory() {
  const { stream, last, ...chosen } = choices();
  const isFresh = !asked.done || performance.now() - asked.at < REFRESH_MS;
  if (!stream || (asked.address === location.hash && isFresh)) return;
  const own = (asked = { address: location.hash, done: false });
  let words = "history-words"; // where to say what goes wrong
  if (stream !== shownFor) {
    [heat, comparison, shownFor] = [null, null, stream];
    fill(byId(words), "Loading…");
  }
  draw();
  try {
    const length = chosen.from || last === "all" ? null : (last ?? USUAL_LENGTH);
    const answer = await get(`api/heat?${given({ stream, last: length, from: chosen.from, to: chosen.to })}`, TIMEOUT_MS);
    if (own !== asked) return; // the user has moved on
    [heat, isOff] = [answer, Boolean(answer.off)];
    fill(byId(words), heat.empty && NO_WINDOWS);
    words = "comparison-words";
    draw();
    const sides = sidesToCompare();
    const view = sides && (await get(`api/comparison?${given(sides)}`, TIMEOUT_MS));
    if (own !== asked) return;
    comparison = view && { view, names: [stream, sides.other] };
    fill(byId(words), sides ? !view && `No stream fits “${visible(sides.other)}”.` : "Name a stream or a pattern, such as api.*");
    draw();
  } catch (error) {
    if (!(error instanceof Unavailable || error instanceof Offline)) throw error;
    if (own !== asked || error instanceof Offline) return; // the header says so
    if (words === "history-words") [heat, isOff] = [null, false];
    comparison = null;
    fill(byId(words), `This cannot be shown: ${error.message}.`);
    draw();
  } finally {
    Object.assign(own, { done: true, at: performance.now() });
  }
}

const hasWindows = () => Boolean(heat?.starts);
const againstWhat = () => (hasWindows() ? (choices().against ?? "before") : "stream");

/** The parameters of api/comparison, or null until the user has named the other stream. */
function sidesToCompare() {
  const { stream, other: name } = choices();
  if (againstWhat() === "stream" && !name) return null;
  if (!hasWindows()) return { stream, other: name };
  const [start, end] = pickedPeriod();
  const shift = SHIFTS[againstWhat()];
  let period = [Math.min(heat.start, start - (end - start)), start];
  if (shift) period = [start - shift, end - shift];
  if (againstWhat() === "stream") period = [start, end];
  const [other_from, other_to] = period.map(iso);
  return { stream, from: iso(start), to: iso(end), other: againstWhat() === "stream" ? name : stream, other_from, other_to };
}

function draw() {
  const chosen = choices();
  show(byId("history"), isOff === false);
  show(byId("history-hint"), isOff);
  show(byId("heat-chart"), hasWindows());
  show(byId("comparing"), heat);
  show(byId("compared"), comparison);
  show(against, hasWindows());
  show(other, againstWhat() === "stream");
  show(byId("zoom"), hasWindows() && chosen.picked);
  against.value = againstWhat();
  const length = chosen.from ? null : (chosen.last ?? USUAL_LENGTH);
  for (const button of lengths.children) button.setAttribute("aria-pressed", button.value === length);
  if (document.activeElement !== other) other.value = chosen.other ?? "";
  if (hasWindows()) {
    if (!byId("range").contains(document.activeElement)) [from.value, to.value] = [heat.start, heat.end].map((time) => iso(time).slice(0, 19));
    showHeat(heat, pickedPeriod());
  }
  if (comparison) showComparison(comparison.view, comparison.names);
}

for (const button of lengths.children) button.addEventListener("click", () => chooseRange({ last: button.value }));
byId("range").addEventListener("submit", (event) => {
  event.preventDefault();
  chooseRange({ from: `${from.value}Z`, to: `${to.value}Z` });
});
byId("zoom").addEventListener("click", () => {
  const [start, end] = pickedPeriod().map(iso);
  chooseRange({ from: start, to: end });
});
onPick((...period) => choose({ picked: period.map(iso).join("/") }));
against.addEventListener("change", () => {
  choose({ against: against.value });
  if (against.value === "stream") other.focus();
});
other.addEventListener("change", () => choose({ other: other.value }));
addEventListener("resize", () => shownFor && draw());
