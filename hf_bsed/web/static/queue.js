// The queue of detections to check. The server works it out afresh each time, so other tabs' verdicts count.

import { call } from "./api.js";
import { $ } from "./dom.js";
import { learnNames } from "./labels.js";
import { withContext } from "./player.js";
import { samePlace } from "./timeline.js";

/** It fires `single` when it needs the view of one event at a time. */
export class Queue extends EventTarget {
  /** Whether the selected item came from the queue, so that a verdict moves on. */
  isLeading = false;
  /** Whether to show the first item that turns up, as the user is doing nothing else. */
  isWaiting = true;
  /** Of each model's sample, in a comparison. */
  size = 20;
  /** The label at which the route through the species goes on. */
  first = null;
  #move = null;

  constructor(viewer, names, commands) {
    super();
    Object.assign(this, { viewer, names, commands });
    viewer.addEventListener("choose", ({ detail }) => samePlace(detail, viewer.timeline.selected) || this.leave());
    viewer.timeline.canvas.addEventListener("pointerdown", () => {
      this.isWaiting = false;
      this.stay();
    });
  }

  /** Whether the page is on its way to something else. */
  get isMoving() {
    return this.#move !== null;
  }

  /** Whether the item on screen is done with, so that a key would be meant for the next. */
  get isPassing() {
    return Boolean(this.#move?.isPassing);
  }

  /** Run `action`, which moves the page. It is to do so only while `isWanted()`, as the user may go elsewhere first. */
  async move(action, isPassing = false) {
    const move = (this.#move = { isPassing });
    try {
      await action(() => this.#move === move);
    } finally {
      if (this.#move === move) this.stay();
    }
  }

  /** Give up the move that is under way. */
  stay() {
    this.#move = null;
  }

  leave() {
    this.isLeading = this.isWaiting = false;
    this.stay();
  }

  /** The next few items, after all commands, and if it `waitsForFit` after learning from them. Their number shows. */
  async peek(count = 3, waitsForFit = false) {
    await this.commands.settled();
    const { commands, size, first } = this;
    const { total } = commands;
    const [label, site, order] = ["queue-label", "site", "order"].map((id) => $(id).value || null);
    const message = { label, site, order, size, first, count, waits_for_fit: waitsForFit };
    const { items, left, skipped } = await call("queue", message, { onWait: (note) => ($("left").textContent = note) });
    await learnNames(items.map((item) => item.label));
    if (total !== commands.total) return this.peek(count, waitsForFit);
    $("left").textContent = `${left.toLocaleString("en")} to check` + (skipped ? `, ${skipped} skipped` : "");
    return items;
  }

  /** Show the next item, passing over recordings that cannot be read. With `retries`, an empty queue takes its skips back. */
  next({ plays = true, isPassing = false, retries = false } = {}) {
    const skip = (message) => this.commands.push({ route: "skip", title: "Skipping", message }).done;
    return this.move(async (isWanted) => {
      if (retries && !(await this.peek()).length) await skip({});
      for (;;) {
        const [item, ...later] = await this.peek();
        if (!isWanted()) return;
        if (!item) {
          [this.isLeading, this.isWaiting] = [false, true];
          return this.viewer.select(null);
        }
        this.first = item.label;
        if (await this.present(item, plays)) {
          for (const own of later) this.viewer.player.prefetch(own.recording, ...withContext(own));
          return;
        }
        if (!isWanted() || !(await skip({ key: [item.recording, item.label, item.start] }))) return;
      }
    }, isPassing);
  }

  async present(item, plays = true, isLeading = true) {
    [this.isLeading, this.isWaiting] = [isLeading, false];
    const opening = this.viewer.open(item.recording, this.names.get(item.recording), item);
    if (plays) this.viewer.play(item);
    return opening;
  }
}
