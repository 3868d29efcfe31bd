// The list of species, with the state of each at every site, from which the route through them begins.

import { call } from "./api.js";
import { $, coalesced, count, el } from "./dom.js";
import { learnNames, matches, nameOf, scientificName } from "./labels.js";

export const UNHEARD = "not yet heard";
const STATES = { confirmed: ["✓", "right"], rejected: ["✗", "wrong"], [UNHEARD]: ["?", ""] };

/** Of a label at several sites, one that is still to be heard counts first, and then one that has confirmed it. */
const stateOf = ({ states }) => [UNHEARD, "confirmed", "rejected"].find((state) => state in states);

export class SpeciesList {
  #rows = [];
  /** By label: its `element`, and what that was `drawn` from. Unchanged ones stay, as a click may be under way. */
  #lines = new Map();
  #current = null;

  /** `onChoose(label, state)` is to play a label. */
  constructor(onChoose) {
    this.onChoose = onChoose;
    $("species-search").oninput = $("species-state").onchange = () => this.#show();
  }

  refresh = coalesced(async () => {
    const rows = await call("species", { site: $("site").value || null });
    await learnNames(rows.map(({ label }) => label));
    this.#rows = rows;
    this.#show();
  });

  /** Mark the label that is being heard, and keep it in view unless the user is pointing at the list. */
  follow(label) {
    if (label === this.#current) return;
    this.#current = label;
    this.#mark();
    const [list, line] = [$("species"), this.#lines.get(label)?.element];
    if (line?.isConnected && !list.matches(":hover")) list.scrollTop = line.offsetTop - list.clientHeight / 3;
  }

  #mark() {
    for (const [label, { element }] of this.#lines) element.ariaCurrent = label === this.#current ? "true" : null;
  }

  #show() {
    const [typed, state, site] = ["species-search", "species-state", "site"].map((id) => $(id).value);
    const rows = this.#rows.filter((row) => matches(row.label, typed) && (!state || state in row.states));
    const elements = rows.map((row) => this.#line(row));
    const { children } = $("species");
    if (elements.length !== children.length) $("species").replaceChildren(...elements);
    else if (elements.some((element, index) => element !== children[index] && element.isConnected))
      $("species").replaceChildren(...elements);
    else elements.forEach((element, index) => element === children[index] || children[index].replaceWith(element));
    this.#mark();
    const noun = this.#rows.some(({ label }) => scientificName(label)) ? "Species" : "Labels";
    const total = (own) => `${this.#rows.filter((row) => own in row.states).length} ${own}`;
    $("species-title").textContent = site ? `${noun} at ${site}` : noun;
    $("species-totals").textContent =
      Object.keys(STATES).map(total).join(", ") + ($("site").length > 2 && !site ? ", at one site or more" : "");
    $("route").disabled = !this.#rows.some((row) => UNHEARD in row.states);
  }

  #line(row) {
    const { label, detections, best, states } = row;
    const hasSites = $("site").length > 2 && !$("site").value;
    const drawn = JSON.stringify([row, hasSites, nameOf(label)]);
    if (this.#lines.get(label)?.drawn === drawn) return this.#lines.get(label).element;
    const tags = Object.entries(STATES).flatMap(([state, [sign, kind]]) => {
      const sites = states[state];
      if (!sites) return [];
      const text = hasSites ? `${sign} ${sites.length === 1 ? sites[0] : count(sites.length, "site")}` : state;
      const title = hasSites ? `${state}: ${sites.join(", ")}` : state;
      return el("span", { className: `tag ${kind}`, title, ariaLabel: title }, text);
    });
    const facts = count(detections, "detection") + (best === null ? "" : `, best ${best.toFixed(2)}`);
    const button = el(
      "button",
      { className: "plain", title: label, onclick: () => this.onChoose(label, stateOf(row)) },
      el("span", { className: "caption" }, el("b", {}, nameOf(label)), " ", el("i", {}, scientificName(label))),
      el("span", { className: "faint caption" }, facts),
      el("span", { className: "row tight" }, ...tags),
    );
    this.#lines.set(label, { element: el("li", {}, button), drawn });
    return this.#lines.get(label).element;
  }
}
