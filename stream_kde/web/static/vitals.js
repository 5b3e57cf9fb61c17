// The header: the connection, throughput, lag and rejects.

import { path } from "./chart.js";
import { byId, fill, html, show, tableRow } from "./dom.js";
import { compact, number, whole } from "./format.js";

const RATE_SECONDS = 10;
const TREND_POINTS = 60;
const STATES = {
  running: "Live",
  incomplete: "Not counting every event",
  connecting: "Connecting to Kafka…",
  recovering: "Recovering its streams…",
  incomplete: "Not counting every event",
  stalled: "Stalled",
  stopping: "Stopping",
};

const trends = { throughput: [], lag: [] };
let totals = []; // recent readings of all streams' observations

export function showStatus({ state, prefix, lag, rejected, problems }) {
  showState(`${STATES[state]} · ${prefix}`, { running: "good", incomplete: "bad", stalled: "bad", incomplete: "bad" }[state] ?? "");
  fill(byId("problems"), problems.map((words) => html("li", {}, `${words}.`)));
  showFigure("lag", lag, compact(lag));
  const reasons = Object.entries(rejected).sort(([, a], [, b]) => b - a);
  fill(byId("rejected"), compact(reasons.reduce((sum, [, count]) => sum + count, 0)));
  byId("rejected").classList.toggle("bad", reasons.length > 0);
  fill(
    byId("reasons"),
    html("table", {}, reasons.map(([reason, count]) => tableRow(reason, whole(count)))),
    reasons.length
      ? html("p", {}, "To see samples, run ", html("code", {}, "stream-kde rejected"), ".")
      : html("p", {}, "None since this worker started."),
  );
}

export function showThroughput({ observations, complete }) {
  const now = performance.now() / 1000;
  // A total that is still being gathered, or that has lost a stream, says nothing of the rate.
  const comparable = (total) => complete && total.observations <= observations && now - total.time <= RATE_SECONDS;
  totals = totals.filter(comparable);
  if (totals.length && now - totals[0].time > 1.5) {
    const rate = (observations - totals[0].observations) / (now - totals[0].time);
    showFigure("throughput", rate, rate < 10 ? number(rate, 0, 2) : compact(rate));
  }
  if (complete) totals.push({ time: now, observations });
}

/** Say what is wrong, or with no words that nothing is. What is on show stays, dimmed. */
export function showTrouble(words, offline = false) {
  fill(byId("trouble"), words);
  show(byId("trouble"), words);
  document.body.classList.toggle("stale", Boolean(words));
  document.body.classList.toggle("offline", offline);
  if (offline) showState("Disconnected", "bad");
  if (words) fill(byId("throughput"), "–");
}

function showState(words, kind) {
  fill(byId("state"), words);
  byId("state").className = kind;
}

function showFigure(name, value, label) {
  fill(byId(name), label);
  const values = (trends[name] = [...trends[name], value].slice(-TREND_POINTS));
  const chart = byId(`${name}-trend`);
  const { width, height } = chart.getBoundingClientRect();
  const peak = Math.max(...values) || 1;
  const points = values.map((each, index) => [(width * index) / (values.length - 1 || 1), height * (1 - each / peak)]);
  fill(chart, path("density", points));
}
