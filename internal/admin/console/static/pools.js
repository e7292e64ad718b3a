// Routes, backends, canaries and caches, with what can be done to each.

import { call, list, poll } from "./api.js";
import { action, code, heading, lines, muted, numeric, percent, state, table, tag, tools } from "./dom.js";

const belongsTo = (backend) => (row) =>
  row.pool === backend.pool && [backend.id, backend.backend].includes(row.backend);

export function pools(signal) {
  const order = (verb, target, path, options) => action(verb, target, async () => {
    await call(path, { method: "POST", ...options });
    await refresh();
  });
  const routes = table("Routes", [
    ["Route", (r) => r.name],
    ["Match", (r) => code((r.host ?? "") + (r.path ?? r.path_prefix ?? "/"))],
    ["Pool", (r) => r.upstream],
    ["Stages", (r) => r.stages?.map(tag)],
  ], "There are no routes.");
  const backends = backendTable(order);
  const canaries = table("Canaries and splits", [
    ["Route", (v) => v.route],
    ["Version", (v) => v.version],
    ["State", (v) => lines([state(v.withdrawn ? "withdrawn" : "serving", !v.withdrawn), muted(v.reason)])],
    numeric("Weight", (v) => v.weight),
    numeric("Requests", (v) => v.requests),
    numeric("Errors", (v) => percent(v.errors, v.requests)),
    numeric("Mean, ms", (v) => v.mean_ms),
    ["Actions", (v) => tools(v.withdrawn && order("Resume", `${v.version} of ${v.route}`,
      "canaries/resume", { query: { route: v.route, version: v.version } })), "number"],
  ]);
  const caches = table("Caches", [
    ["Route", (c) => c.route],
    numeric("Entries", (c) => c.entries),
    numeric("Size, kB", (c) => c.bytes / 1000),
    numeric("Hits", (c) => percent(c.hits, c.hits + c.misses)),
    ["Actions", (c) => tools(order("Purge", `the cache of ${c.route}`,
      "cache/purge", { body: JSON.stringify({ route: c.route }) })), "number"],
  ]);

  async function refresh() {
    const [routeRows, members, checks, circuits, outliers, versions, cacheRows] = await Promise.all(
      ["routes", "backends", "health-checks", "circuits", "outliers", "canaries", "cache"]
        .map((path) => list(path, signal)));
    routes.show(routeRows);
    backends.show(members.map((b) => ({
      ...b,
      check: checks.find(belongsTo(b)),
      circuits: circuits.filter(belongsTo(b)),
      outlier: outliers.find(belongsTo(b)),
    })));
    canaries.show(versions);
    caches.show(cacheRows);
  }
  poll(signal, 2000, refresh);
  return [
    heading("Routes and pools", "Where requests go, and what keeps a backend out of rotation.",
      order("Reload", "the config", "reload")),
    routes.node, backends.node, canaries.node, caches.node,
  ];
}

function backendTable(order) {
  const off = () => muted("off");
  const actions = (b) => {
    const on = (verb, path, method = "POST") =>
      order(verb, `${b.id} in ${b.pool}`, path, { method, query: { pool: b.pool, backend: b.id } });
    return tools(
      b.circuits.some((c) => c.state !== "closed") && on("Reset", "circuits/reset"),
      b.outlier?.state === "ejected" && on("Uneject", "outliers/uneject"),
      b.state.includes("draining") ? on("Undrain", "backends/drain", "DELETE") : on("Drain", "backends/drain"));
  };
  return table("Backends", [
    ["Pool", (b) => b.pool],
    ["Backend", (b) => code(b.id)],
    ["State", (b) => state(b.state, b.state === "active")],
    ["Health", ({ check: c }) => c ? lines([state(c.status, c.status === "healthy"), muted(c.error)]) : off()],
    ["Breaker", (b) => b.circuits.length
      ? lines(b.circuits.map((c) => state(`${c.protocol ?? ""} ${c.state}`.trim(), c.state === "closed"))) : off()],
    ["Ejections", ({ outlier: o }) => o ? [o.ejections, o.reason && muted(` ${o.reason}`)] : off()],
    numeric("In flight", (b) => b.in_flight),
    numeric("Failures", (b) => percent(b.failures, b.attempts)),
    numeric("Latency, ms", (b) => b.latency_ms),
    ["Actions", actions, "number"],
  ]);
}
