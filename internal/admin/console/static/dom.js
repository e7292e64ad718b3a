// The pieces that views are made of. Strings only ever become text nodes.

// legible spells out the characters that are invisible or that reorder their neighbours.
const legible = (text) => String(text).replace(
  /[\0-\x08\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]/g,
  (c) => "\\u" + c.charCodeAt(0).toString(16).padStart(4, "0"));

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child != null && child !== false) node.append(child instanceof Node ? child : legible(child));
  }
  return node;
}

// el makes an element. An attribute that is a function listens for the event of its name.
export const el = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const muted = (text) => el("span", { class: "muted" }, text);
export const code = (text) => el("code", {}, text);
export const tag = (text) => el("span", { class: "tag" }, text);
export const state = (text, good) => el("span", { class: good ? "state good" : "state bad" }, text);
export const tools = (...children) => el("div", { class: "tools" }, children);
export const lines = (items) => el("ul", {}, items.map((item) => el("li", {}, item)));

export const heading = (title, about, ...controls) => el("div", { class: "heading" },
  el("div", {}, el("h1", {}, title), el("p", { class: "muted" }, about)), tools(controls));

export const figure = (n) => Number.isFinite(n)
  ? n.toLocaleString("en", { maximumFractionDigits: n < 1 ? 2 : n < 100 ? 1 : 0 }) : "–";
export const percent = (part, whole) => whole ? `${figure(100 * part / whole)}%` : "–";
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const moment = (time) =>
  new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });

// numeric makes a column of figures.
export const numeric = (title, value) => [title, (row) => {
  const shown = value(row);
  return typeof shown === "string" ? shown : figure(shown);
}, "number"];

const maxRows = 500;

// table returns a section and the function that shows rows in it. A column is [title, cell, class].
// Without a text for when it is empty, it is hidden then.
export function table(title, columns, whenEmpty) {
  const body = el("tbody");
  const card = el("div", { class: "card scroll" }, el("table", { "aria-label": title },
    el("thead", {}, el("tr", {}, columns.map(([name, , kind = ""]) =>
      el("th", { scope: "col", class: kind }, name)))), body));
  const note = el("p");
  const node = el("section", { hidden: "" }, el("h2", {}, title), card, note);
  const show = (rows) => {
    node.hidden = !rows.length && !whenEmpty;
    card.hidden = !rows.length;
    note.hidden = rows.length > 0 && rows.length <= maxRows;
    note.className = rows.length ? "muted" : "empty";
    note.textContent = rows.length ? `The first ${maxRows} of ${figure(rows.length)}.` : whenEmpty;
    patch(body, rows.slice(0, maxRows).map((row) => el("tr", {},
      columns.map(([, cell, kind = ""]) => el("td", { class: kind }, cell(row))))));
  };
  return { node, show };
}

// patch replaces only the cells that differ, so that a refresh leaves focus and selection alone.
function patch(body, rows) {
  while (body.rows.length > rows.length) body.lastChild.remove();
  rows.forEach((row, i) => {
    if (!body.rows[i]) return body.append(row);
    [...row.cells].forEach((cell, j) => {
      if (!cell.isEqualNode(body.rows[i].cells[j])) body.rows[i].cells[j].replaceWith(cell);
    });
  });
}

let toastTimer;

function toast(text, good) {
  const node = document.getElementById("toast");
  node.className = good ? "good" : "bad";
  node.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => node.replaceChildren(), good ? 4000 : 15000);
}

// action makes a button that runs something and tells how it went. The target must name all that
// run acts on, as it is how patch tells one button from another.
export function action(verb, target, run) {
  const name = `${verb} ${target}`;
  const click = () => run().then(
    () => toast(`${name}: done.`, true), (error) => toast(`${name}: ${error.message}`, false));
  return el("button", { "aria-label": name, click }, verb);
}
