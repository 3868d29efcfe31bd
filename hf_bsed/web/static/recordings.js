// The list of a review's recordings, each with the number of its checks.

import { call } from "./api.js";
import { $, setOptions } from "./dom.js";

const LISTED = 200;

export class RecordingList {
  /** By id. */
  names = new Map();
  #rows = [];

  constructor(viewer) {
    this.viewer = viewer;
    $("search").oninput = () => this.#show();
    viewer.addEventListener("change", () => $("recordings").value === viewer.id || ($("recordings").value = viewer.id));
  }

  async refresh() {
    this.#rows = await call("recordings");
    this.names.clear();
    for (const [id, name] of this.#rows) this.names.set(id, name);
    this.#show();
  }

  #show() {
    const wanted = $("search").value.toLowerCase();
    const found = this.#rows.filter(([, name]) => name.toLowerCase().includes(wanted));
    const pairs = found.slice(0, LISTED).map(([id, name, checks]) => [id, checks ? `${checks} ✓  ${name}` : name]);
    setOptions($("recordings"), pairs);
    $("recordings").value = this.viewer.id;
    const listed = found.length > LISTED ? `${LISTED} of ${found.length.toLocaleString("en")}` : found.length;
    const numChecked = this.#rows.filter(([, , checks]) => checks).length;
    $("num-recordings").textContent = `${listed}; ${numChecked} with checks`;
  }
}
