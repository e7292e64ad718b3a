// Verifies the signatures of docs/signing.md. Node gives a header as one character for each byte,
// so strings here are bytes ("latin1") until the identity is decoded.
import { createHash, createPublicKey, verify } from "node:crypto";

const bytes = (text) => Buffer.from(text, "latin1");
const sha256 = (data) => createHash("sha256").update(data).digest("base64");
const unescape = (text) => text.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
const decode = (text) => bytes(unescape(text)).toString("utf8");

function cut(text, separator) {
  const at = text.indexOf(separator);
  return at < 0 ? [text, ""] : [text.slice(0, at), text.slice(at + 1)];
}

function canonicalPath(path) {
  const segments = unescape(path).replace(/^\//, "").split("/");
  const kept = [];
  for (const segment of segments) {
    if (segment === "..") kept.pop();
    else if (segment !== ".") kept.push(segment);
  }
  if ([".", ".."].includes(segments.at(-1))) kept.push("");
  return ("/" + kept.join("/")).replace(/\/+/g, "/");
}

function canonicalQuery(query) {
  const percent = (c) => "%" + c.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0");
  const escape = (text) => text.replace(/[^\w.~-]/g, (c) => (c === " " ? "+" : percent(c)));
  return query
    .split("&")
    .filter((part) => part !== "")
    .map((part) => cut(part.replaceAll("+", " "), "=").map(unescape))
    .sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0))
    .map((pair) => pair.map(escape).join("="))
    .join("&");
}

function parse(header, version, separator) {
  const parts = (header ?? "").split(separator);
  if (parts.length !== 3 || parts[0] !== version || !/^\d+$/.test(parts[1])) throw new Error("no signature");
  if (Math.abs(Date.now() / 1000 - Number(parts[1])) > 30) throw new Error("stale signature");
  return { timestamp: parts[1], signature: Buffer.from(parts[2], "base64") };
}

export class Verifier {
  #proxy;
  #keys = [];

  // proxy is the URL at which the public keys are fetched.
  constructor(proxy) {
    this.#proxy = proxy;
  }

  // Returns who is calling, or throws.
  async identity({ headers }, audience) {
    const { timestamp, signature } = parse(headers["x-hexon-signature"], "v2", ".");
    const fields = ["timestamp", "request-id", "audience", "user", "mail", "name", "groups"].map(
      (name) => headers["x-hexon-" + name] ?? "",
    );
    const [sent, , addressee, user, mail, name, groups] = fields;
    if (decode(addressee) !== audience) throw new Error("wrong audience");
    const wellFormed = sent === timestamp && !fields.slice(0, -1).join("").includes("|");
    if (!wellFormed || !verify(null, bytes(fields.join("|")), await this.#key(timestamp), signature)) {
      throw new Error("wrong header signature");
    }
    return {
      user: decode(user),
      mail: decode(mail),
      name: decode(name),
      groups: groups ? groups.split(",").map(decode) : [],
    };
  }

  // Throws unless the proxy sent this very request for host. A body that was not hashed is refused.
  async request({ method, url, headers }, body, host) {
    const { timestamp, signature } = parse(headers["x-hexon-request-signature"], "v1", "|");
    if (headers["x-forwarded-host"] !== host) throw new Error("wrong host");
    const [path, query] = cut(url, "?");
    const payload = ["REQ", timestamp, method, host, canonicalPath(path), sha256(canonicalQuery(query)), sha256(body)];
    if (!verify(null, bytes(payload.join("|")), await this.#key(timestamp), signature)) {
      throw new Error("wrong request signature");
    }
  }

  async #key(timestamp) {
    const known = this.#keys.find(({ from, until }) => from <= timestamp && timestamp < until);
    if (known) return known.key;
    const url = `${this.#proxy}/.well-known/header-signing.key?t=${timestamp}`;
    const response = await fetch(url, { signal: AbortSignal.timeout(5000) });
    if (!response.ok) throw new Error(`no key: status ${response.status}`);
    const answer = await response.json();
    const x = Buffer.from(answer.public_key, "base64").toString("base64url");
    const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
    this.#keys = [{ from: answer.valid_from, until: answer.valid_until, key }, ...this.#keys.slice(0, 2)];
    return key;
  }
}
