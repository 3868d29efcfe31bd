// The review page: it joins the queue, the editor, the statistics and retraining to the timeline.

import { call, download, thresholds, watch } from "./api.js";
import { $, coalesced, count, el, guarded, onKeys, say, setOptions } from "./dom.js";
import { Editor } from "./editing.js";
import { Queue } from "./queue.js";
import { retrainPanel } from "./retrain.js";
import { Statistics } from "./statistics.js";
import { Threshold } from "./threshold.js";
import { details, Viewer } from "./viewer.js";

const LISTED = 200; // recordings
const KINDS = { own: "your label", stretch: "fully checked", detection: "" };
const names = new Map();
const newLabels = new Set();
const viewer = new Viewer($("viewer"), true);
const { timeline } = viewer;
const queue = new Queue(viewer, names);
const threshold = new Threshold(
  $("thresholds"),
  () => $("queue-label").value,
  (isFinal) => {
    viewer.refresh();
    if (isFinal) recount();
  },
);
const statistics = new Statistics(threshold);
const recount = coalesced(() => Promise.all([queue.peek(), statistics.refresh()]));
const editor = new Editor(viewer, queue, () => setTimeout(recount, 150)); // the next item's sound goes first
const inTurn = (action) => (event) => editor.inTurn(() => action(event?.detail));
let status = null;

function showLabels() {
  const pairs = [...new Set([...status.labels, ...newLabels])].map((label) => [label, label]);
  setOptions($("queue-label"), [["", "All labels"], ...pairs]);
  setOptions($("item-label"), pairs);
  setOptions($("draw-label"), pairs);
}

function pinLanes() {
  timeline.pin([$("queue-label").value, timeline.tool === "draw" && $("draw-label").value]);
}

function setTool(tool) {
  timeline.tool = tool === timeline.tool ? "pan" : tool;
  for (const name of ["draw", "stretch"]) $(name).ariaPressed = String(timeline.tool === name);
  pinLanes();
}

function showSelection() {
  const item = timeline.selected;
  const isEvent = Boolean(item) && item.kind !== "stretch";
  if (isEvent && !status.labels.includes(item.label)) newLabels.add(item.label);
  if (status) showLabels();
  if (isEvent) $("item-label").value = item.label;
  $("item-label").hidden = !isEvent;
  $("right").disabled = $("wrong").disabled = !isEvent;
  $("remove").disabled = item?.kind !== "check" && item?.kind !== "stretch";
  $("skip").firstChild.textContent = queue.isLeading ? "Skip " : "Next ";
  Object.assign($("verdict"), {
    textContent: item?.verdict || KINDS[item?.kind] || "",
    className: `tag ${item?.verdict ?? ""}`,
  });
  $("details").textContent = item
    ? details(item)
    : `${queue.isWaiting ? "The queue is empty" : "Nothing is selected"}. Click an event, or draw one.`;
  if ($("recordings").value !== viewer.id) $("recordings").value = viewer.id;
}

function listRecordings() {
  const wanted = $("search").value.toLowerCase();
  const found = [...names].filter(([, name]) => name.toLowerCase().includes(wanted));
  setOptions($("recordings"), found.slice(0, LISTED));
  $("recordings").value = viewer.id;
  $("num-recordings").textContent =
    found.length > LISTED ? `${LISTED} of ${found.length.toLocaleString("en")}` : found.length;
}

function showProblems({ problems, numProblems }) {
  $("problems-box").hidden = !numProblems;
  $("num-problems").textContent = count(numProblems, "problem") + (numProblems ? `: ${problems.at(-1)}` : "");
  if ($("problems").textContent !== problems.join(""))
    $("problems").replaceChildren(...problems.map((text) => el("li", {}, text)));
}

const showRetraining = retrainPanel(() => {
  thresholds.clear();
  Object.assign(queue, { skipped: [], isWaiting: true, isLeading: false });
  viewer.select(null);
});

async function showStatus(next) {
  const hasNewEvents = ["run", "events"].some((key) => next.revision[key] !== status?.revision[key]);
  const isStale = hasNewEvents || next.revision.checks > editor.revision;
  const { done, total } = next.analysis;
  if (next.revision.run !== status?.revision.run) {
    const all = await call("recordings");
    names.clear();
    for (const [id, name] of all) names.set(id, name);
    listRecordings();
    editor.revision = 0;
  }
  [status, editor.revision] = [next, Math.max(next.revision.checks, editor.revision)];
  document.title = `Review of ${next.folder}`;
  $("folder").textContent = next.folder;
  $("source").textContent =
    `${next.hasModel ? "Model" : "Table"} ${next.source.split(/[\\/]/).findLast(Boolean)} · ${count(next.numChecks, "check")} saved`;
  $("source").title = `${next.source}\n${next.checksFile}`;
  $("notice").textContent = next.notice ?? "";
  $("analysis").hidden = done >= total;
  $("analysed").value = done / total;
  $("num-analysed").textContent = `Analysed ${Math.floor(done)} of ${total}`;
  setOptions(
    $("format"),
    next.formats.map((format) => [format, format]),
  );
  for (const show of [showLabels, showProblems, showRetraining]) show(next);
  for (const part of [threshold, statistics]) part.update(next);
  if (!isStale) return;
  viewer.refresh();
  editor.inTurn(async () => {
    if (queue.isWaiting) await queue.next(false);
    if (!viewer.id) await viewer.open(...names.entries().next().value);
    recount();
  });
}

const actions = {
  right: inTurn(() => editor.judge("right")),
  wrong: inTurn(() => editor.judge("wrong")),
  skip: inTurn(() => editor.skip()),
  undo: inTurn(() => editor.undo()),
  remove: inTurn(() => editor.remove()),
  draw: () => setTool("draw"),
  stretch: () => setTool("stretch"),
};
for (const [id, action] of Object.entries(actions)) $(id).onclick = action;
const { right, wrong, skip, undo, remove, draw, stretch } = actions;
onKeys({
  y: right,
  n: wrong,
  s: skip,
  u: undo,
  "ctrl+z": undo,
  delete: remove,
  backspace: remove,
  d: draw,
  f: stretch,
  escape: () => setTool("pan"),
});

timeline.caption = threshold.caption;
viewer.addEventListener("change", showSelection);
timeline.addEventListener(
  "reshape",
  inTurn(({ item, span }) => editor.correct(item, span)),
);
timeline.addEventListener(
  "draw",
  inTurn(({ tool, span, label = $("draw-label").value }) => {
    if (tool === "stretch") return editor.markChecked(span).then(() => setTool("pan"));
    return label ? editor.draw(span, label) : say("Add a label first, then draw.", true);
  }),
);
$("item-label").onchange = ({ target: { value: label } }) => {
  const item = timeline.selected;
  editor.inTurn(() => editor.correct(item, { label }).finally(showSelection));
};
$("draw-label").onchange = pinLanes;
$("new-label-form").onsubmit = (event) => {
  const label = $("new-label").value.trim().normalize();
  event.preventDefault();
  if (!label) return;
  newLabels.add(label);
  showLabels();
  [$("draw-label").value, $("new-label").value, timeline.tool] = [label, "", "pan"];
  document.activeElement.blur();
  setTool("draw");
};
$("queue-label").onchange = $("order").onchange = inTurn(async () => {
  if ($("queue-label").value) $("draw-label").value = $("queue-label").value;
  pinLanes();
  threshold.show();
  await queue.next();
  recount();
});
$("search").oninput = listRecordings;
$("recordings").onchange = ({ target: { value: id } }) => {
  queue.leave();
  viewer.open(id, names.get(id));
};
$("download").onclick = guarded(() => {
  const recording = $("scope").value === "one" ? viewer.id : null;
  return download({ recording, format: $("format").value, only_checked: $("only-checked").checked });
});

showSelection();
watch(guarded(showStatus), 1000);
