// The Retrain button: progress against the time budget, the log, and before and after.

import { call } from "./api.js";
import { $, clock, count, el, guarded } from "./dom.js";

const WORDS = {
  comparing: "Comparing the models…",
  cancelled: "Cancelled. Nothing was saved.",
  failed: "Training failed. The log says why.",
};

function comparison({ recordings, before, after }) {
  const line = (tag, ...cells) => el("tr", {}, ...cells.map((cell) => el(tag, {}, String(cell))));
  const found = ({ found = 0, right = 0 }) => `${found} of ${right}`;
  const rows = [
    line("th", "", "Before", "After"),
    line("td", "Right events found", found(before), found(after)),
    line("td", "Wrong detections", before.wrong, after.wrong),
  ];
  const note = `On the checks of ${count(recordings, "recording")}, which were kept from training.`;
  return [el("table", {}, ...rows), el("p", { className: "faint" }, note)];
}

/** Returns the function that shows a status. `onNewModel` is called when a model takes over. */
export function retrainPanel(onNewModel) {
  let shown, wasBundled;
  $("retrain").onclick = guarded(async () => {
    if (!$("minutes").reportValidity()) return;
    await call("retrain", { minutes: $("minutes").valueAsNumber, from_model: $("from-model").checked });
    $("retrain").hidden = true;
  });
  $("cancel").onclick = guarded(() => call("cancel"));

  return ({ retraining: run, canStartFrom, isBundled }) => {
    // The bundled weights are non-commercial and hear nothing above 8 kHz, so they are a start only when asked for.
    if (isBundled !== wasBundled) $("from-model").checked = !(wasBundled = isBundled);
    const isRunning = run?.state === "training" || run?.state === "comparing";
    $("retrain").hidden = isRunning;
    $("cancel").hidden = $("training").hidden = run?.state !== "training";
    $("from-model").parentElement.hidden = !canStartFrom;
    $("log-box").hidden = !run?.log.length;
    if (run) {
      const time = isRunning && `Training: ${clock(run.seconds, 0)} of about ${clock(run.budget, 0)}`;
      $("training-state").textContent =
        WORDS[run.state] ?? (time || `The new model is in use. It is in ${run.output}.`);
      $("training").value = Math.min(run.seconds / run.budget, 1);
      if ($("log").textContent !== run.log.join("\n")) {
        $("log").textContent = run.log.join("\n");
        $("log").scrollTop = $("log").scrollHeight;
      }
    }
    const stage = run ? `${run.state} ${run.output}` : null;
    if (stage === shown) return;
    const none = el("p", { className: "faint" }, "There were too few checks to keep some for a before and after.");
    $("comparison").replaceChildren(...(run?.state !== "done" ? [] : run.result ? comparison(run.result) : [none]));
    $("log-box").open = run?.state === "training" || run?.state === "failed";
    if (run?.state === "done" && shown !== undefined) onNewModel();
    shown = stage;
  };
}
