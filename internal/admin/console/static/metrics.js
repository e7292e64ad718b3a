// Rates and quantiles, from the difference between two readings of /v1/metrics.

import { call } from "./api.js";

const series = /^(proxy_responses_total|proxy_backend_duration_bucket)\{(.*)\} (\S+)$/gm;
const label = /(\w+)="((?:[^"\\]|\\.)*)"/g;
const unescaped = (text) => text.replace(/\\(.)/g, (_, c) => c === "n" ? "\n" : c);
const zero = () => ({ total: 0, failed: 0, buckets: new Map() });

// read returns each route's counters, and under "" their sum.
export async function read(signal) {
  const text = await (await call("metrics", { signal })).text();
  const routes = new Map([["", zero()]]);
  for (const [, name, pairs, value] of text.matchAll(series)) {
    const labels = Object.fromEntries([...pairs.matchAll(label)].map(([, k, v]) => [k, unescaped(v)]));
    if (!routes.has(labels.app)) routes.set(labels.app, zero());
    for (const counts of new Set([routes.get(labels.app), routes.get("")])) {
      if (name === "proxy_responses_total") {
        counts.total += +value;
        if (labels.status_class === "5xx") counts.failed += +value;
      } else {
        const bound = labels.le === "+Inf" ? Infinity : labels.le * 1000;
        counts.buckets.set(bound, (counts.buckets.get(bound) ?? 0) + +value);
      }
    }
  }
  return { time: Date.now(), routes };
}

// between says what a route did from one reading to another. It is NaN where that is unknown, as
// across a restart.
export function between(first, last, route) {
  const [a, b] = [first, last].map((reading) => reading.routes.get(route) ?? zero());
  const total = b.total < a.total ? NaN : b.total - a.total;
  const buckets = [...b.buckets].map(([bound, n]) => [bound, n - (a.buckets.get(bound) ?? 0)]);
  return {
    time: last.time,
    rate: 1000 * total / (last.time - first.time),
    errors: total === 0 ? 0 : 100 * Math.max(0, b.failed - a.failed) / total,
    p50: quantile(buckets, 0.5),
    p99: quantile(buckets, 0.99),
  };
}

// quantile interpolates within cumulative buckets, which are [bound, count] in rising order.
function quantile(buckets, q) {
  const rank = q * buckets.at(-1)?.[1];
  if (!(rank > 0)) return NaN;
  const i = buckets.findIndex(([, count]) => count >= rank);
  const [[low, below], [high, upTo]] = [buckets[i - 1] ?? [0, 0], buckets[i]];
  return high === Infinity ? low : low + (high - low) * (rank - below) / (upTo - below);
}
