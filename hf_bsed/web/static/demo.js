// The demo: upload or record, look, listen, download.

import { call, download, post, thresholds, watch } from "./api.js";
import { $, count, guarded, say, setOptions } from "./dom.js";
import { choices, learnNames, matches, nameOf } from "./labels.js";
import { microphone } from "./microphone.js";
import { Threshold } from "./threshold.js";
import { EventTable } from "./table.js";
import { Viewer } from "./viewer.js";

const viewer = new Viewer($("viewer"), false);
const threshold = new Threshold($("thresholds"), () => $("filter").value, viewer.refresh);
const table = new EventTable(viewer);
let maxUpload = Infinity;
viewer.timeline.caption = threshold.caption;

viewer.amend = (id, items) => {
  const labels = new Set(listedLabels());
  return items.filter((item) => labels.has(item.label));
};

/** Those of this recording that the search finds, and the chosen one. */
function foundLabels() {
  const labels = [...new Set(viewer.items.map((item) => item.label))];
  return [$("filter").value, ...labels.filter((label) => matches(label, $("find-label").value))].filter(Boolean);
}

/** Those that the timeline, the table and the download hold. */
const listedLabels = () => ($("filter").value ? [$("filter").value] : foundLabels());

const forget = (id) => id && navigator.sendBeacon(`api/remove?recording=${id}`);

const upload = guarded(async (file) => {
  if (!file) return;
  forget(viewer.id);
  say("");
  $("filter").value = $("find-label").value = $("file").value = "";
  thresholds.clear();
  viewer.timeline.pin([]);
  [$("viewer").hidden, $("welcome").hidden] = [false, true];
  const signal = viewer.close(file.name);
  try {
    if (file.size > maxUpload) throw new Error(`${file.name}: it is larger than the limit of ${maxUpload / 1e6} MB.`);
    viewer.state("Uploading…");
    const { id } = await (await post(`upload?name=${encodeURIComponent(file.name)}`, file)).json();
    if (signal.aborted) forget(id); // only the answer tells what is to be deleted, so it is awaited in any case
    else await viewer.open(id, file.name);
  } catch (error) {
    if (!signal.aborted) viewer.state(error.message, true);
  }
});

function showResults() {
  setOptions($("filter"), [["", "All labels"], ...choices(foundLabels())]);
  table.show(viewer.timeline.items);
  $("results").hidden = $("controls").hidden = !viewer.isAnalysed;
  threshold.show();
}

viewer.addEventListener("change", showResults);
viewer.timeline.addEventListener("lanes", () => table.show(viewer.timeline.items)); // their colours may have changed
$("filter").onchange = () => {
  viewer.select(null);
  viewer.timeline.pin([$("filter").value]);
  viewer.showItems();
};
$("find-label").oninput = () => {
  $("filter").value = "";
  $("filter").onchange();
};
$("choose").onclick = $("welcome").onclick = () => $("file").click();
$("example").onclick = guarded(async () => upload(new File([await (await fetch("example.flac")).blob()], "example.flac")));
$("file").onchange = () => upload($("file").files[0]);
$("record").onclick = guarded(microphone($("record"), upload));
$("download").onclick = guarded(async () => {
  await viewer.refresh();
  await download({ recording: viewer.id, format: $("format").value, labels: listedLabels() });
});
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  upload(event.dataTransfer.files[0]);
});
addEventListener("pagehide", (event) => event.persisted || forget(viewer.id));

const update = guarded(async () => {
  const status = await call("status");
  maxUpload = status.maxUpload;
  threshold.update(status);
  setOptions(
    $("format"),
    status.formats.map((format) => [format, format]),
  );
  const labels = Object.keys(status.thresholds).filter(Boolean);
  await learnNames(labels);
  $("model").textContent = `The model ${status.model} knows ${count(status.numLabels, "sound")}`;
  $("known").textContent = labels.length < status.numLabels ? "They are too many to list." : labels.map(nameOf).sort().join("; ");
  $("notice").textContent = status.notice ?? "";
  if (viewer.isStale) viewer.refresh();
});
watch(update, 3000);
