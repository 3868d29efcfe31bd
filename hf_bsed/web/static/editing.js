// Turns each verdict, correction and undo into a command, at once and from what the page shows.

import { call, thresholds } from "./api.js";
import { asItem, placeOf, STRETCH } from "./commands.js";
import { $, count } from "./dom.js";

/** A row that gives an item a verdict. */
export function rowOf({ recording, label, start, end, score, further, row }, verdict) {
  return { score, low: further?.low, high: further?.high, ...row, recording, label, start, end, verdict };
}

export class Editor {
  #steps = [];

  constructor(viewer, queue, commands) {
    Object.assign(this, { viewer, queue, commands });
  }

  /** The selected item, with its recording. */
  get selected() {
    const { timeline, id } = this.viewer;
    return timeline.selected && { ...timeline.selected, recording: id };
  }

  /** The row that the timeline shows at a place. */
  #rowAt(place) {
    return this.viewer.timeline.items.find((item) => item.row && placeOf(item) === placeOf(place))?.row;
  }

  /** Make a command that can be undone. `goBack` then shows what was shown before it; by default, the selected item. */
  push(parts, goBack = this.#wayBack()) {
    const command = this.commands.push(parts);
    this.#steps.push({ command, goBack });
    $("undo").disabled = false;
    return command;
  }

  #wayBack() {
    const { queue, viewer, selected } = this;
    const [id, wasLeading] = [viewer.id, queue.isLeading];
    return () => {
      queue.dispatchEvent(new Event("single"));
      return selected ? queue.present(selected, true, wasLeading) : viewer.open(id, queue.names.get(id));
    };
  }

  #change(about, remove, add, more = {}) {
    this.push({ title: this.commands.describe(about), remove: remove.filter(Boolean), add, ...more });
  }

  /** The server says in its turn what the command really did, and only that is taken back. */
  undo() {
    const { command, goBack } = this.#steps.pop() ?? {};
    if (!command) return;
    $("undo").disabled = !this.#steps.length;
    const complete = async () => {
      const change = await command.done;
      if (!change) return null;
      if (command.route === "skip") return { message: { ...command.message, is_skipped: false } };
      if (change.added.length || change.removed.length) return { remove: change.added, add: change.removed };
      throw new Error("The table was so before it arrived. Select the event and change it.");
    };
    const { route, title, add, remove } = command;
    this.queue.leave();
    this.commands.push({ route, title: `Undoing ${title}`, remove: add, add: remove, complete });
    return goBack();
  }

  judge(item, verdict) {
    if (item.row?.verdict !== verdict) this.#change(item, [item.row], [rowOf(item, verdict)]);
  }

  skip(item) {
    const message = { key: [item.recording, item.label, item.start] };
    if (!item.row) this.push({ route: "skip", title: `Skipping ${this.commands.describe(item)}`, message });
  }

  /**
   * Give an item other times or another label. The user's own row just moves. Anything else becomes wrong, and the new
   * row notes that it `corrects` it.
   */
  correct(item, changes) {
    if (item.kind === "stretch") return this.markChecked({ start: changes.start, end: changes.end }, item.row);
    const next = { ...rowOf(item, "right"), ...changes, score: undefined };
    if (placeOf(next) === placeOf(item)) return;
    const moves = item.row && (item.row.corrects || !(item.under || item.score !== undefined));
    const there = this.#rowAt(next);
    if (!moves && item.row?.verdict !== "wrong") next.corrects = [item.label, item.start, item.end];
    if (next.corrects && placeOf(originalOf(next)) === placeOf(next)) next.corrects = undefined;
    next.score = there?.score;
    this.#change(item, [item.row, there], moves ? [next] : [rowOf(item, "wrong"), next]);
    this.viewer.select(asItem(next));
  }

  draw(span, label) {
    const row = { recording: this.viewer.id, label, ...span, verdict: "right" };
    this.#change(row, [this.#rowAt(row)], [row]);
    this.queue.leave();
    this.viewer.select(asItem(row));
    this.viewer.play(row);
  }

  /** Removing a correction also takes back the "wrong" that it gave its original. */
  remove() {
    const row = this.selected?.row;
    if (!row || !this.viewer.hasItems) return;
    const original = row.corrects && this.#rowAt(originalOf(row));
    this.#change(row, [row, original?.verdict === "wrong" && original], []);
    this.queue.leave();
    this.viewer.select(null);
  }

  /** Mark a span as fully checked. Training takes all that is not right there as absent, so nothing may stay open. */
  markChecked(span, earlier = null) {
    if (!this.viewer.isAnalysed) throw new Error("Wait for this recording's detections, so that you can judge them.");
    const recording = this.viewer.id;
    const stretch = { recording, label: STRETCH, ...span, verdict: "" };
    const question = { recording, ...span, thresholds: Object.fromEntries(thresholds) };
    const complete = async () => {
      const { detections, own } = await call("unjudged", question, { isPatient: true });
      const verdict = detections.length || own.length ? await ask(this.commands.describe(stretch), detections, own) : "right";
      const rows = (items, given) => items.map((item) => rowOf({ ...item, recording }, given));
      return verdict ? { add: [...rows(detections, verdict), ...rows(own, "right"), stretch] } : null;
    };
    this.#change(stretch, [earlier, this.#rowAt(stretch)], [stretch], { complete });
    if (earlier) this.viewer.select(asItem(stretch));
  }
}

const originalOf = ({ corrects: [label, start, end] }) => ({ label, start, end });

/** Resolves to `right` or `wrong` for the detections, or to "" if the user draws back. */
function ask(title, detections, own) {
  const dialog = $("open-items");
  const files = [...new Set(own.map((item) => item.further.file))].join(", ");
  $("open-count").textContent = [
    `${title}.`,
    detections.length ? `It holds ${count(detections.length, "detection")} without a verdict.` : "",
    own.length ? `${count(own.length, "label")} from ${files} will be saved as right.` : "",
  ].join(" ");
  $("open-wrong").hidden = !detections.length;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue)));
}
