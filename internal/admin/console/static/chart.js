// A line chart of recent points.

import { clock, el, figure, muted, svg } from "./dom.js";

const [left, right, top, bottom] = [36, 338, 8, 118];
const leastSpan = 10_000;

// ceiling returns the least round number that is not under n.
function ceiling(n) {
  const unit = 10 ** Math.floor(Math.log10(n));
  return unit * [1, 2, 4, 6, 8, 10, 20].find((step) => step * unit >= n);
}

// runs splits points where a value is unknown, so that a line has gaps there.
function runs(points, field) {
  const found = [[]];
  for (const point of points) {
    if (Number.isFinite(point[field])) found.at(-1).push(point);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

// chart returns a card and the function that draws points in it. The first field is the headline,
// and a second is dashed. unit gives the words after the headline.
export function chart(title, fields, unit) {
  const caption = el("div");
  const plot = svg("svg", { viewBox: "0 0 340 138", role: "img", "aria-label": `${title} over time` });
  const node = el("figure", { class: `card chart ${title.toLowerCase()}` },
    el("figcaption", {}, el("h2", {}, title), caption), plot);

  function draw(points) {
    const last = points.at(-1) ?? { time: Date.now() };
    const span = Math.max(leastSpan, last.time - (points[0] ?? last).time);
    const values = points.flatMap((point) => fields.map((field) => point[field] || 0));
    const most = ceiling(Math.max(1, ...values));
    const x = (point) => (right - (right - left) * (last.time - point.time) / span).toFixed(1);
    const y = (value) => (bottom - (bottom - top) * value / most).toFixed(1);
    const grid = [0, most / 2, most].flatMap((value) => [
      svg("line", { x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 6, y: y(value), dy: 3, "text-anchor": "end" },
        value.toLocaleString("en", { notation: "compact" })),
    ]);
    const paths = fields.flatMap((field, second) => runs(points, field).flatMap((run) => {
      const d = `M${run.map((point) => `${x(point)},${y(point[field])}`).join("L")}h0`;
      return second ? [svg("path", { class: "line second", d })] : [
        svg("path", { class: "area", d: `${d}V${bottom}H${x(run[0])}Z` }),
        svg("path", { class: "line", d }),
      ];
    }));
    caption.replaceChildren(el("strong", {}, figure(last[fields[0]])), muted(unit(last)));
    plot.replaceChildren(...grid, ...paths,
      svg("text", { x: left, y: 134 }, clock(last.time - span)),
      svg("text", { x: right, y: 134, "text-anchor": "end" }, clock(last.time)));
  }
  draw([]);
  return { node, draw };
}
