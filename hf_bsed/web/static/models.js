// The list of models, and the comparison of another with the one in use.

import { call } from "./api.js";
import { $, coalesced, count, el, guarded } from "./dom.js";
import { learnNames, nameOf } from "./labels.js";
import { interval } from "./statistics.js";

const ORIGINS = { fit: "fitted on", training: "trained on", thresholds: "with your thresholds;", given: "may know" };
const FINDINGS = {
  "too few": "Too few of these have been heard to tell which model is better.",
  unclear: "The samples show no clear difference in precision.",
  alone: "Only one of the two detects these.",
  higher: "Its precision is higher.",
  lower: "Its precision is lower.",
};

export class Models {
  #status = null;
  #drawn = "";

  /** `onSample(size, label)` is to lead the user through that many of each model's detections. */
  constructor(onSample, onChange) {
    Object.assign(this, { onSample, onChange });
  }

  update(status) {
    this.#status = status;
    const drawn = JSON.stringify([status.models, status.inUse, status.rival]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    $("models").replaceChildren(...status.models.map((model) => this.#line(model)));
    this.refresh();
  }

  nameOf(number) {
    return this.#status.models.find((model) => model.number === number)?.name ?? this.#status.table;
  }

  #line({ number, name, source, origin, trainedOn }) {
    const { inUse, rival } = this.#status;
    const button = (text, action, message) => {
      const onclick = guarded(() => call(action, message).then(this.onChange));
      return el("button", { className: "small", onclick }, text);
    };
    const about = trainedOn ? ` ${ORIGINS[origin]} ${count(trainedOn, "check")}` : "";
    const title = el("span", { className: "grow", title: source }, name, el("span", { className: "faint" }, about));
    const comparing =
      number === rival ? button("Close", "compare", { number: null }) : button("Compare", "compare", { number });
    const actions =
      number === inUse ? [el("span", { className: "tag right" }, "In use")] : [comparing, button("Use", "use", { number })];
    return el("li", { className: "row tight" }, title, ...actions);
  }

  refresh = coalesced(async () => {
    const found = this.#status.rival === null ? null : await call("comparison");
    await learnNames(found?.byLabel.map(({ label }) => label) ?? []);
    const top = $("by-label")?.scrollTop;
    const drawn = JSON.stringify([found, this.#drawn]);
    if (drawn !== $("comparison").dataset.drawn) $("comparison").replaceChildren(...(found ? this.#compared(found) : []));
    $("comparison").dataset.drawn = drawn; // a click may be under way
    if (top && $("by-label")) $("by-label").scrollTop = top;
  });

  #compared({ sides, finding, nextSize, toHear, remaining, labels, byLabel, numDropped, dropped }) {
    const [ours, theirs] = [this.#status.inUse, this.#status.rival].map((number) => this.nameOf(number));
    const note = (text, className = "faint") => el("p", { className }, text);
    const lacks = numDropped ? [note(`${theirs} lacks ${count(numDropped, "label")} of ${ours}: ${dropped}`, "banner")] : [];
    if (remaining) return [note(`Comparing: ${count(remaining, "recording")} to go…`), ...lacks];
    const line = (tag, ...cells) => el("tr", {}, ...cells.map((cell) => el(tag, {}, String(cell))));
    const across = (title, cell) => line("td", title, ...sides.map(cell));
    const table = el(
      "table",
      {},
      line("th", "", ours, theirs),
      across("Detections", ({ detections }) => detections),
      across("Not heard", ({ unheard }) => unheard),
      across("Precision", ({ now }) => (now ? interval(now) : "–")),
      across("Right, about", ({ now, detections }) => (now ? Math.round(now.precision * detections) : detections ? "–" : 0)),
    );
    const onclick = () => this.onSample(nextSize, "");
    const offer = toHear ? [el("button", { id: "sample", onclick }, `Check ${toHear} at random`)] : [];
    const scope = note(`Of ${labels ?? "all labels"}, without what either model was trained on.`);
    const said = finding === "higher" || finding === "lower" ? `${theirs}: ${FINDINGS[finding]}` : FINDINGS[finding];
    const worse = byLabel.filter((row) => row.finding === "lower").map(({ label }) => nameOf(label));
    const warning = worse.length ? [note(`${theirs} is less precise for ${worse.join(", ")}.`, "banner error")] : [];
    const each = el("table", {}, line("th", "By label", ours, theirs), ...byLabel.map((row) => this.#labelLine(row)));
    const help = note("Detections and their precision. Click a label to check a sample of it.");
    const labelled = byLabel.length ? [el("div", { id: "by-label" }, each), help] : [];
    return [table, note(said, ""), ...offer, scope, ...warning, ...labelled, ...lacks];
  }

  #labelLine({ label, sides, finding, nextSize, toHear }) {
    const onclick = () => this.onSample(nextSize, label);
    const title = `Check ${toHear} at random`;
    const name = toHear ? el("button", { className: "plain link", title, onclick }, nameOf(label)) : nameOf(label);
    const cell = ({ detections, now }) =>
      el("td", {}, String(detections), el("div", { className: "faint" }, now ? interval(now) : ""));
    return el("tr", { className: finding }, el("td", {}, name), ...sides.map(cell));
  }
}
