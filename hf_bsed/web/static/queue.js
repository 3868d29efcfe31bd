// The queue of detections to check. The server works it out afresh each time, so other tabs' verdicts count.

import { call } from "./api.js";
import { $ } from "./dom.js";
import { withContext } from "./player.js";
import { samePlace } from "./timeline.js";

export class Queue {
  /** Whether the selected item came from the queue, so that a verdict moves on. */
  isLeading = false;
  /** Whether to show the first item that turns up, as the user is doing nothing else. */
  isWaiting = true;
  skipped = [];
  #seed = Math.floor(Math.random() * 2 ** 32);

  constructor(viewer, names) {
    Object.assign(this, { viewer, names });
    viewer.addEventListener("choose", ({ detail }) => samePlace(detail, viewer.timeline.selected) || this.leave());
    viewer.timeline.canvas.addEventListener("pointerdown", () => (this.isWaiting = false));
  }

  leave() {
    this.isLeading = this.isWaiting = false;
  }

  /** The next few items. Their number shows on the page. */
  async peek() {
    const message = { label: $("queue-label").value || null, order: $("order").value, seed: this.#seed };
    const { items, left } = await call("queue", { ...message, skipped: this.skipped });
    $("left").textContent =
      `${left.toLocaleString("en")} to check` + (this.skipped.length ? `, ${this.skipped.length} skipped` : "");
    return items;
  }

  /** Show the next item, passing over recordings that cannot be read. */
  async next(plays = true) {
    for (;;) {
      const [item, ...later] = await this.peek();
      if (!item) {
        [this.isLeading, this.isWaiting] = [false, true];
        return this.viewer.select(null);
      }
      if (await this.present(item, plays)) {
        for (const own of later) this.viewer.player.prefetch(own.recording, ...withContext(own));
        return;
      }
      if (this.viewer.id !== item.recording) return; // the user has opened another
      this.skipped.push([item.recording, item.label, item.start]);
    }
  }

  async present(item, plays = true, isLeading = true) {
    [this.isLeading, this.isWaiting] = [isLeading, false];
    const opening = this.viewer.open(item.recording, this.names.get(item.recording), item);
    if (plays) this.viewer.play(item);
    return opening;
  }
}
