// Maps the URLs that a page's scripts use, by the rules of address.go. Comment lines are dropped and
// the rest joined into one, so every statement needs its semicolon.
((hosts, outer, inner) => {
  const under = (path, prefix) => path === prefix || path.startsWith(prefix + "/");
  const bare = (host) => host.replace(/:(80|443)$/, "");
  const map = (value) => {
    // Anything else, such as a trusted type, must reach the browser as it is.
    if (typeof value !== "string" && !(value instanceof URL)) return value;
    if (!/^\s*(\/|(http|ws)s?:)/i.test(value)) return value;
    let url;
    try { url = new URL(value, document.baseURI); } catch { return value; }
    const before = url.href;
    const pair = hosts.find(([from]) => bare(from) === url.host || from === url.host);
    if (pair) {
      const secure = location.protocol === "https:" ? "s" : "";
      url.protocol = (url.protocol[0] === "w" ? "ws" : "http") + secure;
      url.port = "";
      url.host = pair[1] || location.host;
    }
    const path = url.pathname;
    const known = under(path, "/_hexon") || outer.length > inner.length && under(path, outer);
    if (url.host === location.host && under(path, inner) && !known) {
      url.pathname = outer + path.slice(inner.length);
    }
    return url.href === before ? value : url.href;
  };

  // A proxy keeps the name, prototype and constants of what it stands for.
  const hook = (owner, name, change) => {
    if (!owner[name]) return;
    owner[name] = new Proxy(owner[name], {
      apply: (target, self, args) => Reflect.apply(target, self, change(args, self)),
      construct: (target, args, made) => Reflect.construct(target, change(args), made),
    });
  };
  const at = (index) => (args) => args.map((arg, i) => (i === index ? map(arg) : arg));
  for (const name of ["fetch", "Request", "open", "WebSocket", "EventSource"]) hook(window, name, at(0));
  hook(XMLHttpRequest.prototype, "open", at(1));
  hook(Navigator.prototype, "sendBeacon", at(0));

  const linking = /^(href|src|action|formaction|poster)$/i;
  hook(Element.prototype, "setAttribute", (args) => (linking.test(args[0]) ? at(1)(args) : args));
  const properties = {
    href: "Anchor Area Link", src: "Image Script IFrame Media Source Track Embed Input",
    action: "Form", formAction: "Button Input", poster: "Video", data: "Object",
  };
  for (const [name, kinds] of Object.entries(properties)) {
    for (const kind of kinds.split(" ")) {
      const prototype = window["HTML" + kind + "Element"].prototype;
      const { set } = Object.getOwnPropertyDescriptor(prototype, name);
      Object.defineProperty(prototype, name, { set(value) { set.call(this, map(value)); } });
    }
  }

  // Elements that come from innerHTML pass no setter. Those from the parser are mapped already.
  const mend = (element) => {
    for (const { name, value } of element.attributes) {
      if (linking.test(name) && map(value) !== value) element.setAttribute(name, value);
    }
  };
  addEventListener("DOMContentLoaded", () => new MutationObserver((changes) => {
    for (const node of changes.flatMap((change) => [...change.addedNodes])) {
      if (!(node instanceof Element)) continue;
      [node, ...node.querySelectorAll("[href],[src],[action],[formaction],[poster]")].forEach(mend);
    }
  }).observe(document, { childList: true, subtree: true }), true);
})
