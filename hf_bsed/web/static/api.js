// Calls to the server. Each can be sent twice without harm, so a failed one is sent again.

import { $, el, say } from "./dom.js";

const ATTEMPTS = 4; // where the server answers with a failure of its own
const SILENCE = "The server does not answer. The page keeps trying; start the server again.";

/** This tab's changes to the model's thresholds, by label. The one under "" is for all that are not named. */
export const thresholds = new Map();

/** What the page was opened on. Every request names it, and a server of anything else refuses. */
export let workspace = null;

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** The whole answer, or null if none came. */
async function attempt(address, body, signal) {
  try {
    const headers = workspace ? { "x-workspace": workspace } : {};
    const response = await fetch(`api/${address}`, { method: "POST", headers, body, signal });
    workspace ??= response.headers.get("x-workspace");
    return new Response(await response.arrayBuffer(), response);
  } catch (error) {
    if (error.name === "AbortError") throw error;
    return null;
  }
}

/**
 * POST, and ask again for as long as the server is at work, is silent, wants a new token or serves something else.
 * A call that `isPatient` also outlasts the server's own failures, such as a full disk.
 */
export async function post(address, body, { signal, onWait, isPatient } = {}) {
  for (let failures = 0; ; ) {
    const response = await attempt(address, body, signal);
    const isAway = !response || [401, 409].includes(response.status);
    $("offline").hidden = !isAway;
    if (response?.status === 200) return response;
    const answer = await response?.json().catch(() => ({}));
    const cause = response ? (answer.error ?? `The server failed (${response.status}).`) : SILENCE;
    if (isAway) $("offline").textContent = cause;
    if (response?.status === 202) {
      onWait?.(answer.waiting);
      await pause(100);
    } else if (isAway || (response.status >= 500 && (isPatient || failures + 1 < ATTEMPTS))) {
      if (!isAway && isPatient) say(`${cause} The page keeps trying.`, true);
      await pause(Math.min(150 * 2 ** failures++, 2000));
    } else throw Object.assign(new Error(cause), { isRefusal: response.status < 500 });
  }
}

export const send = (name, message, options) => post(name, JSON.stringify(message), options);

const withThresholds = (message) => ({ thresholds: Object.fromEntries(thresholds), ...message });

export const call = async (name, message, options) => (await send(name, withThresholds(message), options)).json();

export async function download(message, route = "export") {
  const response = await send(route, withThresholds(message));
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
