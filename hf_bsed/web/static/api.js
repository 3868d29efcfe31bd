// Calls to the server.

import { $, el } from "./dom.js";

/** This tab's changes to the model's thresholds, by label. */
export const thresholds = new Map();

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** POST, and ask again for as long as the server says that it is still decoding. */
export async function post(address, body, { signal, onWait } = {}) {
  for (;;) {
    const response = await fetch(`api/${address}`, { method: "POST", body, signal }).catch((error) => {
      if (error.name === "AbortError") throw error;
      throw new Error("The server did not answer, so that was not done.");
    });
    if (response.status === 200) return response;
    const answer = await response.json().catch(() => ({}));
    if (response.status !== 202) throw new Error(answer.error ?? `The server failed (${response.status}).`);
    onWait?.(answer.waiting);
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

/** Hand the server's status to `show` for ever, and say so while there is none. */
export async function watch(show, milliseconds) {
  for (;;) {
    const status = await call("status").catch(() => null);
    $("offline").hidden = status !== null;
    if (status) await show(status);
    await pause(milliseconds);
  }
}
