// Verdicts and corrections, as operations on the server's table of checks. They run one after another.

import { call } from "./api.js";
import { $, count, guarded, say } from "./dom.js";

const STRETCH = "[labelled]";
const row = ({ label, start, end, score }, verdict = "") => ({ label, start, end, score, verdict });

export class Editor {
  /** The revision of the checks that the page shows. */
  revision = null;
  #undo = [];
  #last = Promise.resolve();

  constructor(viewer, queue, onChange) {
    Object.assign(this, { viewer, queue, onChange });
  }

  /** Run `action` after those before it, so that quick keys go to successive items. */
  inTurn(action) {
    return (this.#last = this.#last.then(guarded(action)).then(() => void ($("undo").disabled = !this.#undo.length)));
  }

  get #selected() {
    const { timeline, id } = this.viewer;
    return timeline.selected && { ...timeline.selected, recording: id };
  }

  #remember(step) {
    this.#undo.push({ recording: this.viewer.id, item: this.#selected, wasLeading: this.queue.isLeading, ...step });
  }

  async #saved(change, recording) {
    this.onChange();
    if (this.viewer.id === recording) await this.viewer.refreshSpan(change.start, change.end);
  }

  async #send(name, message) {
    const change = await call(name, message);
    if (change.revision === this.revision + 1) this.revision = change.revision;
    say("");
    return change;
  }

  async #apply(add, remove = [], selected = undefined) {
    const before = { recording: this.viewer.id, item: this.#selected };
    const change = await this.#send("check", { recording: before.recording, add, remove });
    this.#remember({ ...before, id: change.id });
    if (selected !== undefined && this.viewer.id === before.recording) this.viewer.select(selected);
    await this.#saved(change, before.recording);
  }

  async judge(verdict) {
    const item = this.#selected;
    if (!item || item.kind === "stretch") return;
    const change = await this.#send("check", { recording: item.recording, add: [row(item, verdict)] });
    this.#remember({ recording: item.recording, item, id: change.id });
    try {
      if (this.queue.isLeading) await this.queue.next();
    } finally {
      await this.#saved(change, item.recording);
    }
  }

  /** Pass over the queue's item, or go back to the queue. */
  async skip() {
    const { queue } = this;
    const item = this.#selected;
    if (queue.isLeading && item) {
      const key = [item.recording, item.label, item.start];
      queue.skipped.push(key);
      this.#remember({ key });
    } else if (!(await queue.peek()).length) queue.skipped = [];
    await queue.next();
  }

  async undo() {
    const step = this.#undo.pop();
    if (!step) return;
    const { queue, viewer } = this;
    const change = step.id && (await this.#send("undo", { id: step.id }));
    queue.skipped = queue.skipped.filter((key) => key !== step.key);
    viewer.select(null);
    if (change) await this.#saved(change, step.recording);
    if (step.item) await queue.present(step.item, true, step.wasLeading);
    else await viewer.open(step.recording, queue.names.get(step.recording));
    await queue.peek();
  }

  /** Give an item other times or another label. What the model said is then wrong, and the new event is right. */
  async correct(item, changes) {
    const isStretch = item.kind === "stretch";
    const next = row({ ...item, ...changes, score: undefined }, isStretch ? "" : "right");
    const isDrawn = isStretch || (item.kind === "check" && item.verdict === "right" && item.score === undefined);
    const add = isDrawn || item.kind === "own" ? [next] : [row(item, "wrong"), next];
    await this.#apply(add, isDrawn ? [row(item)] : [], { ...next, kind: isStretch ? "stretch" : "check" });
  }

  async draw(span, label) {
    const next = row({ ...span, label }, "right");
    await this.#apply([next], [], { ...next, kind: "check" });
    this.queue.leave();
    this.viewer.select(this.viewer.timeline.selected);
    this.viewer.play(next);
  }

  async remove() {
    const item = this.#selected;
    if (item?.kind !== "check" && item?.kind !== "stretch") return;
    this.queue.leave();
    await this.#apply([], [row(item)], null);
  }

  /** Mark a span as fully checked. Training takes all that is not right there as absent, so nothing may stay open. */
  async markChecked(span) {
    const inside = this.viewer.timeline.items.filter((item) => item.end > span.start && item.start < span.end);
    const overlap = (a, b) => a.label === b.label && a.start < b.end && b.start < a.end;
    const checks = inside.filter((item) => item.kind === "check");
    const own = inside.filter((item) => item.kind === "own" && !checks.some((check) => overlap(item, check)));
    const open = inside.filter(
      (item) => item.kind === "detection" && !item.verdict && !own.some((o) => overlap(item, o)),
    );
    const verdict = open.length ? await ask(open.length, own.length) : "right";
    if (!verdict) return;
    const add = [...open.map((item) => row(item, verdict)), ...own.map((item) => row(item, "right"))];
    await this.#apply([...add, row({ ...span, label: STRETCH })]);
  }
}

/** Resolves to `right`, `wrong`, or "" for neither. */
function ask(numOpen, numOwn) {
  const dialog = $("open-items");
  const own = numOwn ? ` Your own ${count(numOwn, "label")} there will count as right.` : "";
  $("open-count").textContent = `This stretch holds ${count(numOpen, "detection")} without a verdict.${own}`;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue)));
}
