// For each label: how many were checked, precision against score, and the threshold for a chosen precision.

import { call } from "./api.js";
import { $, coalesced, colour, context, count, el, once, percent, say } from "./dom.js";
import { learnNames, nameOf } from "./labels.js";

const FIRST_ROWS = 6;
export const interval = ({ precision, low, high }) =>
  `${percent(precision)} (${Math.round(100 * low)}–${Math.round(100 * high)})`;

export class Statistics {
  #rows = [];
  /** The `label` whose row was clicked, `under` the queue's label at that time. */
  #chosen = null;
  #showsAll = false;
  #drawn = "";

  /** `onSaved()` is to bring the page's status up to date. */
  constructor(threshold, onSaved) {
    this.threshold = threshold;
    $("target").oninput = () => $("target").validity.valid && this.refresh();
    $("all-labels").onclick = () => {
      this.#showsAll = true;
      this.#show();
    };
    $("save").onclick = once(() => this.#save().then(onSaved));
    new ResizeObserver(() => this.#chart()).observe($("chart"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#chart());
  }

  get #target() {
    return $("target").validity.valid ? $("target").valueAsNumber / 100 : 0.9;
  }

  get #row() {
    if (this.#chosen?.under !== $("queue-label").value) this.#chosen = null;
    const label = this.#chosen?.label ?? $("queue-label").value;
    return label ? this.#rows.find((row) => row.label === label) : this.#rows[0];
  }

  refresh = coalesced(async () => {
    const { labels, all, trainedOn } = await call("statistics", { precision: this.#target });
    await learnNames(labels.map(({ label }) => label));
    const checks = (row) => row.rows.right + row.rows.wrong;
    this.#rows = labels.sort((a, b) => checks(b) - checks(a) || b.detections - a.detections);
    const label = $("queue-label").value;
    const own = label ? labels.filter((row) => row.label === label) : labels;
    const { now, sample, detections } = label ? (own[0] ?? {}) : all;
    const [name, numChecks] = [label ? nameOf(label) : "all labels", own.reduce((sum, row) => sum + checks(row), 0)];
    const soFar = numChecks ? ` That sample holds ${sample || "none"} of your ${count(numChecks, "check")} of ${name}.` : "";
    $("overall").textContent = now
      ? `For ${name}: ${interval(now)}, from a random sample of ${now.checked} of ${count(detections, "detection")}.`
      : `Precision comes from a random sample, so check ten or more in the order "At random".${soFar}`;
    $("trained-on").textContent = trainedOn
      ? `Precision leaves out the ${count(trainedOn, "check")} that this model was, or may have been, trained on.`
      : "";
    this.#show();
  });

  async #save() {
    if (!this.threshold.unsaved) return;
    const saved = await call("save_thresholds", { thresholds: this.threshold.unsaved });
    say(`Saved ${count(saved.count, "threshold")} with the model in ${saved.folder}.`);
  }

  update(status) {
    $("save").hidden = status.inUse === null;
    this.#offerSaving();
  }

  #offerSaving() {
    $("save").disabled = !this.threshold.unsaved;
  }

  #show() {
    const rows = this.#showsAll ? this.#rows : this.#rows.slice(0, FIRST_ROWS);
    const drawn = JSON.stringify([rows, this.#row?.label]);
    if (drawn !== this.#drawn) $("labels").replaceChildren(...rows.map((row) => this.#line(row))); // a click may be under way
    this.#drawn = drawn;
    $("all-labels").hidden = rows.length === this.#rows.length;
    this.#offerSaving();
    this.#chart();
  }

  #line(row) {
    const use = () => this.threshold.set(row.label, row.advice.threshold);
    const advice = row.advice
      ? el(
          "button",
          { className: "small", title: `Precision ${interval(row.advice)}`, onclick: use },
          `Use ${row.advice.threshold.toFixed(2)}`,
        )
      : row.curve.length
        ? "not shown yet"
        : "–";
    const cells = [`${row.rows.right} / ${row.rows.wrong}`, row.now ? interval(row.now) : "–", advice];
    const onclick = () => {
      this.#chosen = { label: row.label, under: $("queue-label").value };
      this.#show();
    };
    const name = el("td", {}, el("button", { className: "plain", title: row.label }, nameOf(row.label)));
    return el(
      "tr",
      { className: row === this.#row ? "chosen" : "", onclick },
      name,
      ...cells.map((cell) => el("td", {}, cell)),
    );
  }

  #chart() {
    const [row, width, height] = [this.#row, $("chart").clientWidth, $("chart").clientHeight];
    const [pen, curve] = [context($("chart"), width, height), row?.curve ?? []];
    const advice = row?.advice
      ? ` At ${row.advice.threshold.toFixed(2)}: ${interval(row.advice)}, from ${count(row.advice.checked, "check")}.`
      : "";
    const need = row?.now ? "" : " For their precision, check more of them at random.";
    $("chart-title").textContent = row
      ? `${nameOf(row.label)}: a random sample of ${row.sample} of ${count(row.detections, "detection")} is checked.${advice}${need}`
      : "";
    const [low, high] = [Math.min(0, curve[0]?.threshold ?? 0), Math.max(1, curve.at(-1)?.threshold ?? 1)];
    const x = (score) => 44 + ((score - low) / (high - low)) * (width - 58);
    const y = (share) => 10 + (1 - share) * (height - 48);
    const trace = (points, style, dashes = []) => {
      pen.beginPath();
      pen.setLineDash(dashes);
      for (const point of points) pen.lineTo(...point);
      pen.strokeStyle = colour(style);
      pen.stroke();
    };
    pen.fillStyle = colour("faint");
    for (const share of [0, 0.25, 0.5, 0.75, 1]) {
      trace(
        [
          [x(low), y(share)],
          [x(high), y(share)],
        ],
        "line",
      );
      pen.textAlign = "right";
      pen.fillText(percent(share), 38, y(share));
      pen.textAlign = "center";
      pen.fillText(Number((low + share * (high - low)).toFixed(2)), x(low + share * (high - low)), y(0) + 12);
    }
    pen.fillText("Precision by threshold, with its 95 % interval", x((low + high) / 2), height - 8);
    trace(
      [
        [x(low), y(this.#target)],
        [x(high), y(this.#target)],
      ],
      "right",
      [4, 4],
    );
    const own = row && this.threshold.of(row.label);
    if (own !== undefined)
      trace(
        [
          [x(own), y(0)],
          [x(own), y(1)],
        ],
        "faint",
        [4, 4],
      );
    const along = (key) => curve.map((point) => [x(point.threshold), y(point[key])]);
    Object.assign(pen, { fillStyle: colour("detection"), globalAlpha: 0.2 });
    trace([...along("high"), ...along("low").reverse()], "detection");
    pen.fill();
    Object.assign(pen, { globalAlpha: 1, lineWidth: 2 });
    trace(along("precision"), "detection");
    for (const [left, top] of along("precision")) pen.fillRect(left - 2, top - 2, 4, 4);
  }
}
