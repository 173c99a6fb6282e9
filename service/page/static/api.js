// Calls to the service. Paths are relative, so the page also works behind a proxy's prefix.

import { askForKey, currentKey } from "./key.js";

const AWAY = "The server does not answer. Check that it is running, then try again.";
const AWAY_OR_CHANGED =
  "The file could not be sent. If it has changed since you chose it, choose it again. " +
  "Otherwise check that the server is running.";

/** `status` is 0 if nothing answered. */
const failure = (status, message, more) => Object.assign(new Error(message), { status }, more);

// A header is bytes, and the server compares keys in UTF-8.
const asHeader = (text) => String.fromCharCode(...new TextEncoder().encode(text));

async function call(path, options) {
  const key = currentKey();
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${asHeader(key)}` }) };
  const response = await fetch(path, { ...options, headers }).catch(() => {
    throw failure(0, options.body instanceof FormData ? AWAY_OR_CHANGED : AWAY);
  });
  const { status } = response;
  const body = await response.json().catch(() => null);
  if (response.ok && body) return body;
  if (status === 401) {
    if (key !== currentKey() || (await askForKey({ refused: key !== "" })))
      return call(path, options);
    throw failure(status, "This server needs an API key.");
  }
  const message = body?.detail ?? `The server's answer could not be read (status ${status}).`;
  throw failure(status, message, { code: body?.code, errors: body?.errors });
}

export const modelPath = (ref) => `models/${encodeURIComponent(ref)}`;

export const get = (path, signal) => call(path, { signal });

export const post = (path, json = {}) =>
  call(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(json),
  });

export function postFile(path, file, fields) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) {
    body.append(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  body.append("file", file);
  return call(path, { method: "POST", body });
}
