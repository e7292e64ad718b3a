// The endpoints seen in traffic, and the fields of each.

import { call, list, poll } from "./api.js";
import { action, code, el, figure, heading, moment, muted, numeric, percent, state, table, tag } from "./dom.js";

const shown = 200;

export function catalogue(signal) {
  const search = el("input", { type: "search", placeholder: "Filter endpoints", "aria-label": "Filter endpoints", input: draw });
  const card = el("section", { class: "card entries endpoints", "aria-label": "Endpoints" });
  const note = el("p", { class: "muted" });
  let endpoints = [];
  let rows = new Map(); // by name, so that an open row stays open

  function draw() {
    const found = endpoints.filter((e) => nameOf(e).toLowerCase().includes(search.value.toLowerCase()));
    rows = new Map(found.slice(0, shown).map((e) => [nameOf(e), rows.get(nameOf(e)) ?? row()]));
    const nodes = found.slice(0, shown).map((e) => rows.get(nameOf(e))(e));
    if (nodes.length !== card.children.length || nodes.some((node, i) => node !== card.children[i])) {
      card.replaceChildren(...nodes);
    }
    note.textContent = endpoints.length ? `${nodes.length} of ${figure(endpoints.length)} endpoints.`
      : "Nothing yet. The catalogue fills as traffic passes, if it is on.";
  }

  poll(signal, 5000, async () => {
    endpoints = await list("catalogue", signal);
    draw();
  });
  return [
    heading("Catalogue", "The fields and types that each endpoint has carried. No values are kept.",
      search, action("Download OpenAPI", "document", download)),
    card, note,
  ];
}

const nameOf = (e) => `${e.route} ${e.method} ${e.template} ${e.status}`;

// row returns the function that brings one endpoint's element up to date, and returns it.
function row() {
  const summary = el("summary");
  const fields = table("Fields", [
    ["Field", (f) => code(f.path)],
    ["In", (f) => f.part],
    ["Types", (f) => f.types?.map(tag)],
    numeric("Seen", (f) => f.count),
    numeric("Present", (f) => percent(f.count, f.of)),
    ["First", (f) => f.first && moment(f.first)],
    ["Last", (f) => f.last && moment(f.last)],
  ], "No fields were seen.");
  let endpoint;
  const expand = () => node.open && fields.show([
    ...(endpoint.query ?? []).map((path) => ({ path, part: "query" })),
    ...["request", "response"].flatMap((part) => flatten(endpoint[part]?.shape, part, "")),
  ]);
  const node = el("details", { toggle: expand }, summary, fields.node);
  return (e) => {
    endpoint = e;
    summary.replaceChildren(state(e.status, e.status < 400), el("strong", {}, e.method),
      el("span", {}, e.template), muted(e.route), el("span", { class: "number" }, `${figure(e.count)} seen`));
    expand();
    return node;
  };
}

// flatten lists a shape's nodes by path. A property could have been seen `of` times.
function flatten(shape, part, path, of) {
  if (!shape) return [];
  const dot = path && `${path}.`;
  return [
    { ...shape, part, path: path || "$", of },
    ...Object.entries(shape.properties ?? {})
      .flatMap(([name, child]) => flatten(child, part, dot + name, shape.objects)),
    ...flatten(shape.items, part, `${path}[]`),
    ...flatten(shape.values, part, `${dot}*`),
  ];
}

async function download() {
  const href = URL.createObjectURL(await (await call("openapi")).blob());
  el("a", { href, download: "openapi.json" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
