// Polls the worker, and hands what it hears to the header, the list and the main pane.

import { get, Offline, Unavailable } from "./api.js";
import { onReframe } from "./density.js";
import { byId } from "./dom.js";
import { visible } from "./format.js";
import { refreshHistory } from "./history.js";
import { linkTo, listPath, markSelected, onQuery, selected, showList } from "./list.js";
import { showNotice, showStream, viewPath } from "./stream.js";
import { showStatus, showThroughput, showTrouble } from "./vitals.js";

const POLL_MS = 1000;

let status = null;
let listing = null;

async function refreshList() {
  const path = listPath();
  const answer = await get(path);
  if (path !== listPath()) return; // the user has typed on
  showList((listing = answer));
  if (!selected() && listing.streams.length) {
    history.replaceState(null, "", linkTo(listing.streams[0].stream));
    markSelected();
  }
}

async function refreshStream() {
  const stream = selected();
  if (!stream) return showNoSelection();
  const path = viewPath(stream);
  let view;
  try {
    view = await get(path);
  } catch (error) {
    if (error instanceof Unavailable && listing?.complete === false) return; // it may yet turn up
    throw error;
  }
  if (stream !== selected() || path !== viewPath(stream)) return; // the user has moved on
  if (!view) return showNotice("No such stream", `“${visible(stream)}” has had no events, or has been deleted.`);
  showStream(view, path, status?.time ?? Date.now() / 1000);
  refreshHistory(); // not awaited: a long range must not hold up the rest
}

function showNoSelection() {
  if (!listing?.complete) return showNotice("Loading…");
  if (listing.total) return showNotice("Choose a stream");
  showNotice(
    "No streams yet",
    "A stream appears here within seconds of its first event. To send a file's rows as events:",
    `stream-kde produce data.csv --value COLUMN --stream NAME --broker HOST:PORT --prefix ${status.prefix}`,
  );
}

function report(error) {
  if (error instanceof Offline) showTrouble("The worker does not answer. Trying again; nothing below is live.", true);
  else if (error instanceof Unavailable) showTrouble(`The streams cannot be read: ${error.message}. Trying again.`);
  else return reportError(error);
  if (byId("stream").hidden) showNotice("Waiting for a connection…");
}

async function poll() {
  try {
    // A hidden tab asks nothing, so that the worker can stop following the snapshots.
    if (document.hidden) return;
    showStatus((status = await get("api/status")));
    await refreshList();
    if (listing) showThroughput(listing);
    await refreshStream();
    showTrouble("");
  } catch (error) {
    report(error);
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

onQuery(() => refreshList().catch(report));
onReframe(() => refreshStream().catch(report));
addEventListener("hashchange", () => {
  markSelected();
  refreshStream().catch(report);
});
poll();
