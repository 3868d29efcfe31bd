// Mouse, pen and touch on a timeline: click, drag, pinch and wheel.

import { clamp } from "./dom.js";

const STILL = 5; // pixels that a click may move

export function attachGestures(timeline) {
  const { canvas } = timeline;
  const pointers = new Map();
  let drag = null;
  timeline.addEventListener("open", () => (drag = null)); // it was meant for the recording before

  const place = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top, reach: event.pointerType === "touch" ? 14 : 5 };
  };
  const timeAt = (x) => Number(clamp(timeline.timeAt(x), 0, timeline.recording.duration).toFixed(4));

  /** The boundary whose handle a point is on. */
  function edgeAt({ x, y }) {
    const isOn = ({ left, top, width, height }) => x >= left && x <= left + width && y >= top && y <= top + height;
    return timeline.handles.find(isOn)?.edge;
  }

  /** What a drag from a point does as it `move`s, and when it is `done`. */
  function begin(from, isShifted) {
    const { start, end, selected, layout } = timeline;
    const length = end - start;
    if (from.y < layout.ruler) {
      const centre = ({ x }) => (x / layout.width) * timeline.recording.duration;
      return { move: (at) => timeline.show(centre(at) - length / 2, centre(at) + length / 2) };
    }
    const tool = isShifted && timeline.isEditable ? "draw" : timeline.tool;
    const edge = edgeAt(from);
    if (tool === "pan" && !edge) {
      const moved = ({ x }) => ((from.x - x) / layout.width) * length;
      return { move: (at) => timeline.show(start + moved(at), end + moved(at)) };
    }
    const anchor = edge ? selected[edge === "start" ? "end" : "start"] : timeAt(from.x);
    const label = timeline.laneAt(from.y)?.label;
    const offset = edge ? timeline.xOf(selected[edge]) - from.x : 0; // a handle lies beside its boundary
    return {
      still: from.reach > STILL ? STILL : 1,
      move({ x }) {
        const time = timeAt(x + offset);
        timeline.draft = { start: Math.min(anchor, time), end: Math.max(anchor, time) };
        timeline.redraw();
      },
      done(span) {
        if (span.end - span.start < 0.001) return;
        if (edge) timeline.emit("reshape", { item: selected, span });
        else timeline.emit("draw", { tool, span, label });
      },
    };
  }

  /** Two fingers hold on to the times that they touched. */
  function pinch() {
    const [first, second] = [...pointers.values()].map(({ x }) => timeline.timeAt(x));
    return {
      move() {
        const [a, b] = [...pointers.values()];
        if (!b) return;
        const perPixel = Math.abs(second - first) / Math.max(Math.abs(b.x - a.x), 10);
        const start = (first + second) / 2 - ((a.x + b.x) / 2) * perPixel;
        timeline.show(start, start + perPixel * timeline.layout.width);
      },
    };
  }

  function click(at) {
    const item = timeline.itemAt(at.x, at.y, at.reach);
    if (at.y < timeline.layout.ruler) drag.move(at);
    else if (item) timeline.emit("select", item);
    else if (at.y < timeline.layout.lanes) timeline.emit("seek", timeAt(at.x));
    else timeline.emit("deselect");
  }

  canvas.onpointerdown = (event) => {
    if (!timeline.recording || event.button) return;
    const from = place(event);
    document.activeElement?.blur();
    timeline.isHeld = true;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, from);
    timeline.draft = null;
    drag = pointers.size > 1 ? { ...pinch(), hasMoved: true } : { ...begin(from, event.shiftKey), from };
  };

  canvas.onpointermove = (event) => {
    const at = place(event);
    if (!pointers.has(event.pointerId)) {
      const isOver = timeline.itemAt(at.x, at.y, at.reach);
      canvas.style.cursor = edgeAt(at) ? "ew-resize" : timeline.tool !== "pan" ? "crosshair" : isOver ? "pointer" : "";
      return;
    }
    pointers.set(event.pointerId, at);
    if (drag && (drag.hasMoved ||= Math.abs(at.x - drag.from.x) > (drag.still ?? STILL))) drag.move(at);
  };

  canvas.onpointerup = canvas.onpointercancel = (event) => {
    timeline.isHeld = pointers.size > 1;
    if (!pointers.delete(event.pointerId) || !drag) return;
    if (event.type === "pointerup" && !drag.hasMoved) click(drag.from);
    else if (event.type === "pointerup" && timeline.draft) drag.done?.(timeline.draft);
    drag = timeline.draft = null;
    timeline.redraw();
  };

  const onWheel = (event) => {
    const { x, y } = place(event);
    const [across, down] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
    if (event.shiftKey || Math.abs(across) > Math.abs(down)) timeline.pan((across || down) / timeline.layout.width);
    else if (event.ctrlKey || y < timeline.layout.lanes) {
      timeline.zoom(Math.exp(clamp(down * (event.ctrlKey ? 0.01 : 0.003), -0.5, 0.5)), timeline.timeAt(x));
    } else return; // over the lanes, the wheel scrolls
    event.preventDefault();
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
}
