// The review page: it joins the queue, the editor, the grid, the species, the statistics and the models to the timeline.

import { call, download, thresholds, watch } from "./api.js";
import { Commands, STRETCH } from "./commands.js";
import { $, clock, coalesced, count, el, guarded, once, onKeys, say, setOptions } from "./dom.js";
import { Editor } from "./editing.js";
import { Grid } from "./grid.js";
import { choices, learnNames, meant, nameOf } from "./labels.js";
import { Models } from "./models.js";
import { Queue } from "./queue.js";
import { RecordingList } from "./recordings.js";
import { retrainPanel } from "./retrain.js";
import { SpeciesList, UNHEARD } from "./species.js";
import { Statistics } from "./statistics.js";
import { Threshold } from "./threshold.js";
import { details, Viewer } from "./viewer.js";

const KINDS = { own: "your label", stretch: "fully checked", suggestion: "suggested" };
const GLANCE = 300; // milliseconds for which an event must have been on screen before it can be judged
const PLACE = ["queue-label", "site", "order", "draw-label", "target"]; // the controls that are remembered
const newLabels = new Set();
const viewer = new Viewer($("viewer"), true);
const { timeline } = viewer;
const recordings = new RecordingList(viewer);
const commands = new Commands(describe);
const queue = new Queue(viewer, recordings.names, commands);
const threshold = new Threshold(
  $("thresholds"),
  () => $("queue-label").value,
  (isFinal) => {
    viewer.refresh();
    if (isFinal) for (const action of [recount, remember]) action();
  },
);
const statistics = new Statistics(threshold, updateNow);
const species = new SpeciesList(hear);
const models = new Models(sampleForComparison, updateNow);
const showRetraining = retrainPanel(updateNow);
const recount = coalesced(() =>
  Promise.all([queue.peek(), species.refresh(), statistics.refresh(), models.refresh(), recordings.refresh()]),
);
const editor = new Editor(viewer, queue, commands);
const grid = new Grid(queue, editor, viewer.player);
let status = null;
let shownItem = null;

function describe({ recording, label, start }) {
  return `${label === STRETCH ? "The fully checked stretch" : nameOf(label)} in ${recordings.names.get(recording)} at ${clock(start)}`;
}

/** Keep the user's place and thresholds on the server, for a reload or another day. */
const remember = coalesced(async () => {
  if (!status) return;
  const [label, site, order, drawn, wanted] = PLACE.map((id) => $(id).value);
  const open = queue.isLeading || queue.isWaiting ? null : { id: viewer.id, item: timeline.selected };
  const view = { open, size: queue.size, first: queue.first, isGrid: grid.isOpen, newLabels: [...newLabels] };
  const place = { label, site, order, drawn, wanted, ...view };
  await call("remember", { model: status.inUse, place });
});

function returnTo(place) {
  const { label = "", site = "", order = "spread", drawn = "", wanted } = place;
  const { open, size = 20, first = null, isGrid, newLabels: added = [] } = place;
  for (const name of [label, ...added]) if (name && !status.labels.includes(name)) newLabels.add(name);
  showLabels();
  const values = [label, status.sites.includes(site) ? site : "", order, drawn, wanted || 90];
  PLACE.forEach((id, index) => ($(id).value = values[index]));
  Object.assign(queue, { size, first });
  pinLanes();
  showView(Boolean(isGrid));
  grid.restore();
  if (!recordings.names.has(open?.id)) return;
  queue.leave();
  viewer.open(open.id, recordings.names.get(open.id), open.item);
}

function showLabels() {
  const pairs = choices([...status.labels, ...newLabels]);
  setOptions($("queue-label"), [["", "All labels"], ...pairs]);
  setOptions($("item-label"), pairs);
  setOptions($("draw-label"), [["", "Choose a label"], ...pairs]);
}

function pinLanes() {
  timeline.pin([$("queue-label").value, timeline.tool === "draw" && $("draw-label").value]);
}

function setTool(tool) {
  timeline.tool = tool === timeline.tool ? "pan" : tool;
  for (const name of ["draw", "stretch"]) $(name).ariaPressed = String(timeline.tool === name);
  pinLanes();
}

function showView(isGrid) {
  $("grid-box").hidden = !isGrid;
  $("item").hidden = $("single-box").hidden = isGrid;
  [$("as-grid").ariaPressed, $("as-single").ariaPressed] = [String(isGrid), String(!isGrid)];
  $(isGrid ? "grid-actions" : "verdicts").append($("undo"));
  viewer.player.stop();
}

/** Begin at the top of the queue, in the view that is open. */
async function lead() {
  if ($("queue-label").value) $("draw-label").value = $("queue-label").value;
  pinLanes();
  threshold.show();
  queue.stay();
  await (grid.isOpen ? grid.fill() : queue.next());
  recount();
  remember();
}

/** Begin another queue from elsewhere on the page, which moves only if the queue is out of sight. */
function leadTo(label, order) {
  [$("queue-label").value, $("order").value] = [label, order];
  guarded(lead)();
  if (!matchMedia("(min-width: 1000px)").matches || $("queue-box").getBoundingClientRect().bottom < 0)
    $("queue-box").scrollIntoView();
}

function sampleForComparison(size, label) {
  queue.size = size;
  leadTo(label, "compare");
}

/** The route through the species goes on from a label. Of one that is settled, the best that are left are played. */
function hear(label, state) {
  queue.first = label;
  showView(false);
  if (state === UNHEARD) leadTo("", "species");
  else leadTo(label, "top");
}

/** Run `action` on the selected event, but only if the user can have seen it. A key is never kept for a later one. */
function onSeen(action) {
  const item = editor.selected;
  if (!item || item.kind === "stretch") return;
  if (queue.isPassing || viewer.shownFor < GLANCE)
    return say("That press was not counted, as the event had not been shown yet.");
  return action(item, $("item-label").value);
}

/** Say that an event is right, under the label that the page shows for it. */
function confirm(item, label) {
  if (label === item.label) editor.judge(item, "right");
  else editor.correct(item, { label });
}

function reject(item, label) {
  if (label !== item.label) throw new Error(`This event is ${nameOf(item.label)}. Choose that again, or press Change label.`);
  editor.judge(item, "wrong");
}

/** After a verdict or a skip, the queue's next item is shown, if this one came from it. */
const movingOn = (action) => (item, label) => {
  action(item, label);
  if (queue.isLeading) return queue.next({ isPassing: true });
};

function findMore(item, label) {
  confirm(item, label);
  return queue.move(async (isWanted) => {
    await commands.settled();
    await call("search", { label }, { onWait: (note) => say(note) });
    newLabels.add(label);
    showLabels();
    [$("queue-label").value, $("order").value] = [label, "top"];
    $("site").value = "";
    threshold.show();
    say(isWanted() ? "" : `The search for ${nameOf(label)} is done. Press Grid to see the matches.`);
    if (isWanted()) await lead(showView(true));
  });
}

function showSelection() {
  const item = timeline.selected;
  const isEvent = Boolean(item) && item.kind !== "stretch";
  if (isEvent && status && !status.labels.includes(item.label)) newLabels.add(item.label);
  if (status) showLabels();
  const key = item && `${viewer.id} ${item.label} ${item.start} ${item.end}`;
  if (key !== shownItem) {
    if (isEvent) $("item-label").value = item.label;
    if (!queue.isLeading && !queue.isWaiting) remember();
  }
  shownItem = key;
  species.follow(isEvent ? item.label : null);
  $("item-label").hidden = !isEvent;
  $("relabel").hidden = !isEvent || $("item-label").value === item.label;
  $("right").disabled = $("wrong").disabled = $("find").disabled = !isEvent;
  $("remove").disabled = !item?.row;
  $("skip").firstChild.textContent = queue.isLeading ? "Skip " : "Next ";
  Object.assign($("verdict"), {
    textContent: item?.verdict || KINDS[item?.kind] || "",
    className: `tag ${item?.verdict ?? ""}`,
  });
  const isLoading = !status || queue.isMoving || status.analysis.done < status.analysis.total;
  const end = $("order").value === "species" ? "The route is at its end." : "The queue is empty.";
  const empty = isLoading ? "Looking for events…" : `${end} Click an event, or draw one.`;
  $("details").textContent = item ? details(item) : queue.isWaiting ? empty : "Click an event, or draw one.";
}

function showProblems({ problems, numProblems }) {
  $("problems-box").hidden = !numProblems;
  $("num-problems").textContent = count(numProblems, "problem") + (numProblems ? `: ${problems.at(-1)}` : "");
  if ($("problems").textContent !== problems.join(""))
    $("problems").replaceChildren(...problems.map((text) => el("li", {}, text)));
}

function showHeading({ folder, inUse, table, numChecks, numKnown, checksFile, notice, analysis, showsOnlyErrors }) {
  const source = inUse === null ? `Table ${table}` : `Model ${models.nameOf(inUse)}`;
  document.title = `Review of ${folder}`;
  $("folder").textContent = folder;
  $("source").textContent = `${source}, with ${count(numKnown, "label")} · ${count(numChecks, "check")} saved`;
  $("source").title = checksFile;
  $("notice").textContent = notice ?? "";
  $("analysis").hidden = analysis.done >= analysis.total;
  $("analysed").value = analysis.done / analysis.total;
  $("num-analysed").textContent = `Analysed ${Math.floor(analysis.done)} of ${analysis.total}`;
  $("errors-hint").hidden = !showsOnlyErrors;
  $("stretch").disabled = $("only-checked").disabled = showsOnlyErrors;
  if (showsOnlyErrors) $("only-checked").checked = true;
}

async function showStatus(next) {
  const last = status;
  const hasChanged = (key) => next.revision[key] !== last?.revision[key];
  const isStale = ["run", "events"].some(hasChanged) || next.revision.checks > commands.revision;
  commands.revision = Math.max(next.revision.checks, hasChanged("run") ? 0 : commands.revision);
  if (hasChanged("run")) await recordings.refresh();
  await learnNames(next.labels);
  status = next;
  setOptions($("site"), [["", "All sites"], ...next.sites.map((site) => [site, site])]);
  $("site-choice").hidden = next.sites.length < 2;
  if (next.inUse !== last?.inUse) {
    thresholds.clear();
    for (const pair of Object.entries(next.unsavedThresholds)) thresholds.set(...pair);
    if (last && queue.isLeading) Object.assign(queue, { isWaiting: true, isLeading: false });
  }
  setOptions(
    $("format"),
    next.formats.map((format) => [format, format]),
  );
  for (const part of [models, threshold, statistics]) part.update(next);
  for (const show of [showHeading, showLabels, showProblems, showRetraining]) show(next);
  if (!last) returnTo(next.place);
  $("order-compare").hidden = next.rival === null;
  if (next.rival === null && $("order").value === "compare") $("order").value = "spread";
  if (isStale || viewer.isStale) viewer.refresh();
  if (isStale || hasChanged("fit")) catchUp(next.inUse !== last?.inUse);
}

/** Show what has turned up, unless the user is at work on something else. */
const catchUp = guarded(async (hasNewModel) => {
  if (grid.isOpen && (grid.isEmpty || hasNewModel)) await grid.fill();
  if (!grid.isOpen && queue.isWaiting && !queue.isMoving) await queue.next({ plays: false });
  if (!viewer.id && !queue.isMoving) await viewer.open(...recordings.names.entries().next().value);
  showSelection();
  recount();
});

const showLatest = coalesced(async () => showStatus(await call("status")));

function updateNow() {
  return showLatest();
}

/** Keys for single events do nothing while the grid hides the event. */
const single = (action) => () => grid.isOpen || action();
const actions = {
  right: single(() => onSeen(movingOn(confirm))),
  wrong: single(() => onSeen(movingOn(reject))),
  skip: single(() =>
    queue.isLeading && timeline.selected
      ? onSeen(movingOn((item) => editor.skip(item)))
      : queue.next({ retries: true }).then(remember),
  ),
  find: single(() => onSeen(findMore)),
  undo: () => editor.undo(),
  remove: single(() => editor.remove()),
  draw: single(() => setTool("draw")),
  stretch: single(() => $("stretch").disabled || setTool("stretch")),
};
for (const [id, action] of Object.entries(actions)) $(id).onclick = guarded(action);
const { right, wrong, skip, find, undo, remove, draw, stretch } = actions;
onKeys({
  y: right,
  n: wrong,
  s: skip,
  m: find,
  u: undo,
  "ctrl+z": undo,
  delete: remove,
  backspace: remove,
  d: draw,
  f: stretch,
  escape: () => setTool("pan"),
});

timeline.caption = threshold.caption;
viewer.keepsSelected = () => queue.isLeading;
viewer.amend = (id, items, since) => commands.applyTo(id, items, since);
commands.addEventListener("change", () => viewer.showItems());
commands.addEventListener("ended", ({ detail: rows }) => {
  const update = () => [viewer.refreshAround(rows.filter((row) => row.recording === viewer.id)), recount()];
  setTimeout(update, 150); // the next item's sound goes first
});
viewer.addEventListener("change", showSelection);
viewer.addEventListener("deselect", () => queue.leave());
queue.addEventListener("single", () => grid.isOpen && showView(false));
queue.addEventListener("grid", () => showView(true));
timeline.addEventListener(
  "reshape",
  guarded(({ detail: { item, span } }) =>
    editor.correct({ ...item, recording: viewer.id }, { ...span, label: $("item-label").value }),
  ),
);
timeline.addEventListener(
  "draw",
  guarded(({ detail: { tool, span, label = $("draw-label").value } }) => {
    if (tool === "stretch") return [editor.markChecked(span), setTool("pan")];
    return label ? editor.draw(span, label) : say("Choose or add a label under the timeline, then draw.", true);
  }),
);
$("item-label").onchange = () => [queue.stay(), showSelection()];
$("relabel").onclick = guarded(() => onSeen(confirm));
$("draw-label").onchange = () => [pinLanes(), remember()];
$("new-label-form").onsubmit = (event) => {
  const typed = $("new-label").value.trim().normalize();
  const label = typed && (meant(typed, [...status.labels, ...newLabels]) ?? typed);
  event.preventDefault();
  if (!label) return;
  newLabels.add(label);
  showLabels();
  [$("draw-label").value, $("new-label").value, timeline.tool] = [label, "", "pan"];
  document.activeElement.blur();
  setTool("draw");
  remember();
};
$("queue-label").onchange = $("site").onchange = $("order").onchange = guarded(() => {
  queue.first = null;
  return lead();
});
$("target").onchange = remember;
$("route").onclick = () => hear(null, UNHEARD);
$("species-download").onclick = once(() => commands.settled().then(() => download({}, "species_list")));
$("as-grid").onclick = guarded(() => lead(showView(true)));
$("as-single").onclick = guarded(() => lead(showView(false)));
$("recordings").onchange = ({ target: { value: id } }) => {
  queue.leave();
  showView(false);
  viewer.open(id, recordings.names.get(id)).then(remember);
};
$("download").onclick = guarded(async () => {
  const recording = $("scope").value === "one" ? viewer.id : null;
  const message = { recording, format: $("format").value, only_checked: $("only-checked").checked };
  await commands.settled();
  viewer.refresh();
  return download(message);
});

showSelection();
watch(updateNow, 1000);
