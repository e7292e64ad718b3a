// Filters the portal's apps by words and by a tag. "/" goes to the search box, and Enter there
// opens the first match.
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const search = document.getElementById("search");
let tag = "";

function filter() {
  const words = search.value.toLowerCase().split(/\s+/);
  for (const section of all("section")) {
    const folder = section.querySelector("h2")?.textContent ?? "";
    for (const app of all(".app", section)) {
      const text = `${folder} ${app.textContent}`.toLowerCase();
      const tagged = !tag || all(".tag", app).some((t) => t.textContent === tag);
      app.hidden = !tagged || !words.every((word) => text.includes(word));
    }
    section.hidden = all(".app", section).every((app) => app.hidden);
  }
  document.getElementById("none").hidden = all("section").some((section) => !section.hidden);
}

search.oninput = filter;
search.onkeydown = (e) => {
  if (e.key === "Enter") document.querySelector(".app:not([hidden])")?.click();
};
for (const chip of all(".chip")) {
  chip.onclick = () => {
    tag = tag === chip.value ? "" : chip.value;
    for (const c of all(".chip")) c.setAttribute("aria-pressed", c.value === tag);
    filter();
  };
}
document.onkeydown = (e) => {
  if (e.key === "/" && e.target !== search) {
    e.preventDefault();
    search.focus();
  }
};
