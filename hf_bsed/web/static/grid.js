// Two dozen of the queue's items as small spectrograms, which are judged together.

import { send, workspace } from "./api.js";
import { placeOf } from "./commands.js";
import { $, clock, count, el, guarded, report } from "./dom.js";
import { rowOf } from "./editing.js";
import { nameOf } from "./labels.js";
import { withContext } from "./player.js";
import { colouredTile, rangeOf } from "./spectrogram.js";
import { values } from "./viewer.js";

const SIZE = 24;
const AT_ONCE = 3;
const keyOf = (item) => `${item.recording} ${placeOf(item)}`;

export class Grid {
  #cells = [];
  /** By key: an `item`, its `verdict`, and whether it `isSent`. A mark stays until it is saved or refused. */
  #marks = new Map();
  #numFills = 0;
  /** Whether a grid has been saved, so that the next is to be shown from its top. */
  #isNext = false;
  #visit = new AbortController();
  #watcher = new IntersectionObserver((entries) => this.#noteSeen(entries), { threshold: 0.6 });

  constructor(queue, editor, player) {
    Object.assign(this, { queue, editor, player });
    for (const verdict of ["right", "wrong"]) $(`rest-${verdict}`).onclick = () => this.#markRest(verdict);
    $("grid-save").onclick = guarded(() => this.#save());
  }

  get isOpen() {
    return !$("grid-box").hidden;
  }

  /** Whether the user is not at work on it, so that it may be filled anew. */
  get isEmpty() {
    return !this.#cells.length;
  }

  get #unsent() {
    return [...this.#marks.values()].filter((mark) => !mark.isSent);
  }

  /** Take up the marks that this tab had before it was reloaded. */
  restore() {
    const marks = JSON.parse(sessionStorage.getItem(`marks ${workspace}`)) ?? [];
    for (const mark of marks) this.#marks.set(keyOf(mark.item), mark);
    this.#update();
  }

  /** The marked items come first. */
  async fill() {
    const number = ++this.#numFills;
    $("grid").ariaBusy = "true";
    this.#update();
    const fresh = (await this.queue.peek(SIZE, true)).filter((item) => !this.#marks.has(keyOf(item)));
    const marked = [...this.#marks.values()].map(({ item }) => item);
    if (number === this.#numFills) this.#show([...marked, ...fresh].slice(0, Math.max(SIZE, marked.length)));
  }

  #show(items) {
    this.#visit.abort();
    this.#watcher.disconnect();
    const { signal } = (this.#visit = new AbortController());
    this.#cells = items.map((item) => this.#cell(item));
    $("grid").replaceChildren(...this.#cells.map((cell) => cell.element));
    $("grid").ariaBusy = "false";
    $("grid-empty").hidden = items.length > 0;
    if (this.#isNext && $("grid-box").getBoundingClientRect().top < 0) $("grid-box").scrollIntoView();
    this.#isNext = false;
    const waiting = [...this.#cells];
    for (let worker = 0; worker < AT_ONCE; worker++) this.#draw(waiting, signal);
    this.#update();
  }

  #cell(item) {
    const cell = { item, key: keyOf(item), isDrawn: false, wasSeen: false, canvas: el("canvas") };
    const name = this.queue.names.get(item.recording);
    const play = () => this.player.play(item.recording, ...withContext(item)).catch(report);
    const mark = (own, textContent) => {
      const onclick = () => {
        if (this.#marks.get(cell.key)?.verdict === own) this.#marks.delete(cell.key);
        else this.#marks.set(cell.key, { item, verdict: own });
        this.#update();
      };
      return el("button", { className: `mark-${own}`, textContent, ariaLabel: `Mark as ${own}`, onclick });
    };
    const title = `${[nameOf(item.label), ...values(item)].join(" · ")}\n${name} at ${clock(item.start)}`;
    cell.picture = el("button", { className: "picture", title, ariaLabel: `Play ${title}`, onclick: play }, cell.canvas);
    cell.buttons = { right: mark("right", "✓"), wrong: mark("wrong", "✗") };
    const caption = (text, className = "") => el("span", { className: `caption ${className}` }, text);
    const marks = el("div", { className: "row tight" }, ...Object.values(cell.buttons));
    const label = caption(nameOf(item.label));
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
    return this.#cells.filter((cell) => cell.wasSeen && !this.#marks.has(cell.key));
  }

  #markRest(verdict) {
    for (const { key, item } of this.#rest) this.#marks.set(key, { item, verdict });
    this.#update();
  }

  #update() {
    for (const { element, key, buttons, isDrawn } of this.#cells) {
      const { verdict = "", isSent = false } = this.#marks.get(key) ?? {};
      element.dataset.verdict = verdict;
      for (const [own, button] of Object.entries(buttons))
        Object.assign(button, { ariaPressed: String(own === verdict), disabled: isSent || !isDrawn });
    }
    const [numMarked, numRest] = [this.#unsent.length, this.#rest.length];
    for (const verdict of ["right", "wrong"]) {
      Object.assign($(`rest-${verdict}`), { disabled: !numRest, textContent: `Other ${numRest} ${verdict}` });
    }
    const isBusy = !numMarked && $("grid").ariaBusy === "true";
    const textContent = isBusy ? "Looking…" : `Save ${count(numMarked, "verdict")}`;
    Object.assign($("grid-save"), { disabled: !numMarked, textContent });
    this.editor.commands.numMarks = numMarked;
    sessionStorage.setItem(`marks ${workspace}`, JSON.stringify(this.#unsent));
  }

  /** The command expects that none of its events has a verdict. Those that have got one since keep it. */
  async #save() {
    const [marks, shown] = [this.#unsent, this.#cells.map(({ item }) => item)];
    if (!marks.length) return;
    for (const mark of marks) mark.isSent = true;
    const add = marks.map(({ item, verdict }) => rowOf(item, verdict));
    const parts = { title: `${count(add.length, "verdict")} from the grid`, add, message: { is_divisible: true } };
    const command = this.editor.push(parts, () => this.#takeBack(marks, shown));
    this.#update();
    await command.done;
    const ended = marks.filter((mark) => this.#marks.get(keyOf(mark.item)) === mark);
    if (!ended.length) return; // it was undone meanwhile
    for (const { item } of ended) this.#marks.delete(keyOf(item));
    this.#cells = this.#cells.filter(({ key }) => !ended.some(({ item }) => keyOf(item) === key));
    this.#isNext = true;
    await this.fill();
  }

  /** Show a grid again as it was before it was saved, with the marks that were made since. */
  #takeBack(marks, shown) {
    for (const { item, verdict } of marks) this.#marks.set(keyOf(item), { item, verdict });
    const items = [...shown, ...[...this.#marks.values()].map(({ item }) => item)];
    this.#numFills += 1;
    this.queue.dispatchEvent(new Event("grid"));
    this.#show([...new Map(items.map((item) => [keyOf(item), item])).values()]);
  }
}
