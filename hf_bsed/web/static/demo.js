// The demo: upload or record, look, listen, download.

import { download, post, watch } from "./api.js";
import { $, clock, count, el, guarded, say, setOptions } from "./dom.js";
import { microphone } from "./microphone.js";
import { Threshold } from "./threshold.js";
import { samePlace } from "./timeline.js";
import { Viewer } from "./viewer.js";

const PAGE = 100; // rows
const viewer = new Viewer($("viewer"), false);
const threshold = new Threshold($("thresholds"), () => $("filter").value, viewer.refresh);
let [maxUpload, numRows] = [Infinity, PAGE];
viewer.timeline.caption = threshold.caption;

function forget() {
  if (viewer.id) navigator.sendBeacon(`api/remove?recording=${viewer.id}`);
}

const upload = guarded(async (file) => {
  if (!file) return;
  forget();
  say("");
  [$("filter").value, $("file").value, numRows] = ["", "", PAGE];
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

function row(item) {
  const cells = [clock(item.start), clock(item.end), item.score.toFixed(2)].map((text) => el("td", {}, text));
  const className = samePlace(item, viewer.timeline.selected) ? "chosen" : "";
  const name = el("td", {}, el("button", { className: "plain", title: "Play" }, item.label));
  return el("tr", { className, onclick: () => viewer.choose(item) }, name, ...cells);
}

function showTable() {
  const [{ items }, filter] = [viewer.timeline, $("filter").value];
  const labels = [...new Set([filter, ...items.map((item) => item.label)])].filter(Boolean).sort();
  setOptions($("filter"), [["", "All labels"], ...labels.map((label) => [label, label])]);
  const shown = items.filter((item) => !filter || item.label === filter);
  const focused = [...$("events").children].findIndex((own) => own.contains(document.activeElement));
  $("events").replaceChildren(...shown.slice(0, numRows).map(row));
  $("events").children[focused]?.querySelector("button").focus();
  $("count").textContent = count(shown.length, "event");
  $("more").hidden = shown.length <= numRows;
  $("results").hidden = !viewer.isAnalysed;
  threshold.show();
}

viewer.addEventListener("change", showTable);
$("filter").onchange = showTable;
$("more").onclick = () => {
  numRows += 5 * PAGE;
  showTable();
};
$("choose").onclick = () => $("file").click();
$("file").onchange = () => upload($("file").files[0]);
$("record").onclick = guarded(microphone($("record"), upload));
$("download").onclick = guarded(() =>
  download({ recording: viewer.id, format: $("format").value, label: $("filter").value || null }),
);
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  upload(event.dataTransfer.files[0]);
});
addEventListener("pagehide", (event) => event.persisted || forget());

watch((status) => {
  maxUpload = status.maxUpload;
  threshold.update(status);
  setOptions(
    $("format"),
    status.formats.map((format) => [format, format]),
  );
  $("notice").textContent = status.notice ?? "";
}, 3000);
