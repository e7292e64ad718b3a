// The traffic log as it is written, newest first. The proxy filters and masks it.

import { call, sleep } from "./api.js";
import { clock, el, figure, heading, muted, state } from "./dom.js";

const kept = 300;
const filters = { Route: "any", Method: "GET", Status: "5xx", Path: "/api/", Text: "anywhere" };

export function tail(signal) {
  const entries = el("section", { class: "card entries", "aria-label": "Entries" });
  const status = el("span", { id: "tail-status", role: "status" });
  const form = el("form", { class: "filters", submit: apply },
    Object.entries(filters).map(([name, placeholder]) => el("label", {}, name,
      el("input", { name: name.toLowerCase(), placeholder, autocapitalize: "off", spellcheck: "false" }))),
    el("button", { class: "primary" }, "Filter"));
  const pause = el("button", { click: () => following ? stop() : start() });
  let following = null;

  function stop() {
    following?.abort();
    following = null;
    pause.textContent = "Follow";
    status.textContent = "Paused.";
  }

  function apply(event) {
    event.preventDefault();
    entries.replaceChildren();
    start();
  }

  async function start() {
    stop();
    following = new AbortController();
    pause.textContent = "Pause";
    status.textContent = "Connecting…";
    const mine = AbortSignal.any([signal, following.signal]);
    const query = [...new FormData(form)].filter(([, value]) => value);
    for (; !mine.aborted; await sleep(2000)) {
      try {
        const response = await call("tail", { query, signal: mine });
        status.textContent = "Following. Open an entry to see all of it.";
        for await (const batch of batches(response.body)) {
          if (mine.aborted) return; // what was buffered belongs to the old filter
          entries.prepend(...batch.slice(-kept).map(row).reverse());
          while (entries.childElementCount > kept) entries.lastChild.remove();
          await sleep(100); // a busy proxy must not freeze the page
        }
        if (!mine.aborted) status.textContent = "The stream ended. Reconnecting…";
      } catch (error) {
        if (!mine.aborted) status.textContent = `Not following: ${error.message}`;
      }
    }
  }

  start();
  return [heading("Tail", status, pause), form, entries];
}

// batches yields the whole lines of a stream as they arrive.
async function* batches(body) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ;) {
    const { value, done } = await reader.read();
    if (done) return;
    const lines = (rest + value).split("\n");
    rest = lines.pop();
    yield lines.filter((line) => line.trim());
  }
}

// exact keeps a number's spelling where the browser can, as an id may not fit a float.
const exact = (_, value, context) =>
  typeof value === "number" && JSON.rawJSON ? JSON.rawJSON(context.source) : value;

function row(line) {
  const entry = JSON.parse(line);
  if (entry._t === "DROPPED") {
    return el("p", { class: "bad" }, `${figure(entry.count)} entries came too fast to show. Narrow the filter.`);
  }
  const { request, response } = entry;
  if (!request || !response) return el("p", {}, entry._q ?? entry.reason ?? line);
  const whole = el("pre");
  const toggle = () => whole.replaceWith(el("pre", {}, JSON.stringify(JSON.parse(line, exact), null, 2)));
  return el("details", { toggle }, el("summary", {},
    muted(clock(response.time)), state(response.status, response.status < 400),
    el("strong", {}, request.method), el("span", {}, request.path), muted(entry.route ?? entry.app_name),
    el("span", { class: "number" }, `${figure(entry.delay)} ms`)), whole);
}
