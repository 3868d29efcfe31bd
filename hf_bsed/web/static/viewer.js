// One recording at a time: its timeline, its player, and the buttons and keys of both.

import { call, pause } from "./api.js";
import { unchecked } from "./commands.js";
import { $, clock, coalesced, count, el, guarded, onKeys, percent, report } from "./dom.js";
import { learnNames } from "./labels.js";
import { Player, withContext } from "./player.js";
import { samePlace, Timeline } from "./timeline.js";

function worded([name, value]) {
  if (name === "parts" && Number.isInteger(Number(value))) return count(Number(value), "part");
  if (name === "classifier_score" && Number.isFinite(Number(value))) return `classifier ${Number(value).toFixed(2)}`;
  return `${name}: ${value}`;
}

/** An item's score and further columns. */
export function values({ score, further = {} }) {
  return [...(score === undefined ? [] : [`score ${score.toFixed(2)}`]), ...Object.entries(further).map(worded)];
}

/** An item in a line. */
export const details = (item) => [`${clock(item.start, 3)} to ${clock(item.end, 3)}`, ...values(item)].join(" · ");

/** It fires `change` when the recording, its items or the selection have changed. */
export class Viewer extends EventTarget {
  id = null;
  isAnalysed = false;
  /** Whether the items may not be the server's, as fetching them failed. */
  isStale = false;
  /** Whether the selected item stays although the threshold passes it. */
  keepsSelected = () => false;
  /** Brings a recording's items, which were asked for at a time, up to date with what the user has done since. */
  amend = (id, items, since) => items;
  player = new Player();
  #shownAt = Infinity;
  #visit = new AbortController();
  #fetched = null;
  /** The seconds whose items are to be fetched again. */
  #due = [];
  #follows = false;

  constructor(element, isEditable) {
    super();
    const button = (id, textContent, title, action) =>
      el("button", { id, textContent, title, ariaLabel: title, onclick: guarded(action) });
    const buttons = [
      button("play", "Play", "Play or stop (space)", () => this.toggle()),
      button("zoom-out", "−", "Zoom out (−)", () => timeline.zoom(2)),
      button("zoom-in", "+", "Zoom in (+)", () => timeline.zoom(0.5)),
      button("zoom-all", "All", "Show the whole recording (0)", () => timeline.show(0, this.duration)),
    ];
    const title = el(
      "div",
      { className: "grow" },
      el("strong", { id: "name" }),
      el("span", { id: "span", className: "faint" }),
    );
    element.append(
      el("div", { className: "row" }, title, el("div", { className: "row tight" }, ...buttons)),
      el("p", { id: "state", role: "status", hidden: true }),
      el("div", { id: "timeline" }),
    );
    const timeline = (this.timeline = new Timeline($("timeline"), isEditable));
    timeline.addEventListener("select", ({ detail }) => this.choose(detail));
    timeline.addEventListener("deselect", () => this.#deselect());
    timeline.addEventListener("seek", ({ detail }) => this.#playFrom(detail));
    timeline.addEventListener("view", () => {
      const decimals = timeline.end - timeline.start < 10 ? 2 : 0;
      const span = `${clock(timeline.start, decimals)} to ${clock(timeline.end, decimals)} of ${clock(this.duration, this.duration < 10 ? 2 : 0)}`;
      $("span").textContent = timeline.recording ? span : "";
    });
    this.player.addEventListener("change", () => this.#showPlayer());
    this.player.addEventListener("waiting", ({ detail }) => ($("play").title = detail));
    const moves = {
      "+": () => timeline.zoom(0.5),
      "=": () => timeline.zoom(0.5),
      "-": () => timeline.zoom(2),
      arrowleft: () => timeline.pan(-0.2),
      arrowright: () => timeline.pan(0.2),
    };
    const steps = { ",": () => this.#step(-1), ".": () => this.#step(1) };
    onKeys(
      { ...moves, ...steps, 0: () => timeline.show(0, this.duration), " ": () => this.toggle(), escape: () => this.#deselect() },
      Object.keys(moves),
    );
  }

  get duration() {
    return this.timeline.recording?.duration ?? 0;
  }

  /** As they were fetched. */
  get items() {
    return this.#fetched?.items ?? [];
  }

  get hasItems() {
    return this.#fetched !== null;
  }

  /** Milliseconds since the selected item came on screen. */
  get shownFor() {
    const { selected, start, end } = this.timeline;
    const isInView = selected && selected.end >= start && selected.start <= end;
    return isInView ? performance.now() - this.#shownAt : 0;
  }

  #deselect() {
    if (this.timeline.tool !== "pan") return;
    this.dispatchEvent(new Event("deselect"));
    this.player.stop();
    this.select(null);
  }

  #changed() {
    this.dispatchEvent(new Event("change"));
  }

  /** Say something about this recording, for as long as it is open. */
  state(text, isError = false) {
    Object.assign($("state"), { textContent: text, hidden: !text, className: isError ? "banner error" : "banner" });
  }

  /** Leave nothing of the last recording: no sound, no events, no answer that is on its way. */
  close(name = "") {
    this.#visit.abort();
    this.#visit = new AbortController();
    Object.assign(this, { id: null, isAnalysed: false });
    this.#fetched = null;
    this.player.stop();
    this.timeline.emptyText = "";
    this.timeline.open(null);
    $("name").textContent = name;
    $("timeline").hidden = !this.timeline.isEditable;
    this.state("");
    this.#changed();
    return this.#visit.signal;
  }

  /** Show a recording, at `item` if given. Resolves to whether it could be read. */
  async open(id, name, item = null) {
    if (id !== this.id || !this.timeline.recording) {
      const signal = this.close(name);
      this.id = id;
      try {
        const recording = await call("recording", { recording: id }, { signal, onWait: (note) => this.state(note) });
        signal.throwIfAborted();
        $("timeline").hidden = false;
        this.timeline.open(recording);
      } catch (error) {
        if (!signal.aborted) this.state(error.message, true);
        return false;
      }
      this.#follow(signal).catch(report);
    }
    this.select(item);
    if (item) this.timeline.frame(item);
    return true;
  }

  /** Wait for the recording's analysis, with its progress. */
  async #follow(signal) {
    for (let round = 0; ; round++) {
      const progress = await call("progress", { recording: this.id }, { signal }).catch((error) => {
        if (signal.aborted || error.isRefusal) throw error;
        return { analysed: false, share: null };
      });
      const { analysed, share, problem, warnings, duration } = progress;
      const waiting = share === null ? "Waiting for the model…" : `Analysing: ${percent(share)}`;
      this.state(problem ?? (analysed ? warnings.join(" ") : waiting), Boolean(problem));
      this.isAnalysed = analysed;
      if (analysed && Math.abs(duration - this.duration) > 0.05 && duration) {
        this.timeline.recording.duration = duration; // a header can be wrong
        this.timeline.show(this.timeline.start, this.timeline.end);
      }
      if (analysed || !round) await this.refresh();
      if (analysed || problem) return;
      await pause(250);
    }
  }

  /** Fetch all the items again. */
  refresh = () => this.refreshAround([{ start: 0, end: Infinity }]);

  /** Fetch again the items that touch some spans, as a long recording has too many to fetch after each verdict. */
  refreshAround(spans) {
    for (const { start, end } of spans) this.#due.push(start, end);
    return this.#fetch();
  }

  #fetch = coalesced(async () => {
    const times = this.#due.splice(0).sort((a, b) => a - b);
    if (!this.timeline.recording || !times.length) return;
    const [start, end] = [times[0], times.at(-1)];
    const isWhole = end === Infinity || this.isStale || !this.hasItems;
    const [{ isAnalysed }, { signal }, since] = [this, this.#visit, isWhole ? performance.now() : this.#fetched.since];
    const message = { recording: this.id, ...(!isWhole && { start, end }) };
    const found = await call("items", message, { signal }).catch((error) => {
      this.isStale = true;
      throw error;
    });
    await learnNames(found.map(({ label }) => label));
    if (signal.aborted) return;
    const items = isWhole ? found : this.#fetched.items.filter((item) => item.end < start || item.start > end).concat(found);
    [this.isStale, this.timeline.emptyText, this.#fetched] = [false, isAnalysed ? "No events" : "", { items, since }];
    this.showItems();
  });

  /** Show the items that were fetched, as amended. */
  showItems() {
    const { timeline } = this;
    if (!timeline.recording) return;
    const { items = [], since = 0 } = this.#fetched ?? {};
    timeline.setItems(this.amend(this.id, items, since), this.keepsSelected());
    const { selected } = timeline;
    if (this.hasItems && selected?.row && !timeline.items.includes(selected))
      timeline.select(selected.score === undefined ? null : unchecked(selected)); // its row is gone
    this.#changed();
  }

  select(item) {
    if (!samePlace(item, this.timeline.selected)) this.#shownAt = performance.now();
    this.timeline.select(item);
    this.#changed();
  }

  /** Select and play an item, as a click does. */
  choose(item) {
    const { start, end } = this.timeline;
    this.dispatchEvent(new CustomEvent("choose", { detail: item }));
    this.select(item);
    if (item.end < start || item.start > end) this.timeline.frame(item);
    this.play(item);
  }

  play(item) {
    this.#follows = false;
    this.player.play(this.id, ...withContext(item)).catch(report);
  }

  #playFrom(time) {
    [this.#follows, this.timeline.cursor] = [true, time];
    this.player.play(this.id, time, this.duration).catch(report);
  }

  /** Stop; or play the selected item if it is in view, or else the view. */
  toggle() {
    const { selected, start, end, cursor, recording } = this.timeline;
    if (this.player.isPlaying) this.player.stop();
    else if (selected && selected.end > start && selected.start < end) this.play(selected);
    else if (recording) this.#playFrom(cursor > start && cursor < end ? cursor : start);
  }

  #step(direction) {
    const { items, selected, start } = this.timeline;
    const ordered = items.toSorted((a, b) => a.start - b.start);
    const place = ordered.indexOf(selected);
    const next =
      place < 0 ? ordered.find((item) => item.start >= (selected?.start ?? start)) : ordered[place + direction];
    if (next) this.choose(next);
  }

  #showPlayer() {
    const { player, timeline } = this;
    $("play").textContent = !player.isPlaying ? "Play" : player.time === null ? "Wait" : "Stop";
    cancelAnimationFrame(this.animation);
    const move = () => {
      const wasInView = !timeline.playhead.hidden;
      timeline.setPlayhead(player.time, this.#follows && wasInView);
      if (player.isPlaying) this.animation = requestAnimationFrame(move);
    };
    move();
  }
}
