// The threshold's slider and number. They show a value only if it is the one in force.

import { thresholds } from "./api.js";
import { $, clamp, el } from "./dom.js";

export class Threshold {
  #status = { thresholds: {}, floor: 0 };
  #saved = new Map();

  /** `label()` is the label that the control is about, or "" for all. `onChange(isFinal)` follows every change. */
  constructor(element, label, onChange) {
    Object.assign(this, { label, onChange });
    const range = { max: 1, step: 0.01 };
    const slider = el("input", { id: "slider", type: "range", ariaLabel: "Threshold slider", ...range });
    const number = el("input", { id: "threshold", type: "number", placeholder: "by label", ...range });
    const reset = el("button", { id: "reset", textContent: "Reset", title: "Go back to the saved thresholds" });
    element.append(el("label", { htmlFor: "threshold", textContent: "Threshold" }), slider, number, reset);
    for (const input of [slider, number]) {
      input.oninput = () => {
        const value = input.valueAsNumber; // on the way to 0.3 come "0" and "0."
        if (value >= this.#status.floor && value <= 1) this.set(this.label(), value, false);
      };
      input.onchange = () => {
        if (input.value) this.set(this.label(), clamp(input.valueAsNumber, this.#status.floor, 1));
      };
    }
    number.onblur = () => this.show();
    number.addEventListener("keydown", ({ key }) => key === "Enter" && number.blur());
    reset.onclick = () => this.set(this.label(), null);
  }

  /** Enough labels to stand for the whole model. */
  get #all() {
    return [...(this.#saved.size ? this.#saved.keys() : [""]), ...thresholds.keys()];
  }

  #savedOf(label) {
    return this.#saved.get(label) ?? this.#saved.get("");
  }

  /** The threshold in force, or undefined where everything is shown. */
  of(label) {
    return thresholds.get(label) ?? thresholds.get("") ?? this.#savedOf(label);
  }

  #isChanged = (label) => this.of(label) !== this.#savedOf(label);

  /** The changes that could be saved with the model; null if they would change nothing. */
  get unsaved() {
    const changes = [...thresholds].filter(([label]) => !label || this.#saved.has(label));
    return [...this.#saved.keys()].some(this.#isChanged) ? Object.fromEntries(changes) : null;
  }

  caption = (label) => (this.of(label) === undefined ? "" : `≥ ${this.of(label).toFixed(2)}`);

  /** The label "" is every label, also one that has not been seen yet. null goes back to what is saved. */
  set(label, value, isFinal = true) {
    if (!label) thresholds.clear();
    if (value === null && thresholds.has("")) value = this.#savedOf(label) ?? 0;
    if (value === null) thresholds.delete(label);
    else thresholds.set(label, value);
    this.show();
    this.onChange(isFinal);
  }

  update(status) {
    [this.#status, this.#saved] = [status, new Map(Object.entries(status.thresholds))];
    if ($("slider").min !== String(status.floor)) $("slider").min = $("threshold").min = status.floor;
    this.show();
  }

  show() {
    const labels = this.label() ? [this.label()] : this.#all;
    const values = new Set(labels.map((label) => this.of(label) ?? 0));
    const value = values.size === 1 ? [...values][0] : null;
    $("slider").classList.toggle("unset", value === null);
    $("slider").value = value ?? [...values].reduce((sum, own) => sum + own, 0) / values.size;
    if (document.activeElement !== $("threshold"))
      $("threshold").value = value === null ? "" : Number(value.toFixed(3));
    $("reset").disabled = !labels.some(this.#isChanged);
  }
}
