// Calls to the admin API, with the key that this tab holds.

const slot = "cwproxy.admin-key";

export const key = {
  get: () => sessionStorage.getItem(slot),
  set: (value) => sessionStorage.setItem(slot, value),
  forget: () => sessionStorage.removeItem(slot),
};

// call returns a successful response, or throws the API's error. A refused key also raises the
// window's "refused" event.
export async function call(path, { query = {}, ...options } = {}) {
  // A header holds bytes, and the proxy compares them with the key's UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(key.get() ?? ""));
  const response = await fetch(`../v1/${path}?${new URLSearchParams(query)}`, {
    ...options, headers: { "X-API-Key": bytes },
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("refused"));
  const answer = await response.json().catch(() => ({}));
  throw new Error(answer.error ?? `status ${response.status}`);
}

export const get = async (path, options) => (await call(path, options)).json();

// list returns the rows of an endpoint that answers {name: rows}.
export const list = async (path, signal) =>
  Object.values(await get(path, { signal })).find(Array.isArray) ?? [];

export const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));

// poll runs refresh again and again until signal aborts, and shows why while it fails. It rests
// while the tab is hidden.
export async function poll(signal, ms, refresh) {
  const outage = document.getElementById("outage");
  for (; !signal.aborted; await sleep(ms)) {
    if (document.hidden) continue;
    try {
      await refresh();
      outage.hidden = true;
    } catch (error) {
      if (signal.aborted) return;
      outage.textContent = `This view is not up to date: ${error.message}`;
      outage.hidden = false;
    }
  }
}
