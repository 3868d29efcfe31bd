// Making a model from the checks: the buttons, progress against the time budget, and the log.

import { call } from "./api.js";
import { $, clock, count, guarded, once } from "./dom.js";

const WORDS = {
  done: "The new model is in the list. It is used only if you choose it.",
  cancelled: "Cancelled. The unfinished model was deleted.",
  failed: "Training failed. The log says why.",
  gone: "The server was stopped, and the training with it. Press Retrain to begin again.",
};

function worded({ state, seconds, budget, steps }) {
  if (state === "training") return `Making a model: ${clock(seconds, 0)} of about ${clock(budget, 0)}`;
  if (state !== "too short") return WORDS[state];
  return `The time was enough for only ${count(steps, "step")}, so the new network has learned little. Give it more minutes.`;
}

/** Returns the function that shows a status. */
export function retrainPanel(onChange) {
  let shown, wasBundled;
  $("accept").onclick = once(async () => {
    $("training-state").textContent = "Saving the model…";
    try {
      await call("save_probe");
      $("training-state").textContent = WORDS.done;
    } catch (error) {
      $("training-state").textContent = "";
      throw error;
    }
    await onChange();
  });
  $("retrain").onclick = once(async () => {
    if (!$("minutes").reportValidity()) return;
    await call("retrain", { minutes: $("minutes").valueAsNumber, from_model: $("from-model").checked });
    await onChange();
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
    const stage = run ? `${run.state} ${run.output}` : null;
    if (!run && shown) $("training-state").textContent = shown.startsWith("training") ? WORDS.gone : "";
    if (run) {
      if (isRunning || stage !== shown) $("training-state").textContent = worded(run);
      $("training").value = Math.min(run.seconds / run.budget, 1);
      if ($("log").textContent !== run.log.join("\n")) {
        $("log").textContent = run.log.join("\n");
        $("log").scrollTop = $("log").scrollHeight;
      }
    }
    if (stage !== shown) $("log-box").open = run?.state === "failed";
    shown = stage;
  };
}
