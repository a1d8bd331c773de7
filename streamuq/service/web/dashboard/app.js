import * as detail from "./detail.js";
import { byId, fill, pill } from "./dom.js";
import * as overview from "./overview.js";

let timer, turn = 0, lastHeard;

function report(problem, lost) {
  fill("connection", lost ? pill("bad", "disconnected") : pill("good", "live"));
  fill("problem", problem);
  byId("problem").hidden = !problem;
  document.body.classList.toggle("stale", lost);
}

function lose() {
  const since = lastHeard ? ` What you see is from ${lastHeard.toLocaleTimeString()}.` : "";
  report(`Lost the service; trying again.${since}`, true);
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++turn, place = new URLSearchParams(location.hash.slice(1)), single = place.has("stream");
  let response, body;
  try {
    // From the origin, since a page whose own address holds a password may not fetch relatively.
    const address = new URL(single ? `api/view?${place}` : overview.address(), location.origin + location.pathname);
    response = await fetch(address, { signal: AbortSignal.timeout(8000) });
    body = await response.json();
  } catch {
    response = undefined;
  }
  // A newer refresh has taken over, perhaps for another page.
  if (mine !== turn) return;
  if (!document.hidden) timer = setTimeout(refresh, 1000);
  if (!response || response.status >= 500) return lose();
  lastHeard = new Date();
  report(response.ok ? "" : body.error, false);
  byId("overview").hidden = single;
  byId("detail").hidden = !single || !response.ok;
  if (response.ok) (single ? detail : overview).show(body);
}

overview.listen(refresh);
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  refresh();
});
document.addEventListener("visibilitychange", refresh);
refresh();
