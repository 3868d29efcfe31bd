// The timeline: which seconds and lanes are in view, and what lies at a point.
//
// An item has `kind` (detection, check, own or stretch), `label`, `start`, `end`, and perhaps `score`, `verdict` and
// `further`; a check or stretch has its `row` of the table. It fires `open`, `lanes`, `select`, `deselect` and `seek`,
// and where it `isEditable` also `reshape` and `draw`.

import { clamp, el } from "./dom.js";
import { paint } from "./drawing.js";
import { attachGestures } from "./gestures.js";
import { byName, colourInOrder } from "./labels.js";
import { Spectrogram } from "./spectrogram.js";

const SHORTEST = 0.05; // seconds in view
const NARROWEST = 8; // pixels
const MAX_LANES = 8;

export const samePlace = (a, b) => Boolean(a && b) && a.start === b.start && a.label === b.label && a.end === b.end;

/** Later ones are drawn over earlier ones. */
const depth = (item) => (item.kind !== "check" ? (item.verdict ? 0 : 2) : item.verdict === "wrong" ? 1 : 3);

export class Timeline extends EventTarget {
  recording = null;
  items = [];
  lanes = [];
  stretches = [];
  selected = null;
  /** The span that is being dragged out. */
  draft = null;
  /** What a drag does: `pan`, `draw` or `stretch`. */
  tool = "pan";
  cursor = 0;
  start = 0;
  end = 1;
  /** What a lane says after its label. */
  caption = () => "";
  emptyText = "";
  /** Whether a pointer is down on it, so that the lanes must stay as they are. */
  isHeld = false;
  #settling = null;
  #pinned = [];
  /** The labels that had events in view when the lanes were last scrolled to them. */
  #inView = "";
  /** Whether the selected item is shown although it is none of the items, such as one under the threshold. */
  #hasGuest = false;
  #frame = null;

  constructor(element, isEditable) {
    super();
    this.canvas = el("canvas", { role: "img", ariaLabel: "Spectrogram, with a lane of events for each label" });
    this.playhead = el("div", { className: "playhead", hidden: true });
    this.spacer = el("div");
    this.scroller = el("div", { className: "scroller" }, this.canvas, this.spacer);
    Object.assign(this, { element, isEditable });
    element.append(this.scroller, this.playhead);
    attachGestures(this);
    this.scroller.onscroll = () => this.redraw();
    new ResizeObserver(() => this.redraw()).observe(this.scroller);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.redraw();
  }

  /** In pixels from the top: the overview, then the `ruler`, the `picture` and the `lanes`. */
  get layout() {
    const width = this.scroller.clientWidth;
    const [ruler, picture, lane] = [16, 36, 38];
    const lanes = picture + (width < 600 ? 150 : 230);
    const height = lanes + lane * clamp(this.lanes.length, 1, MAX_LANES + 0.5);
    return { width, height, ruler, picture, lanes, lane };
  }

  /** Where the selected item's boundaries can be dragged. It must be wide enough on screen to see what that does. */
  get handles() {
    const span = this.draft ?? this.selected;
    if (!this.isEditable || !this.selected || this.xOf(span.end) - this.xOf(span.start) < NARROWEST) return [];
    const [width, height] = matchMedia("(pointer: coarse)").matches ? [20, 36] : [10, 26];
    const top = this.layout.lanes - height - 2;
    return [
      { edge: "start", left: this.xOf(span.start) - width, top, width, height },
      { edge: "end", left: this.xOf(span.end), top, width, height },
    ];
  }

  emit(name, detail) {
    this.dispatchEvent(new CustomEvent(name, { detail }));
  }

  open(recording) {
    this.spectrogram?.close();
    this.spectrogram = recording && new Spectrogram(recording, () => this.redraw());
    Object.assign(this, { recording, selected: null, draft: null, cursor: 0, start: 0, end: recording?.duration ?? 1 });
    this.scroller.scrollTop = 0;
    this.setItems([]);
    this.emit("open");
  }

  /** Unless it `keepsSelected`, a detection that is no longer among the items is let go. */
  setItems(items, keepsSelected = true) {
    const wasListed = this.items.includes(this.selected);
    this.items = items;
    if (!this.#findSelected() && wasListed && !keepsSelected) this.selected = null;
    this.#arrange();
  }

  /** Take the selected item to be the one at its place, as items are replaced whenever they are fetched. */
  #findSelected() {
    const isOwn = this.selected?.kind === "own";
    const same = this.items.filter((item) => samePlace(item, this.selected));
    const found = same.find((item) => item.kind === "check") ?? same.find((item) => (item.kind === "own") === isOwn);
    this.selected = found ?? this.selected;
    return found !== undefined || !this.selected;
  }

  /** Give labels a lane, at the top, even where they have no events. */
  pin(labels) {
    this.#pinned = labels.filter(Boolean);
    this.scroller.scrollTop = 0;
    this.#arrange();
  }

  #arrange() {
    const lanes = new Map(this.#pinned.map((label) => [label, []]));
    const { items, selected } = this;
    this.#hasGuest = Boolean(selected) && !items.includes(selected);
    for (const item of this.#hasGuest ? [...items, selected] : items) {
      if (item.kind === "stretch") continue;
      if (!lanes.has(item.label)) lanes.set(item.label, []);
      lanes.get(item.label).push(item);
    }
    this.lanes = [...lanes].map(([label, own]) => ({ label, items: own.sort((a, b) => depth(a) - depth(b)) }));
    this.#sortLanes();
    this.stretches = items.filter((item) => item.kind === "stretch");
    this.#resize();
    this.redraw();
  }

  #isInView = (item) => item.end >= this.start && item.start <= this.end;

  /** The highest score in view. Checks and the user's labels count as sure. */
  #surest(items) {
    let best = -Infinity;
    for (const item of items) if (this.#isInView(item)) best = Math.max(best, item.score ?? 1);
    return best;
  }

  /**
   * The pinned lanes, then those with events in view, then the rest. Of more in view than fit, the surest come first.
   * When other lanes come into view, the first are shown.
   */
  #sortLanes() {
    const best = new Map(this.lanes.map((lane) => [lane, this.#surest(lane.items)]));
    const fitting = [...best.values()].sort((a, b) => b - a)[MAX_LANES - 1] ?? -Infinity;
    const rank = (lane) =>
      this.#pinned.includes(lane.label) ? 0 : best.get(lane) === -Infinity ? 3 : best.get(lane) >= fitting ? 1 : 2;
    const ranks = new Map(this.lanes.map((lane) => [lane, rank(lane)]));
    this.lanes.sort((a, b) => ranks.get(a) - ranks.get(b) || byName(a.label, b.label));
    colourInOrder(this.lanes.map(({ label }) => label));
    const inView = JSON.stringify(this.lanes.filter((lane) => ranks.get(lane) < 3).map(({ label }) => label));
    if (inView === this.#inView) return;
    this.#inView = inView;
    this.#resize();
    this.scroller.scrollTop = 0;
    if (this.selected && this.#isInView(this.selected)) this.#reveal(this.selected.label);
    this.emit("lanes");
  }

  #settle() {
    clearTimeout(this.#settling);
    this.#settling = setTimeout(() => {
      if (this.isHeld) return this.#settle();
      const before = this.#inView;
      this.#sortLanes();
      if (before !== this.#inView) this.redraw();
    }, 200);
  }

  #resize() {
    const { height, lanes, lane } = this.layout;
    this.scroller.style.height = this.canvas.style.height = `${height}px`;
    this.spacer.style.height = `${Math.max(lanes + lane * this.lanes.length - height, 0)}px`;
  }

  select(item) {
    this.selected = item;
    if (!this.#findSelected() || this.#hasGuest) this.#arrange();
    this.redraw();
    this.#reveal(item?.label);
  }

  #reveal(label) {
    const { height, lanes, lane } = this.layout;
    const top = lane * this.lanes.findIndex((own) => own.label === label);
    if (top >= 0) this.scroller.scrollTop = clamp(this.scroller.scrollTop, top + lane - (height - lanes), top);
  }

  show(start, end) {
    const duration = this.recording?.duration ?? 1;
    const length = Math.min(Math.max(end - start, SHORTEST), duration);
    this.start = clamp((start + end - length) / 2, 0, duration - length);
    this.end = this.start + length;
    this.#settle();
    this.redraw();
  }

  /** Put an item in the middle, large enough to judge. */
  frame({ start, end }) {
    const margin = Math.max(Math.min(12 * (end - start), 2.5), (end - start) / 2, 0.5);
    this.show(start - margin, end + margin);
    this.scroller.scrollTop = 0;
    this.#sortLanes();
    this.select(this.selected);
  }

  /** A `factor` under 1 zooms in. The time `around` stays in its place; by default, the selected item does. */
  zoom(factor, around) {
    const middle = this.selected ? (this.selected.start + this.selected.end) / 2 : -1;
    around ??= middle > this.start && middle < this.end ? middle : (this.start + this.end) / 2;
    factor = Math.max(factor, SHORTEST / (this.end - this.start));
    this.show(around - (around - this.start) * factor, around + (this.end - around) * factor);
  }

  /** Move by a share of the view. */
  pan(share) {
    const seconds = share * (this.end - this.start);
    this.show(this.start + seconds, this.end + seconds);
  }

  timeAt(x) {
    return this.start + (x / this.layout.width) * (this.end - this.start);
  }

  xOf(time) {
    return ((time - this.start) / (this.end - this.start)) * this.layout.width;
  }

  laneAt(y) {
    const { lanes, lane } = this.layout;
    return y < lanes ? undefined : this.lanes[Math.floor((y - lanes + this.scroller.scrollTop) / lane)];
  }

  /** The item within `reach` pixels of a point, in the point's own lane only. Stretches lie in the ruler. */
  itemAt(x, y, reach) {
    const { ruler, picture, lanes, lane } = this.layout;
    const [time, slack] = [this.timeAt(x), this.timeAt(reach) - this.start];
    const items = y >= ruler && y < picture ? this.stretches : (this.laneAt(y)?.items ?? []);
    const isLow = (y - lanes + this.scroller.scrollTop) % lane > lane - 8; // where the user's own labels are drawn
    const distance = (item) => Math.max(item.start - time, time - item.end, 0);
    const cost = (item) => distance(item) + ((item.kind === "own") === isLow ? 0 : slack);
    const near = items.filter((item) => distance(item) <= slack);
    return near.reduce((best, item) => (cost(item) <= cost(best) ? item : best), near[0]);
  }

  /** Move the playhead; null hides it. The view follows when it runs off the right edge. */
  setPlayhead(time, follows) {
    if (follows && time > this.end && this.end - this.start > 1) this.show(time, time + this.end - this.start);
    this.playhead.hidden = time === null || time < this.start || time > this.end;
    if (time !== null) this.playhead.style.transform = `translateX(${this.xOf(time)}px)`;
  }

  redraw() {
    this.element.ariaBusy = "true";
    this.#frame ??= requestAnimationFrame(() => {
      this.#frame = null;
      this.#resize();
      this.element.ariaBusy = String(this.layout.width > 0 && !paint(this));
      Object.assign(this.element.dataset, { start: this.start, end: this.end });
      this.emit("view");
    });
  }
}
