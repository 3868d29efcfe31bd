// Two dozen of the queue's items as small spectrograms, which are judged together.

import { send } from "./api.js";
import { $, clock, count, el, report } from "./dom.js";
import { withContext } from "./player.js";
import { colouredTile, rangeOf } from "./spectrogram.js";

const SIZE = 24;
const AT_ONCE = 3;

export class Grid {
  #cells = [];
  #visit = new AbortController();
  #watcher = new IntersectionObserver((entries) => this.#noteSeen(entries), { threshold: 0.6 });

  constructor(queue, editor, player) {
    Object.assign(this, { queue, editor, player });
    for (const verdict of ["right", "wrong"]) $(`rest-${verdict}`).onclick = () => this.#markRest(verdict);
    $("grid-save").onclick = () => editor.inTurn(() => this.#save());
  }

  get isOpen() {
    return !$("grid-box").hidden;
  }

  /** Whether the user is not at work on it, so that it may be filled anew. */
  get isEmpty() {
    return !this.#cells.length;
  }

  get #marked() {
    return this.#cells.filter((cell) => cell.verdict);
  }

  /** Marks that are not saved stay, on their cells. */
  async fill() {
    const kept = this.#marked.map(({ item, verdict }) => [item, verdict]);
    const key = ({ recording, label, start }) => `${recording} ${label} ${start}`;
    const keys = new Set(kept.map(([item]) => key(item)));
    const fresh = (await this.queue.peek(SIZE)).filter((item) => !keys.has(key(item)));
    this.#show([...kept, ...fresh.map((item) => [item, ""])].slice(0, Math.max(SIZE, kept.length)));
  }

  #show(pairs) {
    this.#visit.abort();
    this.#watcher.disconnect();
    const { signal } = (this.#visit = new AbortController());
    this.#cells = pairs.map(([item, verdict]) => this.#cell(item, verdict));
    $("grid").replaceChildren(...this.#cells.map((cell) => cell.element));
    $("grid-empty").hidden = pairs.length > 0;
    const waiting = [...this.#cells];
    for (let worker = 0; worker < AT_ONCE; worker++) this.#draw(waiting, signal);
    this.#update();
  }

  #cell(item, verdict) {
    const cell = { item, verdict, isDrawn: false, wasSeen: false, canvas: el("canvas") };
    const name = this.queue.names.get(item.recording);
    const play = () => this.player.play(item.recording, ...withContext(item)).catch(report);
    const mark = (own, textContent) => {
      const onclick = () => {
        cell.verdict = cell.verdict === own ? "" : own;
        this.#update();
      };
      return el("button", { className: `mark-${own}`, textContent, ariaLabel: `Mark as ${own}`, onclick });
    };
    const title = `${item.label}\n${name} at ${clock(item.start)}`;
    cell.picture = el("button", { className: "picture", title, ariaLabel: `Play ${title}`, onclick: play }, cell.canvas);
    cell.buttons = { right: mark("right", "✓"), wrong: mark("wrong", "✗") };
    const caption = (text, className = "") => el("span", { className: `caption ${className}` }, text);
    const marks = el("div", { className: "row tight" }, ...Object.values(cell.buttons));
    const label = caption(item.label.includes(" ") ? item.label.split("_").at(-1) : item.label);
    cell.element = el("div", { className: "cell" }, cell.picture, label, caption(name.length > 17 ? `…${name.slice(-16)}` : name, "faint"), marks);
    return cell;
  }

  async #draw(waiting, signal) {
    for (let cell; (cell = waiting.shift()); ) {
      const { recording, start, end } = cell.item;
      const [from, to] = withContext(cell.item);
      try {
        const response = await send("thumbnail", { recording, start: from, end: to }, { signal });
        const levels = new Uint8Array(await response.arrayBuffer());
        const pen = colouredTile(cell.canvas, levels, rangeOf(levels));
        const x = (time) => ((time - from) / (to - from)) * cell.canvas.width;
        pen.fillStyle = "#fffb";
        for (const edge of [x(start) - 1, x(end)]) pen.fillRect(edge, 0, 1, cell.canvas.height);
        cell.isDrawn = true;
        this.#watcher.observe(cell.picture);
      } catch (error) {
        if (signal.aborted) return;
        cell.picture.replaceChildren(error.message);
      }
      this.#update();
    }
  }

  #noteSeen(entries) {
    for (const { target, intersectionRatio } of entries) {
      const cell = this.#cells.find(({ picture }) => picture === target);
      if (cell && intersectionRatio >= 0.6) cell.wasSeen = true;
    }
    this.#update();
  }

  /** Those that have been on screen, and have no mark. */
  get #rest() {
    return this.#cells.filter((cell) => cell.wasSeen && !cell.verdict);
  }

  #markRest(verdict) {
    for (const cell of this.#rest) cell.verdict = verdict;
    this.#update();
  }

  #update() {
    for (const { element, verdict, buttons, isDrawn } of this.#cells) {
      element.dataset.verdict = verdict;
      for (const [own, button] of Object.entries(buttons))
        Object.assign(button, { ariaPressed: String(own === verdict), disabled: !isDrawn });
    }
    const [numMarked, numRest] = [this.#marked.length, this.#rest.length];
    for (const verdict of ["right", "wrong"]) {
      Object.assign($(`rest-${verdict}`), { disabled: !numRest, textContent: `Other ${numRest} ${verdict}` });
    }
    Object.assign($("grid-save"), { disabled: !numMarked, textContent: `Save ${count(numMarked, "verdict")}` });
    $("unsaved-marks").textContent = numMarked ? `${count(numMarked, "mark")} in the grid not saved` : "";
  }

  async #save() {
    const before = this.#cells.map(({ item, verdict }) => [item, verdict]);
    const pairs = before.filter(([, verdict]) => verdict);
    if (!pairs.length) return;
    await this.editor.judgeAll(pairs, () => {
      this.queue.dispatchEvent(new Event("grid"));
      this.#show(before);
    });
    this.#cells = [];
    await this.fill();
    $("grid-box").scrollIntoView({ block: "nearest" });
  }
}
