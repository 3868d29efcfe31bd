// Calls to the server. Each can be sent twice without harm, so a failed one is sent again.

import { $, el } from "./dom.js";

const ATTEMPTS = 4; // where the server answers with a failure of its own; silence is retried for ever

/** This tab's changes to the model's thresholds, by label. */
export const thresholds = new Map();

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** The whole answer, or null if none came. */
async function attempt(address, body, signal) {
  try {
    const response = await fetch(`api/${address}`, { method: "POST", body, signal });
    return new Response(await response.arrayBuffer(), response);
  } catch (error) {
    if (error.name === "AbortError") throw error;
    return null;
  }
}

/** POST, and ask again for as long as the server is silent or says that it is still at work. */
export async function post(address, body, { signal, onWait } = {}) {
  for (let failures = 0; ; ) {
    const response = await attempt(address, body, signal);
    $("offline").hidden = response !== null;
    if (response?.status === 200) return response;
    const answer = await response?.json().catch(() => ({}));
    if (response?.status === 202) onWait?.(answer.waiting);
    else if (!response || (response.status >= 500 && failures + 1 < ATTEMPTS))
      await pause(Math.min(150 * 2 ** failures++, 2000));
    else {
      const error = new Error(answer.error ?? `The server failed (${response.status}).`);
      throw Object.assign(error, { isRefusal: response.status < 500 });
    }
  }
}

export const send = (name, message, options) => post(name, JSON.stringify(message), options);

const withThresholds = (message) => ({ thresholds: Object.fromEntries(thresholds), ...message });

export const call = async (name, message, options) => (await send(name, withThresholds(message), options)).json();

export async function download(message) {
  const response = await send("export", withThresholds(message));
  const name = decodeURIComponent(response.headers.get("content-disposition").split("''")[1]);
  const link = el("a", { href: URL.createObjectURL(await response.blob()), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Call `update` for ever. */
export async function watch(update, milliseconds) {
  for (;;) {
    await update();
    await pause(milliseconds);
  }
}
