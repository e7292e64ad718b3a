// The gate that asks for the key, and the choice of view. A view is a function that returns its
// elements, and works until its signal aborts.

import { get, key } from "./api.js";
import { catalogue } from "./catalogue.js";
import { drift } from "./drift.js";
import { overview } from "./overview.js";
import { pools } from "./pools.js";
import { shadows } from "./shadows.js";
import { tail } from "./tail.js";

const views = new Map(Object.entries({ overview, pools, tail, catalogue, drift, shadows }));
const byId = (id) => document.getElementById(id);
let running;

function show() {
  running?.abort();
  running = new AbortController();
  const open = key.get() !== null;
  byId("gate").hidden = open;
  byId("console").hidden = !open;
  byId("outage").hidden = true;
  const name = views.has(location.hash.slice(1)) ? location.hash.slice(1) : "overview";
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  }
  byId("view").replaceChildren(...open ? views.get(name)(running.signal) : []);
  if (!open) byId("key").focus();
}

function lock(reason) {
  key.forget();
  byId("refusal").textContent = reason;
  byId("refusal").hidden = !reason;
  byId("toast").replaceChildren();
  show();
}

byId("gate").addEventListener("submit", async (event) => {
  event.preventDefault();
  key.set(byId("key").value);
  byId("key").value = "";
  try {
    await get("status");
    show();
  } catch (error) {
    if (key.get() !== null) lock(`The proxy did not answer: ${error.message}`);
  }
});
byId("lock").addEventListener("click", () => lock(""));
addEventListener("refused", () => lock("The proxy refused that key."));
addEventListener("hashchange", show);
show();
