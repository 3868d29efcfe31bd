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
        if (value >= this.#status.floor && value <= 1) this.set(this.#labels, value, false);
      };
      input.onchange = () => {
        if (input.value) this.set(this.#labels, clamp(input.valueAsNumber, this.#status.floor, 1));
      };
    }
    number.onblur = () => this.show();
    number.addEventListener("keydown", ({ key }) => key === "Enter" && number.blur());
    reset.onclick = () => this.set(this.#labels, null);
  }

  get #labels() {
    return this.label() ? [this.label()] : (this.#status.labels ?? [...this.#saved.keys()]);
  }

  /** The threshold in force, or undefined where everything is shown. */
  of(label) {
    return thresholds.get(label) ?? this.#saved.get(label);
  }

  caption = (label) => (this.of(label) === undefined ? "" : `≥ ${this.of(label).toFixed(2)}`);

  /** null goes back to the saved thresholds. */
  set(labels, value, isFinal = true) {
    for (const label of labels) value === null ? thresholds.delete(label) : thresholds.set(label, value);
    this.show();
    this.onChange(isFinal);
  }

  update(status) {
    [this.#status, this.#saved] = [status, new Map(Object.entries(status.thresholds))];
    if ($("slider").min !== String(status.floor)) $("slider").min = $("threshold").min = status.floor;
    this.show();
  }

  show() {
    const values = new Set(this.#labels.map((label) => this.of(label) ?? 0));
    const value = values.size === 1 ? [...values][0] : null;
    $("slider").classList.toggle("unset", value === null);
    $("slider").value = value ?? [...values].reduce((sum, own) => sum + own, 0) / values.size;
    if (document.activeElement !== $("threshold"))
      $("threshold").value = value === null ? "" : Number(value.toFixed(3));
    $("reset").disabled = !this.#labels.some((label) => thresholds.has(label));
  }
}
