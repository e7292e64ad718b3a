// How each shadow's answers compare with the primary's.

import { list, poll } from "./api.js";
import { code, figure, heading, lines, muted, numeric, percent, state, table } from "./dom.js";

const difference = (d) => [
  state(d.kind, d.kind === "added"), " ", code(d.field), " ",
  muted(`${[d.primary, d.shadow].filter(Boolean).join(" → ")}, ${figure(d.count)}×`),
];

export function shadows(signal) {
  const report = table("By endpoint", [
    ["Endpoint", (s) => code(s.endpoint)],
    ["Route", (s) => s.route],
    ["Shadow", (s) => s.shadow],
    numeric("Compared", (s) => s.compared),
    ["Agreed", (s) => state(percent(s.agreed, s.compared), s.agreed === s.compared)],
    numeric("Primary, ms", (s) => s.primary_ms),
    numeric("Shadow, ms", (s) => s.shadow_ms),
    ["Differences", (s) => s.differences?.length ? lines(s.differences.map(difference)) : muted("none")],
  ], "Nothing has been compared. Set compare = true on a shadow.");
  poll(signal, 2000, async () => report.show(await list("shadows", signal)));
  return [heading("Shadows", "The status, shape and latency of each copy's answer, against the primary's."), report.node];
}
