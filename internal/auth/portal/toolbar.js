(() => {
  const host = document.currentScript?.previousElementSibling;
  if (!host || host.shadowRoot || window !== top) return;

  // The shadow root keeps the page's rules out, and its !important outranks the page's own.
  const root = host.attachShadow({ mode: "open" });
  const sheet = new CSSStyleSheet();
  sheet.replaceSync(`
    :host { all: initial !important; }
    :host::before, :host::after { content: none !important; }
    nav {
      position: fixed; right: 16px; bottom: 16px; z-index: 2147483647; box-sizing: border-box;
      display: flex; align-items: center; gap: 4px; width: max-content; max-width: calc(100vw - 16px);
      padding: 5px; border: 1px solid light-dark(#dfe2ea, #3a4052); border-radius: 14px;
      color-scheme: light dark; background: light-dark(#fff, #181b24); color: light-dark(#181b25, #e9ebf2);
      box-shadow: 0 6px 24px #0003; font: 13px/1.3 system-ui, sans-serif; direction: ltr;
      cursor: grab; touch-action: none; user-select: none;
    }
    button {
      flex: none; width: 24px; height: 36px; padding: 9px 6px; border: 0; border-radius: 9px; cursor: inherit;
      background: radial-gradient(circle, #868da0 1.3px, #0000 1.8px) 0 0 / 6px 6px content-box;
    }
    div { display: grid; margin-right: 10px; }
    b, small { max-width: 180px; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
    small { color: light-dark(#5a6174, #9da4b8); font-size: 12px; }
    a {
      flex: none; padding: 10px 12px; border-radius: 9px; background: light-dark(#eceef4, #2a2f3d);
      color: inherit; font-weight: 600; text-decoration: none;
    }
    a:hover { background: #3b55d9; color: #fff; }
    :focus-visible { outline: 2px solid light-dark(#3b55d9, #8da0ff); }
    @media print { nav { display: none; } }`);
  root.adoptedStyleSheets = [sheet];

  const add = (parent, tag, properties) =>
    parent.appendChild(Object.assign(document.createElement(tag), properties));
  const bar = add(root, "nav", { ariaLabel: "Account" });
  const grip = add(bar, "button", { type: "button", title: "Move by dragging, or with the arrow keys" });
  const names = add(bar, "div");
  add(names, "b", { textContent: host.dataset.user });
  add(names, "small", { textContent: host.dataset.app });
  const out = add(bar, "a", { textContent: "Sign out", href: location.origin + "/_hexon/logout" });

  // The place is the distance from the right and bottom edges. Storage may be forbidden.
  const key = "cwproxy-toolbar";
  let place = [16, 16];
  try { place = sessionStorage.getItem(key)?.split(",").map(Number) ?? place; } catch {}
  const move = (dx, dy) => {
    const within = (at, room) => Math.max(0, Math.min(at || 0, room));
    place = [
      within(place[0] - dx, innerWidth - bar.offsetWidth),
      within(place[1] - dy, innerHeight - bar.offsetHeight),
    ];
    [bar.style.right, bar.style.bottom] = place.map((at) => at + "px");
    if (dx || dy) try { sessionStorage.setItem(key, place); } catch {}
  };
  move(0, 0);
  addEventListener("resize", () => move(0, 0));

  let last;
  bar.onpointerdown = (e) => {
    if (e.target === out || e.button) return;
    last = e;
    bar.setPointerCapture(e.pointerId);
  };
  bar.onpointermove = (e) => {
    if (!bar.hasPointerCapture(e.pointerId)) return;
    move(e.clientX - last.clientX, e.clientY - last.clientY);
    last = e;
  };
  grip.onkeydown = (e) => {
    const step = { ArrowLeft: [-24, 0], ArrowRight: [24, 0], ArrowUp: [0, -24], ArrowDown: [0, 24] }[e.key];
    if (!step) return;
    e.preventDefault();
    e.stopPropagation();
    move(...step);
  };
})();
