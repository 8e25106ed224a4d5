// Calls to the JSON API, with the viewer's token.

import { query, shownTime } from "./route.js";

const KEY = "marginwire.token";
const PATIENCE_MS = 10_000;
const LARGEST_UPLOAD = 8 * 2 ** 20;
export const SLOW_MS = 310_000;

export const token = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => sessionStorage.setItem(KEY, value),
  forget: () => sessionStorage.removeItem(KEY),
};

export async function request(path, { body, signal } = {}) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const sending = body && {
    method: "POST",
    body: JSON.stringify(body),
    headers: { ...headers, "Content-Type": "application/json" },
  };
  const response = await fetch(`api/${path}`, { headers, signal, cache: "no-store", ...sending }).catch(() => {
    throw new Error("The server does not answer.");
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("unauthorized"));
  const answer = await response.json().catch(() => ({}));
  const error = new Error(answer.error ?? `The server answered with status ${response.status}.`);
  throw Object.assign(error, { retrySeconds: Number(response.headers.get("Retry-After")) });
}

export const get = async (path, fields = {}, signal) => (await request(path + query(fields), { signal })).json();
export const post = async (path, body, signal) => (await request(path, { body, signal })).json();
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

/** Asks again `seconds` after each answer and calls show(answer, error). Returns the function that stops it.

The past does not change, so it is asked for once. What is slow to answer is asked for less often. */
export function repeat(ask, seconds, show, patience = PATIENCE_MS) {
  const [stop, at] = [new AbortController(), shownTime()];
  (async () => {
    for (let first = true; !stop.signal.aborted; first = false) {
      let wait = 1;
      if (first || !document.hidden) {
        const began = Date.now();
        const signal = AbortSignal.any([stop.signal, AbortSignal.timeout(at ? SLOW_MS : patience)]);
        const [answer, error] = await ask(at, signal).then(
          (answer) => [answer],
          (error) => [null, error],
        );
        if (!stop.signal.aborted) show(answer, error);
        if ((at || seconds === Infinity) && !error?.retrySeconds) return;
        wait = error?.retrySeconds || Math.max(seconds, Math.min((Date.now() - began) / 200, 10 * seconds));
      }
      await pause(wait);
    }
  })();
  return () => stop.abort();
}

export const poll = (path, fields, seconds, show, patience) =>
  repeat((at, signal) => get(path, { ...fields, at }, signal), seconds, show, patience);

/** A link could not carry the token. */
export async function download(path, fields) {
  const response = await request(path + query({ ...fields, at: shownTime() }));
  const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A file from a file field, as the API takes it. */
export function upload(file) {
  if (file.size > LARGEST_UPLOAD) throw new Error(`${file.name} is larger than the limit of 8 MiB.`);
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, content: reader.result.split(",")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read.`));
    reader.readAsDataURL(file);
  });
}
