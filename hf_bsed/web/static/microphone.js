// Recording from the microphone.

import { clock } from "./dom.js";

/** Returns a handler for `button` that starts and stops a recording, which then goes to `onFile`. */
export function microphone(button, onFile) {
  const idle = button.textContent;
  let recorder = null;
  return async () => {
    if (recorder) return recorder.stop();
    if (!navigator.mediaDevices) throw new Error("Browsers allow the microphone only on localhost or over HTTPS.");
    const untouched = { echoCancellation: false, noiseSuppression: false, autoGainControl: false }; // they remove sounds
    button.disabled = true;
    const stream = await navigator.mediaDevices
      .getUserMedia({ audio: untouched })
      .catch((error) => Promise.reject(new Error(`The microphone cannot be used: ${error.message}.`)))
      .finally(() => (button.disabled = false));
    const [pieces, began] = [[], performance.now()];
    const tick = () => (button.textContent = `Stop (${clock((performance.now() - began) / 1000, 0)})`);
    const timer = setInterval(tick, 250);
    tick();
    recorder = new MediaRecorder(stream, { audioBitsPerSecond: 128_000 });
    recorder.ondataavailable = ({ data }) => pieces.push(data);
    recorder.onstop = () => {
      const ending = /mp4|ogg/.exec(pieces[0]?.type)?.[0] ?? "webm";
      clearInterval(timer);
      for (const track of stream.getTracks()) track.stop();
      [recorder, button.textContent] = [null, idle];
      onFile(new File(pieces, `microphone.${ending}`));
    };
    recorder.start();
  };
}
