// The demo: upload or record, look, listen, download.

import { call, download, post, thresholds, watch } from "./api.js";
import { $, count, guarded, say, setOptions } from "./dom.js";
import { microphone } from "./microphone.js";
import { Threshold } from "./threshold.js";
import { EventTable } from "./table.js";
import { Viewer } from "./viewer.js";

const viewer = new Viewer($("viewer"), false);
const threshold = new Threshold($("thresholds"), () => $("filter").value, viewer.refresh);
const table = new EventTable(viewer);
let maxUpload = Infinity;
viewer.timeline.caption = threshold.caption;

function forget() {
  if (viewer.id) navigator.sendBeacon(`api/remove?recording=${viewer.id}`);
}

const upload = guarded(async (file) => {
  if (!file) return;
  forget();
  say("");
  $("filter").value = $("file").value = "";
  thresholds.clear();
  viewer.timeline.pin([]);
  [$("viewer").hidden, $("welcome").hidden] = [false, true];
  const signal = viewer.close(file.name);
  try {
    if (file.size > maxUpload) throw new Error(`${file.name}: it is larger than the limit of ${maxUpload / 1e6} MB.`);
    viewer.state("Uploading…");
    const { id } = await (await post(`upload?name=${encodeURIComponent(file.name)}`, file, { signal })).json();
    await viewer.open(id, file.name);
  } catch (error) {
    if (!signal.aborted) viewer.state(error.message, true);
  }
});

function showResults() {
  const [{ items }, filter] = [viewer.timeline, $("filter").value];
  const labels = [...new Set([filter, ...items.map((item) => item.label)])].filter(Boolean).sort();
  setOptions($("filter"), [["", "All labels"], ...labels.map((label) => [label, label])]);
  table.show(items.filter((item) => !filter || item.label === filter));
  $("results").hidden = $("controls").hidden = !viewer.isAnalysed;
  threshold.show();
}

viewer.addEventListener("change", showResults);
$("filter").onchange = () => {
  viewer.timeline.pin([$("filter").value]);
  showResults();
};
$("choose").onclick = $("welcome").onclick = () => $("file").click();
$("example").onclick = guarded(async () => upload(new File([await (await fetch("example.flac")).blob()], "example.flac")));
$("file").onchange = () => upload($("file").files[0]);
$("record").onclick = guarded(microphone($("record"), upload));
$("download").onclick = guarded(async () => {
  await viewer.refresh();
  await download({ recording: viewer.id, format: $("format").value, label: $("filter").value || null });
});
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  upload(event.dataTransfer.files[0]);
});
addEventListener("pagehide", (event) => event.persisted || forget());

const update = guarded(async () => {
  const status = await call("status");
  maxUpload = status.maxUpload;
  threshold.update(status);
  setOptions(
    $("format"),
    status.formats.map((format) => [format, format]),
  );
  const labels = Object.keys(status.thresholds).sort();
  $("model").textContent = `The model ${status.model} knows ${count(status.numLabels, "sound")}`;
  $("known").textContent = labels.length < status.numLabels ? "They are too many to list." : labels.join("; ");
  $("notice").textContent = status.notice ?? "";
  if (viewer.isStale) viewer.refresh();
});
watch(update, 3000);
