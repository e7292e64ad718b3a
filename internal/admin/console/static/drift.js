// Endpoints whose settled shape has changed.

import { list, poll } from "./api.js";
import { code, heading, lines, moment, muted, state, table } from "./dom.js";

const change = (c) => [
  state(c.change, c.change === "appeared"), " ", code(c.field), " ",
  muted([c.from, c.to].filter(Boolean).map((types) => types.join(" or ")).join(" → ")),
];

export function drift(signal) {
  const drifts = table("Newest first", [
    ["Endpoint", (d) => code(`${d.method} ${d.template}`)],
    ["Status", (d) => d.status],
    ["Route", (d) => d.route],
    ["Changes", (d) => lines(d.changes.map(change))],
    ["Time", (d) => moment(d.time)],
  ], "No endpoint has changed its shape.");
  poll(signal, 2000, async () => drifts.show(await list("drift", signal)));
  return [heading("Drift", "Fields that appeared, vanished or changed type after a shape had settled."), drifts.node];
}
