// The demo's table of events. It sorts by any column, grows as it is scrolled, and follows the selected event.

import { $, clock, count, el } from "./dom.js";
import { byName, labelColour, nameOf } from "./labels.js";
import { samePlace } from "./timeline.js";

const PAGE = 100; // rows
/** The further columns that the table has, where the events do, each with its decimals. */
const FURTHER = { parts: 0, classifier_score: 2 };
const valueOf = (item, key) => item[key] ?? item.further?.[key];

export class EventTable {
  #items = [];
  #key = "start";
  #sign = 1;
  #numRows = PAGE;
  #followed = null;

  constructor(viewer) {
    this.viewer = viewer;
    for (const cell of $("rows").querySelectorAll("th")) cell.onclick = () => this.#sortBy(cell.dataset.key);
    $("rows").onscroll = ({ target: { scrollTop, clientHeight, scrollHeight } }) => {
      if (scrollTop + 2 * clientHeight < scrollHeight || this.#numRows >= this.#items.length) return;
      this.#numRows += PAGE;
      this.show(this.#items);
    };
  }

  #sortBy(key) {
    this.#sign = key === this.#key ? -this.#sign : key === "score" || key in FURTHER ? -1 : 1;
    this.#key = key;
    $("rows").scrollTop = 0;
    this.show(this.#items);
  }

  show(items) {
    const [key, sign, { selected }] = [this.#key, this.#sign, this.viewer.timeline];
    const difference = (a, b) => (key === "label" ? byName(a.label, b.label) : valueOf(a, key) - valueOf(b, key));
    const further = Object.keys(FURTHER).filter((own) => this.viewer.items.some((item) => item.further?.[own] >= 0));
    for (const own in FURTHER) $("rows").querySelector(`[data-key=${own}]`).hidden = !further.includes(own);
    this.#items = items.toSorted((a, b) => sign * difference(a, b) || a.start - b.start);
    const place = this.#items.findIndex((item) => samePlace(item, selected));
    this.#numRows = items.length ? Math.max(this.#numRows, place + PAGE / 2) : PAGE;
    const focused = [...$("events").children].findIndex((row) => row.contains(document.activeElement));
    $("events").replaceChildren(...this.#items.slice(0, this.#numRows).map((item) => this.#row(item, further)));
    $("events").children[focused]?.querySelector("button").focus({ preventScroll: true });
    $("count").textContent = count(items.length, "event");
    for (const cell of $("rows").querySelectorAll("th"))
      cell.ariaSort = cell.dataset.key !== key ? null : sign > 0 ? "ascending" : "descending";
    if (place >= 0 && !samePlace(selected, this.#followed))
      $("rows").scrollTop = $("events").children[place].offsetTop - $("rows").clientHeight / 2;
    this.#followed = selected;
  }

  #row(item, further) {
    const { viewer } = this;
    const more = further.map((key) => valueOf(item, key)?.toFixed(FURTHER[key]) ?? "");
    const cells = [clock(item.start), clock(item.end), item.score.toFixed(2), ...more].map((text) => el("td", {}, text));
    const swatch = el("span", { className: "swatch" });
    swatch.style.background = labelColour(item.label);
    const name = el("td", {}, swatch, el("button", { className: "plain", title: `Play ${item.label}` }, nameOf(item.label)));
    const onclick = () => {
      this.#followed = item;
      viewer.choose(item);
      viewer.timeline.frame(item);
    };
    return el("tr", { className: samePlace(item, viewer.timeline.selected) ? "chosen" : "", onclick }, name, ...cells);
  }
}
