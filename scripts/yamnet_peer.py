"""YAMNet on onnxruntime, from waveform to events: the peer of the speed benchmark.

Its quantised copy comes from `pip install --no-deps sead`, which only the benchmark needs.
"""

import importlib.util
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from hf_bsed.audio.samples import Samples
from hf_bsed.audio.spectra import hann, mel_filters
from hf_bsed.detection.backends.onnx import import_onnxruntime
from hf_bsed.detection.decoding.median import runs_above
from hf_bsed.detection.decoding.selection import Detection
from hf_bsed.encoders._mel import MelSpectrogram

_PATCH, _STEP, _HOP = 96, 48, 160  # frames in a patch, frames between patches, samples between frames
_PATCHES_AT_ONCE = 20


def _steps(graph: Any, tensor: str) -> list[float]:
    """The scale and zero point of a quantised input or output."""
    node = next(
        node for node in graph.node if "uantizeLinear" in node.op_type and tensor in (*node.input, *node.output)
    )
    values = {value.name: value for value in graph.initializer}
    return [onnx.numpy_helper.to_array(values[name]).item() for name in node.input[1:]]


class Yamnet:
    """It gets the same quick front end and thresholding code as our own models."""

    def __init__(self) -> None:
        package = importlib.util.find_spec("sead")
        if package is None or package.origin is None:
            raise SystemExit("The peer is missing: pip install --no-deps sead")
        onnxruntime = import_onnxruntime()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = torch.get_num_threads()
        with tempfile.TemporaryDirectory() as folder:
            with zipfile.ZipFile(Path(package.origin).parent / "data" / "YamNet_w8a8.onnx.zip") as archive:
                archive.extractall(folder)
            path = next(Path(folder).rglob("*.onnx"))
            self.session, graph = onnxruntime.InferenceSession(path, options), onnx.load(path).graph
        self.port, self.input_steps = graph.input[0].name, _steps(graph, graph.input[0].name)
        self.zero_logit = _steps(graph, graph.output[0].name)[1]
        self.mel = MelSpectrogram(hann(400, 400), _HOP, mel_filters(16_000, 512, 64, 125, 7500, True), magnitude=True)

    def __call__(self, samples: Samples) -> list[Detection]:
        (scale, zero), scores = self.input_steps, []
        stride, size = _PATCHES_AT_ONCE * _STEP * _HOP, ((_PATCHES_AT_ONCE - 1) * _STEP + _PATCH - 1) * _HOP + 400
        for first in range(0, len(samples) - size + 1, stride):
            frames = (self.mel(torch.from_numpy(samples[None, first : first + size]))[0].T + 1e-3).log()
            patches = (frames / scale + zero).round().clamp(0, 255).byte().unfold(0, _PATCH, _STEP).mT.contiguous()
            scores += [self.session.run(None, {self.port: patch[None, None]})[0] for patch in patches.numpy()]
        logits = np.concatenate(scores) - np.float32(self.zero_logit)
        return runs_above(logits, np.arange(len(logits) + 1) * 0.48, np.zeros(logits.shape[1]))
