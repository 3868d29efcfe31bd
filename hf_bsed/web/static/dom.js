// Small helpers for the document. All text goes in as text, never as markup.

export const $ = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (share) => `${Math.round(100 * share)} %`;
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Seconds as [h:]m:ss with `decimals`. */
export function clock(seconds, decimals = 2) {
  const rounded = Number(seconds.toFixed(decimals));
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

/** Fill a select with [value, text] pairs and keep the choice. It is left alone if they are the same. */
export function setOptions(select, pairs) {
  const { options, value } = select;
  if (options.length === pairs.length && pairs.every(([own], i) => options[i].value === own)) {
    for (const [i, [, text]] of pairs.entries()) if (options[i].textContent !== text) options[i].textContent = text;
    return;
  }
  select.replaceChildren(...pairs.map(([own, text]) => el("option", { value: own, textContent: text })));
  if (pairs.some(([own]) => own === value)) select.value = value;
}

/** Show a message until the next one. */
export function say(text, isError = false) {
  Object.assign($("message"), { hidden: !text, className: isError ? "banner error" : "banner" });
  $("message-text").textContent = text;
}

export function report(error) {
  if (error.name !== "AbortError") say(error.message, true);
}

/** A handler whose failure shows on the page. */
export const guarded =
  (action) =>
  async (...values) => {
    try {
      return await action(...values);
    } catch (error) {
      report(error);
    }
  };

/** A button's handler, for which a double click, or a press while it is at work, counts once. */
export function once(action) {
  let isRunning = false;
  return guarded(async ({ detail }) => {
    if (isRunning || detail > 1) return;
    isRunning = true;
    try {
      await action();
    } finally {
      isRunning = false;
    }
  });
}

/** An action that never runs twice at once; calls that come meanwhile make one more run. */
export function coalesced(action) {
  let running = null;
  let isDue = false;
  return () => {
    isDue = true;
    running ??= (async () => {
      while (isDue) {
        isDue = false;
        await guarded(action)();
      }
      running = null;
    })();
    return running;
  };
}

/** Bind keys, unless someone is typing or the key works the control that has the focus. */
export function onKeys(actions, repeating = []) {
  addEventListener("keydown", (event) => {
    const key = (event.ctrlKey || event.metaKey ? "ctrl+" : "") + event.key.toLowerCase();
    if (!Object.hasOwn(actions, key) || event.altKey || document.querySelector("dialog[open]")) return;
    if (event.target.matches("input:not([type=range], [type=checkbox], [type=file])")) return;
    if (event.target.matches("select") && key !== "ctrl+z") return void (key === "escape" && event.target.blur());
    if (event.target.matches("[type=range]") && key.startsWith("arrow")) return;
    if (key === " " && event.target.matches("button, summary, input")) return;
    event.preventDefault();
    if (!event.repeat || repeating.includes(key)) guarded(actions[key])();
  });
}

/** A canvas's context in CSS pixels, cleared, and sharp on any screen. */
export function context(canvas, width, height) {
  const size = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
  canvas.width = size[0]; // which also resets it
  if (canvas.height !== size[1]) canvas.height = size[1];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
}

// After a choice with the mouse, the keys belong to the page again.
let usesPointer = false;
addEventListener("pointerdown", () => (usesPointer = true), true);
addEventListener("keydown", () => (usesPointer = false), true);
addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
addEventListener("change", (event) => usesPointer && event.target.matches("select") && event.target.blur());
$("message-close").onclick = () => say("");
