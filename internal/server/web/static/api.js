// Calls the controller's REST API.

import { stored } from './storage.js';

/** The token lasts as long as the tab. */
export const token = stored('sessionStorage', 'yesno-token');

/** An error from the API. Status 0 means that the request got no answer. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function send(method, path, { body, headers = {}, signal } = {}) {
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  if (body) headers['Content-Type'] = 'application/json';
  let response;
  try {
    response = await fetch(path, { method, headers, signal, body: body && JSON.stringify(body) });
  } catch {
    throw new ApiError(0, 'the controller does not answer');
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail ?? `the controller answered ${response.status}`);
}

export async function call(method, path, body, headers) {
  const response = await send(method, path, { body, headers, signal: AbortSignal.timeout(30000) });
  return response.status === 204 ? null : response.json();
}

export const get = (path) => call('GET', path);
export const flowPath = (name) => `v1/flows/${encodeURIComponent(name)}`;
export const unlessChanged = (version) => ({ 'If-Match': `"${version}"` });

/** Yields the events in batches, the first one empty, until the stream ends. EventSource cannot send a token. */
export async function* events(signal) {
  const reader = (await send('GET', 'v1/events', { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  yield [];
  for (let rest = ''; ;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const lines = (rest + value).split('\n');
    rest = lines.pop();
    const batch = lines.filter((line) => line.startsWith('data:')).map((line) => JSON.parse(line.slice(5)));
    if (batch.length) yield batch;
  }
}
