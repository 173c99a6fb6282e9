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

/** Not by `fetch`, which cannot tell how much of a file has been sent. */
const exchange = (path, { method = "GET", headers, body, signal, onProgress }) =>
  new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    const abort = () => request.abort();
    const report = (stage) => (event) => onProgress(stage, event.loaded / event.total);
    request.open(method, path);
    request.responseType = "blob";
    for (const header of Object.entries(headers)) request.setRequestHeader(...header);
    if (onProgress) {
      request.upload.onprogress = report("sending");
      request.upload.onload = () => onProgress("working");
      request.onprogress = report("receiving");
    }
    request.onloadend = () => {
      signal?.removeEventListener("abort", abort);
      if (request.status) resolve(request);
      else reject(failure(0, body instanceof FormData ? AWAY_OR_CHANGED : AWAY));
    };
    if (signal?.aborted) return reject(failure(0, AWAY));
    signal?.addEventListener("abort", abort);
    request.send(body);
  });

const BUSY_RETRIES = 12;

async function call(path, options, tries = 0) {
  const key = currentKey();
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${asHeader(key)}` }) };
  const answer = await exchange(path, { ...options, headers });
  const { status, response } = answer;
  if (status === 204) return null;
  if (status === 200 && options.wantsFile) {
    const warnings = JSON.parse(answer.getResponseHeader("Boulevard-Warnings") ?? "[]");
    return { file: response, warnings };
  }
  const body = await new Response(response).json().catch(() => null);
  if (status < 300 && body) return body;
  if (status === 401) {
    if (key !== currentKey() || (await askForKey({ refused: key !== "" })))
      return call(path, options);
    throw failure(status, "This server needs an API key.");
  }
  if (body?.code === "busy" && tries < BUSY_RETRIES) {
    const seconds = +answer.getResponseHeader("Retry-After") || 5;
    await new Promise((resume) => setTimeout(resume, 1000 * seconds));
    return call(path, options, tries + 1);
  }
  const message = body?.detail ?? `The server's answer could not be read (status ${status}).`;
  throw failure(status, message, { code: body?.code, errors: body?.errors });
}

export const modelPath = (ref) => `models/${encodeURIComponent(ref)}`;

export const get = (path, signal) => call(path, { signal });

export const remove = (path) => call(path, { method: "DELETE" });

export const post = (path, json = {}, options = {}) =>
  call(path, {
    method: "POST",
    ...options,
    headers: { "Content-Type": "application/json", ...options.headers },
    body: JSON.stringify(json),
  });

export const put = (path, json) => post(path, json, { method: "PUT" });

export const getFile = (path) => call(path, { wantsFile: true });

/** `options` may have `headers`, `signal`, `onProgress(stage, share)` and `wantsFile`. */
export function postFile(path, file, fields, options) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) {
    if (value != null) body.append(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  body.append("file", file);
  return call(path, { ...options, method: "POST", body });
}
