// The queue of detections to check. The server works it out afresh each time, so other tabs' verdicts count.

import { call } from "./api.js";
import { $ } from "./dom.js";
import { withContext } from "./player.js";
import { samePlace } from "./timeline.js";

/** It fires `single` when it needs the view of one event at a time. */
export class Queue extends EventTarget {
  /** Whether the selected item came from the queue, so that a verdict moves on. */
  isLeading = false;
  /** Whether to show the first item that turns up, as the user is doing nothing else. */
  isWaiting = true;
  /** Whether the next item is being fetched. */
  isMoving = false;
  /** Of each model's sample, in a comparison. */
  size = 20;

  constructor(viewer, names) {
    super();
    Object.assign(this, { viewer, names });
    viewer.addEventListener("choose", ({ detail }) => samePlace(detail, viewer.timeline.selected) || this.leave());
    viewer.timeline.canvas.addEventListener("pointerdown", () => (this.isWaiting = false));
  }

  leave() {
    this.isLeading = this.isWaiting = false;
  }

  /** The next few items. Their number shows on the page. */
  async peek(count = 3) {
    const message = { label: $("queue-label").value || null, order: $("order").value, size: this.size, count };
    const { items, left, skipped } = await call("queue", message);
    $("left").textContent = `${left.toLocaleString("en")} to check` + (skipped ? `, ${skipped} skipped` : "");
    return items;
  }

  /** Show the next item, passing over recordings that cannot be read. */
  async next(plays = true) {
    this.isMoving = true;
    try {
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
        await call("skip", { key: [item.recording, item.label, item.start] });
      }
    } finally {
      this.isMoving = false;
    }
  }

  async present(item, plays = true, isLeading = true) {
    [this.isLeading, this.isWaiting] = [isLeading, false];
    const opening = this.viewer.open(item.recording, this.names.get(item.recording), item);
    if (plays) this.viewer.play(item);
    return opening;
  }
}
