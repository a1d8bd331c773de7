// The entry point. It asks the service every second, and shows the page that the address names.

import { clockTime } from "./dates.js";
import * as detail from "./detail.js";
import { byId, fill, pill } from "./dom.js";
import { showMutes } from "./mutes.js";
import * as overview from "./overview.js";

const EVERY = 1000, PATIENCE = 5000, TIMEOUT = 15000;
let timer, turn = 0, lastHeard, shownPage, title = document.title;

const currentPlace = () => new URLSearchParams(location.hash.slice(1));
// The table is one page, whatever its order and its search.
const currentPage = () => (currentPlace().has("stream") ? location.hash : "");

function report(problem, lost, loading) {
  fill("connection", loading ? pill("warn", "loading") : lost ? pill("bad", "disconnected") : pill("good", "live"));
  fill("problem", problem);
  byId("problem").hidden = !problem;
  document.body.classList.toggle("stale", lost);
  document.title = lost ? `Disconnected \u00b7 ${title}` : title;
}

function lose(cause = "Lost the service", loading = false) {
  const shown = shownPage === currentPage();
  // Another page's figures must not stand under this address.
  byId("content").hidden = !shown;
  report(`${cause}; trying again.${shown ? ` Nothing below is live: it is from ${clockTime(lastHeard)}.` : ""}`, true, loading);
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++turn, place = currentPlace(), single = place.has("stream");
  // A service that hangs refuses no connection, so slowness counts as a loss until it answers.
  const slow = setTimeout(() => mine === turn && lose(), PATIENCE);
  let response, body;
  try {
    // From the origin, since a page whose own address holds a password may not fetch relatively.
    const address = new URL(single ? `api/view?${place}` : overview.address(), location.origin + location.pathname);
    response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT) });
    body = await response.json();
  } catch {
    response = undefined;
  }
  clearTimeout(slow);
  // A newer refresh has taken over, perhaps for another page.
  if (mine !== turn) return;
  if (!document.hidden) timer = setTimeout(refresh, EVERY);
  if (response?.status === 503 && body.error.includes("starting")) return lose("The service is starting or stopping", true);
  if (!response || response.status >= 500) return lose();
  if (!response.ok && !single) return lose(`The service refuses this page (${body.error})`);
  lastHeard = Date.now() / 1000;
  shownPage = currentPage();
  byId("content").hidden = false;
  byId("overview").hidden = single;
  byId("back").hidden = !single;
  byId("detail").hidden = !single || !response.ok;
  showMutes(single ? "own-mutes" : "mutes", body.mutes ?? []);
  title = response.ok ? (single ? detail : overview).show(body) : "streamuq";
  report(body.error ?? (body.storage_error ? `Events are being refused: ${body.storage_error}` : ""), false, body.loading);
}

function arrive() {
  if (!currentPage()) overview.readChoice(currentPlace());
  refresh();
}

overview.listen(refresh);
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  arrive();
});
document.addEventListener("visibilitychange", refresh);
arrive();
