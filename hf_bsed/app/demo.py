"""A Gradio app for trying a model. It also runs as a Hugging Face Space."""

import functools
import html
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..audio.excerpts import event_audio
from ..audio.sources import native_rate, read_blocks
from ..core.errors import BsedError
from ..core.events import Event
from ..core.extras import require
from ..inference.detector import Detector, or_raise
from ..labels.writing import FORMATS, write_labels
from .plotting import draw

MAX_UPLOAD = "500mb"


@dataclass
class _Shown:
    """What one visitor is looking at."""

    path: str
    events: list[Event]
    figure: Any

    def event_at(self, x: float, y: float) -> Event | None:
        """The event nearest to a pixel of the timeline, within its lane if it is in one."""
        point = (x, self.figure.bbox.height - y)
        time = self.figure.axes[0].transData.inverted().transform(point)[0]
        lanes = [lane.get_label() for lane in self.figure.axes[1:] if lane.bbox.contains(*point)]
        options = [event for event in self.events if not lanes or event["label"] in lanes]
        return min(options, key=lambda event: max(event["start"] - time, time - event["end"]), default=None)


def build(detector: Detector) -> Any:
    """The app, not yet served."""
    require("app", "gradio", "matplotlib")
    import gradio as gr
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    @functools.lru_cache(8)  # another threshold only decodes again
    def analyse(path: str) -> Any:
        return or_raise(next(detector.analyse([path])))

    def detect(path: str | None, use_saved: bool, threshold: float) -> tuple[Any, ...]:
        if path is None:
            return None, None, []
        try:
            parts, timing = analyse(path), detector.timing
            events = detector.with_options(threshold=None if use_saved else threshold).events(parts)
            figure = draw(
                Path(path).name, read_blocks(path, timing.sampling_rate), timing, events, detector.frames(parts)
            )
        except BsedError as error:
            # Gradio shows errors as HTML.
            raise gr.Error(html.escape(str(error).replace(path, Path(path).name)), print_exception=False) from error
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        rows = [[e["label"], round(e["start"], 3), round(e["end"], 3), round(e["score"], 3)] for e in events]
        return _Shown(path, events, figure), np.asarray(canvas.buffer_rgba())[..., :3], rows

    def play(shown: _Shown | None, event: Event | None) -> Any:
        if shown is None or event is None:
            return gr.skip()
        rate = native_rate(shown.path)
        ((_, samples),) = event_audio(shown.path, [event], rate)
        title = f"{event['label']}, {event['start']:.2f} to {event['end']:.2f} s"
        return gr.Audio(value=(rate, (samples.clip(-1, 1) * 32767).astype(np.int16)), label=title)

    def play_row(shown: _Shown | None, click: gr.SelectData) -> Any:
        label, start, end, _ = click.row_value  # the row's values, since the table may have been sorted
        return play(shown, {"label": label, "start": float(start), "end": float(end)} if label else None)

    def play_point(shown: _Shown | None, click: gr.SelectData) -> Any:
        return play(shown, shown.event_at(*click.index) if shown else None)

    def label_file(shown: _Shown | None, format: str) -> Any:
        if shown is None:
            return gr.DownloadButton(value=None, interactive=False)
        source = Path(shown.path)
        target = Path(tempfile.mkdtemp(dir=scratch.name), source.stem + FORMATS[format])
        write_labels({source.name: shown.events}, target, format, {source.name: shown.figure.axes[0].get_xlim()[1]})
        return gr.DownloadButton(value=str(target), interactive=True)

    scratch = tempfile.TemporaryDirectory(prefix="hf-bsed-")
    with gr.Blocks(title="Sound event detection", analytics_enabled=False, delete_cache=(3600, 3600)) as app:
        gr.Markdown(
            "# Sound event detection\nUpload or record audio. Click an event, in the timeline or the table, to hear it."
        )
        shown = gr.State()
        with gr.Row():
            audio = gr.Audio(
                sources=["upload", "microphone"], type="filepath", label="Recording", elem_id="recording", scale=2
            )
            with gr.Column():
                use_saved = gr.Checkbox(True, label="Use the model's own thresholds")
                threshold = gr.Slider(0.01, 1, 0.5, step=0.01, label="Threshold")
                format = gr.Dropdown(list(FORMATS), value="tsv", label="Label format")
                download = gr.DownloadButton("Download labels", interactive=False)
        timeline = gr.Image(show_label=False, interactive=False, format="png", buttons=[], elem_id="timeline")
        with gr.Row():
            table = gr.Dataframe(
                headers=["Label", "Start (s)", "End (s)", "Score"], interactive=False, elem_id="events", scale=2
            )
            player = gr.Audio(label="Selected event", autoplay=True, interactive=False, elem_id="player")
        if detector.settings.notice:
            gr.Textbox(detector.settings.notice, show_label=False, interactive=False, container=False)

        threshold.input(lambda: False, None, use_saved)
        triggers = [audio.change, use_saved.change, threshold.change]
        analysed = gr.on(
            triggers, detect, [audio, use_saved, threshold], [shown, timeline, table], trigger_mode="always_last"
        )
        analysed.then(label_file, [shown, format], download)
        format.change(label_file, [shown, format], download)
        table.select(play_row, shown, player)
        timeline.select(play_point, shown, player)
    return app


def serve(app: Any, host: str = "127.0.0.1", port: int | None = None, block: bool = True) -> str:
    """Serve the app, with `block` until interrupted, and return its address. Nothing is shared; no font is fetched."""
    import gradio as gr

    _, address, _ = app.launch(
        server_name=host,
        server_port=port,
        share=False,
        theme=gr.themes.Default(font=["system-ui", "sans-serif"], font_mono=["monospace"]),
        max_file_size=MAX_UPLOAD,
        ssr_mode=False,
        prevent_thread_lock=not block,
    )
    return address
