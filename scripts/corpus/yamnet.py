"""YAMNet (Google, Apache-2.0) as a batched torch module, for use as a teacher. Its weights stay in their own file."""

import zipfile
from os import PathLike
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

SAMPLING_RATE = 16_000
PATCH_SAMPLES, PATCH_HOP_SAMPLES = 15_600, 7_680
_FRAME_SAMPLES, _FRAME_HOP_SAMPLES, _FFT_SIZE = 400, 160, 512
_PATCH_FRAMES, _PATCH_HOP_FRAMES = 96, 48


class _Graph:
    """The operations and constants of a quantised TensorFlow Lite file."""

    def __init__(self, path: str | PathLike[str]) -> None:
        try:
            from ai_edge_litert.interpreter import Interpreter
        except ImportError as error:
            raise ImportError("Reading YAMNet needs LiteRT: pip install ai-edge-litert") from error
        self._interpreter = Interpreter(str(path))
        self._tensors = {tensor["index"]: tensor for tensor in self._interpreter.get_tensor_details()}

    def operations(self, *names: str) -> list[dict[str, Any]]:
        return [operation for operation in self._interpreter._get_ops_details() if operation["op_name"] in names]

    def constant(self, index: int) -> torch.Tensor:
        """A constant's real values. Quantised weights are symmetric, with one scale or one for each channel."""
        values, steps = self._interpreter.get_tensor(index), self._tensors[index]["quantization_parameters"]
        if len(steps["scales"]):
            axis = steps["quantized_dimension"] if values.ndim > 1 else 0
            values = values * steps["scales"].reshape([-1 if i == axis else 1 for i in range(values.ndim)])
        return torch.from_numpy(values.astype(np.float32))

    def limits(self, index: int) -> tuple[float, float]:
        """The least and the greatest value that an 8-bit activation can take."""
        scale, zero = self._tensors[index]["quantization"]
        return (-128 - zero) * scale, (127 - zero) * scale

    def convolution(self, operation: dict[str, Any]) -> list[nn.Module]:
        """A convolution with TensorFlow's `SAME` padding. The limits of its output are its activation function."""
        (source, kernel, bias), target = operation["inputs"], operation["outputs"][0]
        (_, height, _, channels), (_, new_height, _, new_channels) = (
            self._tensors[index]["shape"].tolist() for index in (source, target)
        )
        depthwise = operation["op_name"] == "DEPTHWISE_CONV_2D"
        weight = self.constant(kernel).permute((3, 0, 1, 2) if depthwise else (0, 3, 1, 2))
        size, stride = weight.shape[-1], height // new_height
        padding = size // 2 if stride == 1 else 0
        layer = nn.Conv2d(channels, new_channels, size, stride, padding, groups=channels if depthwise else 1)
        layer.load_state_dict({"weight": weight, "bias": self.constant(bias)})
        before = [nn.ZeroPad2d((0, 1, 0, 1))] if stride > 1 else []
        return [*before, layer, nn.Hardtanh(*self.limits(target), inplace=True)]


class Yamnet(nn.Module):
    """The network of `yamnet.tflite` in floating point. `labels` holds its 521 AudioSet class names."""

    window: torch.Tensor
    mel_filters: torch.Tensor
    mel_floor: torch.Tensor

    def __init__(self, path: str | PathLike[str]) -> None:
        super().__init__()
        graph = _Graph(path)
        with zipfile.ZipFile(path) as archive:
            self.labels = archive.read("yamnet_label_list.txt").decode().splitlines()
        mel, head = graph.operations("FULLY_CONNECTED")
        self.register_buffer("window", graph.constant(graph.operations("MUL")[0]["inputs"][1]))
        self.register_buffer("mel_filters", graph.constant(mel["inputs"][1]))
        self.register_buffer("mel_floor", graph.constant(mel["inputs"][2]))
        convolutions = graph.operations("CONV_2D", "DEPTHWISE_CONV_2D")
        self.body = nn.Sequential(
            nn.Hardtanh(*graph.limits(convolutions[0]["inputs"][0])),
            *(layer for operation in convolutions for layer in graph.convolution(operation)),
        )
        weight, bias = (graph.constant(index) for index in head["inputs"][1:])
        self.head = nn.Linear(weight.shape[1], weight.shape[0])
        self.head.load_state_dict({"weight": weight, "bias": bias})
        self.requires_grad_(False).eval()

    def forward(self, waveforms: torch.Tensor, every: int = 1) -> torch.Tensor:
        """Probabilities `(batch_size, num_patches, 521)` for waveforms `(batch_size, num_samples)` at 16 kHz.

        Patch `i` covers 0.975 s from `0.48 * every * i` s. Samples after the last whole patch are ignored, and a
        waveform shorter than a patch is padded with silence.
        """
        waveforms = functional.pad(waveforms.float(), (0, max(PATCH_SAMPLES - waveforms.shape[-1], 0)))
        with torch.autocast(waveforms.device.type, enabled=False):
            frames = waveforms.unfold(-1, _FRAME_SAMPLES, _FRAME_HOP_SAMPLES) * self.window
            mel = functional.linear(torch.fft.rfft(frames, _FFT_SIZE).abs(), self.mel_filters, self.mel_floor).log()
        patches = mel.unfold(1, _PATCH_FRAMES, every * _PATCH_HOP_FRAMES).mT
        features = self.body(patches.flatten(0, 1)[:, None].contiguous(memory_format=torch.channels_last))
        return self.head(features.mean((2, 3))).float().sigmoid().unflatten(0, patches.shape[:2])
