// Fetches, keeps and colours the tiles of `tiles.py`. Coarser or finer ones stand in until the right ones come.

import { send } from "./api.js";
import { clamp, el } from "./dom.js";

const [COLUMNS, ROWS] = [256, 192];
const [KEPT, AT_ONCE] = [160, 4];
const STOPS = [
  [10, 12, 28],
  [44, 34, 96],
  [124, 48, 128],
  [212, 84, 92],
  [248, 164, 72],
  [255, 246, 200],
];
const PALETTE = Array.from({ length: 256 }, (_, i) => {
  const place = (i / 256) * (STOPS.length - 1);
  const [from, to] = STOPS.slice(Math.floor(place));
  return from.map((value, channel) => value + (to[channel] - value) * (place % 1));
});

/** How high a frequency lies in a tile, from 0 to 1. */
export const heightOf = (hertz, rate) => Math.log1p(hertz / 700) / Math.log1p(rate / 1400);

export class Spectrogram {
  #tiles = new Map();
  #asked = new Map();
  #histogram = new Float64Array(256);
  #range = [0, 255];
  #error = null;

  /** `onChange` is called when there is more to draw. */
  constructor(recording, onChange) {
    Object.assign(this, { recording, onChange, note: "" });
  }

  close() {
    for (const request of this.#asked.values()) request.abort();
  }

  /** Draw the seconds from `start` to `end` into a box. Returns whether nothing more is to come. */
  draw(pen, start, end, top, width, height) {
    const { rate, duration } = this.recording;
    const level = Math.max(Math.ceil(Math.log2(((end - start) * rate) / width) - 0.3), 1);
    const length = (COLUMNS * 2 ** level) / rate;
    const wanted = new Map();
    for (let index = Math.floor(start / length); index * length < Math.min(end, duration); index++) {
      wanted.set(`${level} ${index}`, { level, index, start: index * length, end: (index + 1) * length });
    }
    const missing = [...wanted.keys()].filter((key) => !this.#tiles.has(key));
    this.#ask(wanted, missing);
    const others = missing.length ? [...this.#tiles.values()].filter((t) => t.end > start && t.start < end) : [];
    others.sort((a, b) => Math.abs(b.level - level) - Math.abs(a.level - level));
    const x = (time) => Math.round(((time - start) / (end - start)) * width);
    pen.fillStyle = `rgb(${STOPS[0]})`;
    pen.fillRect(0, top, width, height);
    for (const tile of [...others, ...[...wanted.keys()].map((key) => this.#tiles.get(key))]) {
      if (tile) pen.drawImage(this.#picture(tile), x(tile.start), top, x(tile.end) - x(tile.start), height);
    }
    return !missing.length || this.#error !== null;
  }

  #ask(wanted, missing) {
    for (const [key, request] of this.#asked) if (!wanted.has(key) && request.isWaiting) request.abort();
    if (this.#error && performance.now() - this.#error < 2000) return;
    for (const key of missing)
      if (!this.#asked.has(key) && this.#asked.size < AT_ONCE) this.#fetch(key, wanted.get(key));
  }

  async #fetch(key, tile) {
    const request = new AbortController();
    const onWait = (note) => {
      [request.isWaiting, this.note] = [true, note];
      this.onChange();
    };
    this.#asked.set(key, request);
    try {
      const message = { recording: this.recording.id, level: tile.level, index: tile.index };
      const response = await send("tile", message, { signal: request.signal, onWait });
      this.#tiles.set(key, { ...tile, levels: new Uint8Array(await response.arrayBuffer()) });
      this.#adapt(this.#tiles.get(key).levels);
      if (this.#tiles.size > KEPT) this.#tiles.delete(this.#tiles.keys().next().value);
      [this.note, this.#error] = ["", null];
    } catch (error) {
      if (error.name !== "AbortError") [this.note, this.#error] = [error.message, performance.now()];
    }
    this.#asked.delete(key);
    if (!this.#asked.size) this.onChange();
  }

  /** Change the colours only for a clear reason. */
  #adapt(levels) {
    const range = rangeOf(levels, this.#histogram);
    if (range.some((value, i) => Math.abs(value - this.#range[i]) > 6)) this.#range = range;
  }

  #picture(tile) {
    if (tile.range !== this.#range) colouredTile((tile.canvas ??= el("canvas")), tile.levels, (tile.range = this.#range));
    return tile.canvas;
  }
}

/** From the background to the peaks, of `levels` and of those that `histogram` has counted before. */
export function rangeOf(levels, histogram = new Float64Array(256)) {
  for (const level of levels) histogram[level] += level > 0;
  const total = histogram.reduce((a, b) => a + b);
  const quantile = (share) => {
    let sum = 0;
    return histogram.findIndex((number) => (sum += number) >= share * total);
  };
  const high = Math.max(quantile(0.9995), quantile(0.25) + 70);
  return [Math.max(quantile(0.25), high - 150), high];
}

/** Paint levels on a canvas of their size, and return its context. */
export function colouredTile(canvas, levels, [low, high]) {
  const bytes = PALETTE.flatMap((_, i) => [...PALETTE[clamp(Math.round(((i - low) / (high - low)) * 255), 0, 255)], 255]);
  const colours = new Uint32Array(new Uint8ClampedArray(bytes).buffer);
  const pixels = new Uint32Array(levels.length);
  for (let i = 0; i < pixels.length; i++) pixels[i] = colours[levels[i]];
  Object.assign(canvas, { width: levels.length / ROWS, height: ROWS });
  const pen = canvas.getContext("2d");
  pen.putImageData(new ImageData(new Uint8ClampedArray(pixels.buffer), canvas.width), 0, 0);
  return pen;
}
