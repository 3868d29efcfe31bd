// Plays any span of a recording, in pieces that follow each other without a gap.

import { pause, send } from "./api.js";

const PIECE = 15; // seconds
const KEPT = 8; // pieces

/** An event with a little context. */
export function withContext({ start, end }) {
  const margin = Math.min(Math.max(end - start, 0.25), 0.5);
  return [Math.max(start - margin, 0), end + margin];
}

/** It fires `change` when it starts or stops, and `waiting` while the server decodes. */
export class Player extends EventTarget {
  #audio = null;
  #pieces = new Map();
  #run = null;

  constructor() {
    super();
    if (navigator.audioSession) navigator.audioSession.type = "playback"; // or an iPhone's silent switch mutes it
    setTimeout(() => (this.#audio ??= new AudioContext()), 1000); // finding the device would delay the first sound
  }

  get isPlaying() {
    return this.#run !== null;
  }

  /** The second of the recording that is being heard, or null. */
  get time() {
    const run = this.#run;
    return run?.origin === undefined ? null : Math.max(this.#audio.currentTime - run.origin, run.start);
  }

  #piece(recording, start, stop) {
    const end = Math.min(stop, start + PIECE);
    const key = `${recording} ${start} ${end}`;
    if (!this.#pieces.has(key)) {
      const onWait = (detail) => this.#run && this.dispatchEvent(new CustomEvent("waiting", { detail }));
      const piece = send("audio", { recording, start, end }, { onWait }).then((response) => response.arrayBuffer());
      piece.catch(() => this.#pieces.delete(key));
      this.#pieces.set(key, piece);
      if (this.#pieces.size > KEPT) this.#pieces.delete(this.#pieces.keys().next().value);
    }
    return this.#pieces.get(key);
  }

  prefetch(recording, start, end) {
    this.#piece(recording, start, end);
  }

  /** Resolves when the span is over or another begins. */
  async play(recording, start, end) {
    this.stop();
    const audio = (this.#audio ??= new AudioContext());
    const run = (this.#run = { start, sources: [] });
    audio.resume();
    this.dispatchEvent(new Event("change"));
    try {
      for (let from = start; from < end; from += PIECE) {
        const buffer = await audio.decodeAudioData((await this.#piece(recording, from, end)).slice(0));
        if (this.#run !== run) return;
        run.origin = Math.max(run.origin ?? -Infinity, audio.currentTime + 0.01 - from);
        const source = new AudioBufferSourceNode(audio, { buffer });
        source.connect(audio.destination);
        source.start(run.origin + from);
        run.sources = [...run.sources.slice(-1), source];
        this.dispatchEvent(new Event("change"));
        const until = from + PIECE < end ? from + PIECE / 2 : end;
        while (this.#run === run && this.time < until) await pause(30);
        if (this.#run !== run) return;
      }
    } finally {
      if (this.#run === run) this.stop();
    }
  }

  stop() {
    for (const source of this.#run?.sources ?? []) source.stop();
    this.#run = null;
    this.dispatchEvent(new Event("change"));
  }
}
