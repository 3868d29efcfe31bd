// Verdicts and corrections, as operations on the server's table of checks. They run one after another.

import { call } from "./api.js";
import { $, count, guarded, say } from "./dom.js";

const STRETCH = "[labelled]";
const GLANCE = 300; // milliseconds for which an event must have been on screen before it can be judged
const row = ({ label, start, end, score, recording }, verdict = "") => ({ label, start, end, score, recording, verdict });
/** What the table holds at an item's place, as far as this tab knows. */
const asKnown = (item) => row(item, item.kind === "check" ? item.verdict : "");
const overlap = (a, b) => a.label === b.label && a.start < b.end && b.start < a.end;

export class Editor {
  /** The revision of the checks that the page shows. */
  revision = null;
  #undo = [];
  #last = Promise.resolve();
  #numWaiting = 0;
  #numUnsaved = 0;

  constructor(viewer, queue, onChange) {
    Object.assign(this, { viewer, queue, onChange });
    addEventListener("beforeunload", (event) => this.#numUnsaved && event.preventDefault());
  }

  /** Run `action` after those before it. */
  inTurn(action) {
    this.#numWaiting += 1;
    this.#last = this.#last.then(guarded(action)).then(() => {
      this.#numWaiting -= 1;
      $("undo").disabled = !this.#undo.length;
    });
    return this.#last;
  }

  /** Run `action` on the selected item, but only if the user can have seen it. A key is never kept for a later one. */
  onSeen(action) {
    const item = this.#selected;
    if (!item) return;
    if (this.#numUnsaved || this.queue.isMoving || this.viewer.shownFor < GLANCE)
      return say("That press was not counted, as the event had not been shown yet.");
    this.viewer.hold();
    return this.inTurn(() => action(item).finally(() => this.viewer.release()));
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
    this.#numUnsaved += 1;
    Object.assign($("saving"), { textContent: "Not saved yet…", className: "tag wrong" });
    try {
      const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
      const change = await call(name, { id, ...message });
      if (change.revision === this.revision + 1) this.revision = change.revision;
      Object.assign($("saving"), { textContent: "Saved", className: "tag right" });
      say("");
      return change;
    } catch (error) {
      $("saving").textContent = "Last change not saved";
      this.viewer.refresh();
      throw error;
    } finally {
      this.#numUnsaved -= 1;
    }
  }

  async #apply(operation, selected = undefined) {
    const before = { recording: this.viewer.id, item: this.#selected };
    const change = await this.#send("check", { recording: before.recording, ...operation });
    this.#remember({ ...before, id: change.id });
    if (selected !== undefined && this.viewer.id === before.recording) this.viewer.select(selected);
    await this.#saved(change, before.recording);
  }

  async judge(item, verdict, movesOn = this.queue.isLeading) {
    if (item.kind === "stretch") return;
    const change = await this.#send("check", { add: [row(item, verdict)] });
    this.#remember({ recording: item.recording, item, id: change.id });
    try {
      if (movesOn) await this.queue.next();
    } finally {
      await this.#saved(change, item.recording);
    }
  }

  /** Many [item, verdict] pairs at once, with one undo, which calls `onUndo`. */
  async judgeAll(pairs, onUndo) {
    const change = await this.#send("check", { add: pairs.map(([item, verdict]) => row(item, verdict)) });
    this.#undo.push({ id: change.id, onUndo });
    this.onChange();
    this.viewer.refresh();
  }

  /** Pass over the queue's item, or go back to the queue. */
  async skip(item) {
    const { queue } = this;
    if (queue.isLeading && item) {
      const key = [item.recording, item.label, item.start];
      await call("skip", { key });
      this.#remember({ key });
    } else if (!(await queue.peek()).length) await call("skip");
    await queue.next();
  }

  /** A step leaves the list only once it is undone, or the server has said that it cannot be. */
  async undo() {
    const step = this.#undo.at(-1);
    if (!step) return;
    const { queue, viewer } = this;
    if (step.key) await call("skip", { key: step.key, is_skipped: false });
    const change =
      step.id &&
      (await this.#send("undo", { id: step.id }).catch((error) => {
        if (error.isRefusal) this.#undo = [];
        throw error;
      }));
    this.#undo.pop();
    if (step.onUndo) {
      this.onChange();
      viewer.refresh();
      return step.onUndo();
    }
    this.queue.dispatchEvent(new Event("single"));
    viewer.select(null);
    if (change) await this.#saved(change, step.recording);
    if (step.item) await queue.present(step.item, true, step.wasLeading);
    else await viewer.open(step.recording, queue.names.get(step.recording));
    await queue.peek();
  }

  /** Give an item other times or another label. What the model said is then wrong, and the new event is right. */
  async correct(item, changes) {
    if (item.kind === "stretch") return this.markChecked(changes, item);
    const next = row({ ...item, ...changes, score: undefined }, "right");
    const isDrawn = item.kind === "check" && item.verdict === "right" && item.score === undefined;
    const add = isDrawn || item.kind === "own" ? [next] : [row(item, "wrong"), next];
    const operation = { add, remove: isDrawn ? [row(item)] : [], expected: [asKnown(item)] };
    await this.#apply(operation, { ...next, kind: "check" });
  }

  async draw(span, label) {
    const next = row({ ...span, label }, "right");
    await this.#apply({ add: [next] }, { ...next, kind: "check" });
    this.queue.leave();
    this.viewer.select(this.viewer.timeline.selected);
    this.viewer.play(next);
  }

  /** Removing a corrected event also takes back the "wrong" that the correction gave its original. */
  async remove() {
    const item = this.#selected;
    if (item?.kind !== "check" && item?.kind !== "stretch") return;
    const isCorrection = item.verdict === "right" && item.score === undefined;
    const isOriginal = (other) =>
      other.kind === "check" &&
      other.verdict === "wrong" &&
      (overlap(item, other) || (other.start === item.start && other.end === item.end));
    const originals = isCorrection ? this.viewer.timeline.items.filter(isOriginal) : [];
    this.queue.leave();
    await this.#apply({ remove: [item, ...originals].map((each) => row(each)) }, null);
  }

  /** Mark a span as fully checked. Training takes all that is not right there as absent, so nothing may stay open. */
  async markChecked(span, earlier = null) {
    if (!this.viewer.isAnalysed) throw new Error("Wait for this recording's detections, so that you can judge them.");
    const inside = this.viewer.timeline.items.filter((item) => item.end > span.start && item.start < span.end);
    const checks = inside.filter((item) => item.kind === "check");
    const own = inside.filter((item) => item.kind === "own" && !checks.some((check) => overlap(item, check)));
    const open = inside.filter(
      (item) => item.kind === "detection" && !item.verdict && !own.some((o) => overlap(item, o)),
    );
    const verdict = open.length ? await ask(open.length, own.length) : "right";
    if (!verdict) return;
    const stretch = row({ ...span, label: STRETCH });
    const add = [...open.map((item) => row(item, verdict)), ...own.map((item) => row(item, "right")), stretch];
    const replaced = earlier ? [row(earlier)] : [];
    await this.#apply({ add, remove: replaced, expected: replaced }, earlier ? { ...stretch, kind: "stretch" } : undefined);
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
