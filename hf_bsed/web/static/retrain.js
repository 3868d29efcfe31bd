// Making a model from the checks: the buttons, progress against the time budget, and the log.

import { call } from "./api.js";
import { $, clock, guarded } from "./dom.js";

const WORDS = {
  done: "The new model is in the list. It is used only if you choose it.",
  cancelled: "Cancelled. The unfinished model was deleted.",
  failed: "Training failed. The log says why.",
};

/** Returns the function that shows a status. */
export function retrainPanel(onChange) {
  let shown, wasBundled, isSaving;
  $("accept").onclick = guarded(async () => {
    if (isSaving) return;
    isSaving = true;
    $("training-state").textContent = "Saving the model…";
    try {
      await call("save_probe");
      $("training-state").textContent = WORDS.done;
    } catch (error) {
      $("training-state").textContent = "";
      throw error;
    } finally {
      isSaving = false;
    }
    onChange();
  });
  $("retrain").onclick = guarded(async () => {
    if (!$("minutes").reportValidity()) return;
    await call("retrain", { minutes: $("minutes").valueAsNumber, from_model: $("from-model").checked });
    onChange();
  });
  $("cancel").onclick = guarded(() => call("cancel").then(onChange));

  return ({ retraining: run, canStartFrom, isBundled, learned }) => {
    // The bundled weights hear nothing above 8 kHz, so they are a start only when asked for.
    if (isBundled !== wasBundled) $("from-model").checked = !(wasBundled = isBundled);
    const isRunning = run?.state === "training";
    $("retrain").disabled = $("accept").disabled = isRunning;
    $("learning").hidden = !learned?.length;
    $("cancel").hidden = $("training").hidden = !isRunning;
    $("from-model").parentElement.hidden = !canStartFrom;
    $("log-box").hidden = !run?.log.length;
    if (run) {
      $("training-state").textContent =
        WORDS[run.state] ?? `Making a model: ${clock(run.seconds, 0)} of about ${clock(run.budget, 0)}`;
      $("training").value = Math.min(run.seconds / run.budget, 1);
      if ($("log").textContent !== run.log.join("\n")) {
        $("log").textContent = run.log.join("\n");
        $("log").scrollTop = $("log").scrollHeight;
      }
    }
    const stage = run ? `${run.state} ${run.output}` : null;
    if (stage !== shown) $("log-box").open = run?.state === "failed";
    shown = stage;
  };
}
