// Paints a timeline: the overview, the ruler, the spectrogram and the lanes.

import { clock, colour, context } from "./dom.js";
import { labelColour, nameOf } from "./labels.js";
import { heightOf } from "./spectrogram.js";

const STEPS = [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
const HERTZ = [100, 200, 500, 1000, 2000, 4000, 8000, 16000, 32000, 64000, 128000];
/** For a list of items, the pixels of the overview that have an event. */
const overviews = new WeakMap();

/** Returns whether the picture is complete. */
export function paint(timeline) {
  const { layout, start, end, recording } = timeline;
  const pen = context(timeline.canvas, layout.width, layout.height);
  if (!recording) return true;
  const names = ["text", "faint", "line", "panel", "stripe", "detection", "right", "wrong", "own"];
  const colours = Object.fromEntries(names.map((name) => [name, colour(name)]));
  const x = (time) => Math.min(Math.max(((time - start) / (end - start)) * layout.width, -20), layout.width + 20);
  const scene = { timeline, pen, colours, x, ...layout };
  lanes(scene);
  pen.clearRect(0, 0, layout.width, layout.lanes);
  const isComplete = timeline.spectrogram.draw(
    pen,
    start,
    end,
    layout.picture,
    layout.width,
    layout.lanes - layout.picture,
  );
  for (const part of [frequencies, overview, ruler, marks]) part(scene);
  return isComplete;
}

function box(pen, style, alpha, ...rectangle) {
  Object.assign(pen, { fillStyle: style, globalAlpha: alpha });
  pen.fillRect(...rectangle);
  pen.globalAlpha = 1;
}

function write(pen, style, text, x, y) {
  pen.fillStyle = style;
  pen.fillText(text, x, y);
}

function shortened(pen, text, room) {
  if (pen.measureText(text).width <= room) return text;
  let letters = [...text].slice(0, Math.floor(room / 4));
  while (letters.length && pen.measureText(`${letters.join("")}…`).width > room) letters = letters.slice(0, -1);
  return `${letters.join("")}…`;
}

function overview({ timeline, pen, colours, width, ruler }) {
  const x = (time) => (time / timeline.recording.duration) * width;
  if (overviews.get(timeline.items)?.length !== width + 1) {
    const pixels = new Uint8Array(width + 1);
    for (const { start, end, kind, verdict } of timeline.items) {
      if (kind !== "stretch" && verdict !== "wrong") pixels.fill(1, x(start), Math.min(x(end) + 1, width));
    }
    overviews.set(timeline.items, pixels);
  }
  const isTaken = overviews.get(timeline.items);
  box(pen, colours.stripe, 1, 0, 0, width, ruler);
  for (let from = isTaken.indexOf(1), to; from >= 0; from = isTaken.indexOf(1, to)) {
    to = isTaken.indexOf(0, from);
    box(pen, colours.detection, 0.6, from, 5, to - from, ruler - 10);
  }
  const view = [x(timeline.start), 0.5, Math.max(x(timeline.end) - x(timeline.start), 3), ruler - 1];
  box(pen, colours.text, 0.1, ...view);
  pen.strokeStyle = colours.faint;
  pen.strokeRect(...view);
}

function ruler({ timeline, pen, colours, x, width, ruler: top, picture }) {
  const { start, end } = timeline;
  for (const own of timeline.stretches) {
    box(pen, colours.right, 0.3, x(own.start), top, x(own.end) - x(own.start), picture - top);
  }
  const step = STEPS.find((own) => (own / (end - start)) * width >= 85) ?? 86400;
  const decimals = Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0);
  for (let i = Math.ceil(start / step); i * step < end; i++) {
    box(pen, colours.faint, 1, Math.round(x(i * step)), top + 6, 1, picture - top - 6);
    write(pen, colours.faint, clock(i * step, decimals), x(i * step) + 4, top + 11);
  }
}

function frequencies({ timeline, pen, width, picture, lanes }) {
  const tag = (text, left, y) => {
    box(pen, "#000", 0.5, left, y - 8, pen.measureText(text).width + 8, 16);
    write(pen, "#fff", text, left + 4, y + 1);
  };
  let last = lanes + 12;
  for (const hertz of HERTZ) {
    const y = lanes - heightOf(hertz, timeline.recording.rate) * (lanes - picture);
    if (last - y < 28 || y < picture + 8) continue;
    tag(hertz < 1000 ? `${hertz} Hz` : `${hertz / 1000} kHz`, 0, y);
    last = y;
  }
  if (timeline.spectrogram.note) tag(shortened(pen, timeline.spectrogram.note, width - 90), 70, picture + 20);
}

/** The items in view, in pixels. Thousands of tiny ones may touch, and then share a box. */
function boxes(items, { start, end }, x) {
  const found = [];
  for (const item of items) {
    if (item.end < start || item.start > end) continue;
    const [left, last] = [Math.round(x(item.start)), found.at(-1)];
    const right = Math.max(Math.round(x(item.end)), left + 2);
    const isTiny = right === left + 2;
    const isAlike = last?.isTiny && last.item.kind === item.kind && last.item.verdict === item.verdict;
    if (isTiny && isAlike && left >= last.left && left <= last.right) last.right = Math.max(last.right, right);
    else found.push({ item: isTiny ? { kind: item.kind, verdict: item.verdict } : item, left, right, isTiny });
  }
  return found;
}

function lanes(scene) {
  const { timeline, pen, colours, x, width, height, lanes: first, lane } = scene;
  timeline.lanes.forEach(({ label, items }, index) => {
    const top = first + index * lane - timeline.scroller.scrollTop;
    if (top + lane < first || top > height) return;
    if (index % 2) box(pen, colours.stripe, 1, 0, top, width, lane);
    for (const own of timeline.stretches)
      box(pen, colours.right, 0.08, x(own.start), top, x(own.end) - x(own.start), lane);
    const caption = timeline.caption(label);
    const name = shortened(pen, nameOf(label), width - 24 - pen.measureText(caption).width);
    write(pen, colours.text, name, 6, top + 9);
    write(pen, colours.faint, caption, 14 + pen.measureText(name).width, top + 9);
    const ownColour = labelColour(label);
    for (const { item, left, right } of boxes(items, timeline, x)) bar(scene, item, ownColour, left, right - left, top + 17);
    const { selected } = timeline;
    if (selected?.label === label) {
      Object.assign(pen, { strokeStyle: colours.text, lineWidth: 2 });
      const [y, size] = selected.kind === "own" ? [top + 31, 7] : [top + 16, 16];
      pen.strokeRect(x(selected.start) - 1, y, Math.max(x(selected.end) - x(selected.start), 2) + 2, size);
      pen.lineWidth = 1;
    }
  });
  if (!timeline.lanes.length) write(pen, colours.faint, timeline.emptyText, 6, first + lane / 2);
}

/** Right is solid, wrong is hollow and crossed, and a detection that other checks decide is pale. */
function bar({ pen, colours }, item, ownColour, left, width, top) {
  if (item.kind === "own") return box(pen, colours.own, 1, left, top + 15, width, 5);
  const style = colours[item.verdict] ?? ownColour;
  if (item.verdict && item.kind === "detection") return box(pen, style, 0.3, left, top, width, 14);
  if (item.verdict === "wrong") {
    pen.strokeStyle = style;
    pen.beginPath();
    pen.rect(left + 0.5, top + 0.5, width - 1, 13);
    pen.moveTo(left, top + 14);
    pen.lineTo(left + width, top);
    return pen.stroke();
  }
  box(pen, style, 1, left, top, width - (width > 4), 14);
  const text = item.kind === "check" ? "✓" : (item.further?.error ?? item.score?.toFixed(2) ?? "");
  const from = Math.max(left, 0) + 3;
  if (width > 14 && from + pen.measureText(text).width < left + width - 2)
    write(pen, colours.panel, text, from, top + 8);
}

/** The selected item, or the span that is being dragged, over the spectrogram. */
function marks({ timeline, pen, x, picture, lanes }) {
  const span = timeline.draft ?? timeline.selected;
  if (!span || span.end < timeline.start || span.start > timeline.end) return;
  box(pen, "#fff", timeline.draft ? 0.2 : 0.07, x(span.start), picture, x(span.end) - x(span.start), lanes - picture);
  for (const edge of [x(span.start) - 1, x(span.end)]) box(pen, "#fff", 0.85, edge, picture, 1, lanes - picture);
  for (const { left, top, width, height } of timeline.handles) {
    box(pen, "#fff", 1, left, top, width, height);
    box(pen, "#000", 0.6, left + width / 2 - 1, top + 6, 2, height - 12);
  }
}
