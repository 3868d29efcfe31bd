// The one queue through which the page changes the table of checks. It sends commands in the order of their gestures.
//
// A command is whole from the moment of its gesture. It has a `title` for the user, the rows that it expects and will
// `remove`, and those that it will `add`; each row names its recording. A skip has a `route` and `message` instead.

import { send } from "./api.js";
import { $, count, el, say } from "./dom.js";

export const STRETCH = "[labelled]";
export const placeOf = ({ label, start, end }) => `${start} ${end} ${label}`;

/** It fires `change` when the rows to show have changed, and `ended` with the rows that a command touched. */
export class Commands extends EventTarget {
  /** How many there have been. */
  total = 0;
  /** The latest revision of the table that the page has taken account of. */
  revision = 0;
  #waiting = [];
  /** Those that are on disk, but perhaps not yet among the items that were fetched. */
  #saved = [];
  #last = Promise.resolve();
  #numMarks = 0;

  /** `describe(row)` names a row for the user. */
  constructor(describe) {
    super();
    this.describe = describe;
    addEventListener("beforeunload", (event) => (this.#waiting.length || this.#numMarks) && event.preventDefault());
    $("refused-close").onclick = () => {
      $("refused-list").replaceChildren();
      this.#show();
    };
  }

  /** The grid's marks are no commands yet, but are shown and guarded like them. */
  set numMarks(number) {
    this.#numMarks = number;
    this.#show();
  }

  /**
   * Returns the command, whose `done` resolves to what the server `removed` and `added`, or to null if it was refused.
   * In its turn, `complete()` may give the rest of it, or null to withdraw it.
   */
  push(parts) {
    const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
    const command = { id, route: "check", remove: [], add: [], ...parts };
    this.total += 1;
    this.#waiting.push(command);
    command.done = this.#last = this.#last.then(() => this.#run(command));
    this.#changed(true);
    return command;
  }

  /** Resolves when none is waiting. */
  async settled() {
    while (this.#waiting.length) await this.#last;
  }

  async #run(command) {
    let isAsShown = false;
    try {
      const rest = await command.complete?.();
      if (rest === null) return null;
      const { id, route, remove, add, message } = Object.assign(command, rest);
      const response = await send(route, { id, remove, add, ...message }, { isPatient: true });
      const change = { removed: [], added: [], stale: [], ...(await response.json()) };
      say("");
      isAsShown = !rest && change.added.length === add.length && change.removed.length === remove.length;
      if (change.revision === this.revision + 1) this.revision += 1;
      this.#saved.push({ remove: change.removed, add: change.added, at: performance.now() });
      for (const row of change.stale) this.#refuse(this.describe(row), "It got another verdict since, which stays.");
      return change;
    } catch (error) {
      this.#refuse(command.title, error.message);
      return null;
    } finally {
      this.#waiting.shift();
      this.#changed(!isAsShown);
      this.dispatchEvent(new CustomEvent("ended", { detail: [...command.remove, ...command.add] }));
    }
  }

  #refuse(title, cause) {
    $("refused-list").append(el("li", {}, `${title}: ${cause}`));
  }

  #changed(hasNewRows) {
    this.#show();
    if (hasNewRows) this.dispatchEvent(new Event("change"));
  }

  #show() {
    const [numWaiting, numRefused] = [this.#waiting.length, $("refused-list").children.length];
    const faults = [
      numWaiting && `${count(numWaiting, "change")} not saved yet…`,
      this.#numMarks && `${count(this.#numMarks, "mark")} in the grid not saved`,
      numRefused && `${count(numRefused, "change")} refused`,
    ].filter(Boolean);
    $("saving").textContent = faults.join(" · ") || (this.total ? "Saved" : "");
    $("saving").className = faults.length ? "tag wrong" : "tag right";
    $("refused").hidden = !numRefused;
  }

  /** A recording's `items`, which were asked for at the time `since`, as the later commands leave them. */
  applyTo(recording, items, since) {
    this.#saved = this.#saved.filter(({ at }) => at >= since);
    const [rows, starts] = [new Map(), new Set()];
    for (const { remove, add } of [...this.#saved, ...this.#waiting]) {
      for (const { start } of [...remove, ...add]) starts.add(start);
      for (const row of remove) if (row.recording === recording) rows.set(placeOf(row), null);
      for (const row of add) if (row.recording === recording) rows.set(placeOf(row), row);
    }
    if (!rows.size) return items;
    const [kept, under] = [[], new Map()];
    for (const item of items) {
      const isTouched = starts.has(item.start) && rows.has(placeOf(item));
      if (!isTouched || item.kind === "own") kept.push(item);
      if (isTouched && (!item.row || item.under === "detection")) under.set(placeOf(item), unchecked(item));
    }
    for (const [place, row] of rows) {
      const item = under.get(place);
      if (row) kept.push(asItem(row, item));
      else if (item?.kind === "detection") kept.push(item);
    }
    return kept;
  }
}

/** The detection that a check stands in for. */
export const unchecked = (item) =>
  item.row ? { ...item, kind: "detection", verdict: undefined, row: undefined, under: undefined } : item;

/** A row as the timeline shows it, over the detection or own label `under` it. */
export function asItem(row, under) {
  const { label, start, end, verdict, score, low, high } = row;
  const kind = label === STRETCH ? "stretch" : "check";
  const band = Object.fromEntries(Object.entries({ low, high }).filter(([, hertz]) => hertz !== undefined));
  return { kind, label, start, end, verdict, score, row, further: under?.further ?? band, under: under?.kind };
}
