// Live charts, and each route's share of them.

import { get, list, poll } from "./api.js";
import { chart } from "./chart.js";
import { el, figure, heading, numeric, state, table } from "./dom.js";
import { between, read } from "./metrics.js";

const kept = 120_000; // milliseconds of history
const recent = 10; // readings that the table covers
let readings = []; // they outlast a visit to another view

export function overview(signal) {
  const charts = [
    chart("Rate", ["rate"], () => "requests a second"),
    chart("Errors", ["errors"], () => "% of answers are 5xx"),
    chart("Latency", ["p50", "p99"], (last) => `ms median, ${figure(last.p99)} ms p99 (dashed)`),
  ];
  const routes = table("Routes, in the last ten seconds", [
    ["Route", (r) => r.name],
    numeric("Requests a second", (r) => r.rate),
    numeric("5xx, %", (r) => r.errors),
    numeric("Median, ms", (r) => r.p50),
    numeric("p99, ms", (r) => r.p99),
  ], "There are no routes.");
  const pools = table("Pools", [
    ["Pool", (p) => p.pool],
    ["State", (p) => state(p.state, p.state === "healthy")],
    ["Strategy", (p) => p.strategy],
    numeric("Backends in rotation", (p) => `${p.active_backends} of ${p.total_backends}`),
  ]);
  const about = el("span", {}, "Connecting…");
  const choice = el("select", { "aria-label": "Route to chart", change: draw }, new Option("All routes", ""));

  function draw() {
    const points = readings.slice(1).map((reading, i) => between(readings[i], reading, choice.value));
    for (const each of charts) each.draw(points);
  }

  poll(signal, 1000, async () => {
    const [reading, status, routeRows, poolRows] = await Promise.all([
      read(signal), get("status", { signal }), list("routes", signal), list("pools", signal),
    ]);
    readings = [...readings.filter((old) => reading.time - old.time < kept), reading];
    const names = [...new Set(routeRows.map((route) => route.name))];
    const offered = new Set([...choice.options].map((option) => option.value));
    choice.append(...names.filter((name) => !offered.has(name)).map((name) => new Option(name, name)));
    const since = readings.slice(-recent - 1).find((old) => reading.time - old.time < recent * 1200);
    routes.show(names.map((name) => ({ name, ...between(since, reading, name) })));
    pools.show(poolRows);
    const where = status.port ? ` on port ${status.port}` : "";
    about.textContent = `The proxy is ${status.status === "ok" ? "serving" : status.status}${where}.`;
    draw();
  });
  return [
    heading("Overview", about, choice),
    el("section", { class: "charts" }, charts.map((each) => each.node)), routes.node, pools.node,
  ];
}
