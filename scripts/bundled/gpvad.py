"""The second teacher: a CRNN for AudioSet's 527 classes (Dinkel et al., 2021; MIT). Its weights stay in their clone."""

import io
import pickletools
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from corpus.clip import RATE
from corpus.inputs import Clone
from torch import Tensor, nn
from transformers.audio_utils import mel_filter_bank

FRAME_SAMPLES = 1280
_OWN_RATE, _OWN_FFT_SIZE = 22_050, 2048
_WINDOW, _HOP, _FFT_SIZE = 640, 320, 1024
#: Each convolution's place in the weights, its channels, and the pooling after it, over time and frequency.
_LAYERS = [(0, 1, 32, (2, 4)), (2, 32, 128, None), (3, 128, 128, (2, 4)), (5, 128, 128, None), (6, 128, 128, (1, 4))]
_HEARD_BANDS = 57  # the rest lie above what our rate holds


def plain_name(name: str) -> str:
    """A class's name in a form that both teachers share."""
    return re.sub(r"[^a-z]", "", name.lower())


def _class_names(stored: bytes) -> list[str]:
    """The texts in a pickled label encoder, in order. The pickle is read, and never run."""
    stream = io.BytesIO(stored)
    texts = []
    for _ in range(4):  # torch puts three small pickles before the object's
        texts = [value for _, value, _ in pickletools.genops(stream) if isinstance(value, str)]
    return list(dict.fromkeys(text for text in texts if text[0].isupper() and len(text) > 2))[:527]


def _mel_filters() -> Tensor:
    """Its own filters, on our bins, and scaled to give the power that its longer window and finer bins would."""
    with warnings.catch_warnings(action="ignore"):
        filters = mel_filter_bank(_FFT_SIZE + 1, 64, 0, _OWN_RATE / 2, 2 * RATE, "slaney", "slaney")
    scale = (_OWN_RATE / RATE) ** 2 * (RATE / _FFT_SIZE) / (_OWN_RATE / _OWN_FFT_SIZE)
    return torch.from_numpy(filters[: _FFT_SIZE // 2 + 1, :_HEARD_BANDS].astype(np.float32) * scale)


class Gpvad(nn.Module):
    """`labels` holds the plain names of its classes."""

    filters: Tensor

    def __init__(self, clones: Path) -> None:
        super().__init__()
        clone = Clone(clones, "RicherMans/Datadriven-GPVAD@6c94570bee")
        names = _class_names(clone.read("pretrained_models/labelencoders/teacher.pth"))
        self.labels = [plain_name(name) for name in names]
        self.register_buffer("filters", _mel_filters(), persistent=False)
        self.features: Any = nn.ModuleDict()
        for place, inputs, outputs, _ in _LAYERS:
            block = nn.Sequential(nn.BatchNorm2d(inputs), nn.Conv2d(inputs, outputs, 3, padding=1, bias=False))
            self.features[str(place)] = nn.ModuleDict({"block": block})
        self.gru = nn.GRU(128, 128, batch_first=True, bidirectional=True)
        self.outputlayer = nn.Linear(256, len(self.labels))
        stored = io.BytesIO(clone.read("pretrained_models/teacher2/model.pth"))
        self.load_state_dict(torch.load(stored, map_location="cpu", weights_only=True))
        self.requires_grad_(False).eval()

    def forward(self, waveforms: Tensor) -> Tensor:
        """Probabilities `(batch_size, num_frames, 527)`, a frame for each `FRAME_SAMPLES`."""
        with torch.autocast(waveforms.device.type, enabled=False):
            frames = F.pad(waveforms, (_HOP, 0)).unfold(1, _WINDOW, _HOP) * torch.hann_window(_WINDOW).to(waveforms)
            power = torch.view_as_real(torch.fft.rfft(frames, _FFT_SIZE)).square_().flatten(2)
            mel = (power @ self.filters.repeat_interleave(2, 0) + 1e-10).log()
            # The bands above fall off from the highest one, as they do in most recordings.
            mel = torch.cat([mel, mel[..., -1:] - 0.3 * torch.arange(1, 65 - _HEARD_BANDS).to(mel)], 2)
        maps = mel[:, None]
        for (*_, pool), layer in zip(_LAYERS, self.features.values(), strict=True):
            maps = F.leaky_relu_(layer.block(maps), 0.1).contiguous(memory_format=torch.channels_last)
            if pool:  # the 4-norm
                sums = F.avg_pool2d(maps.square_().square_(), pool, divisor_override=1)
                maps = sums.sqrt_().sqrt_()
        with torch.autocast(waveforms.device.type, enabled=False):
            states = self.gru(maps[..., 0].mT.float())[0]
        return self.outputlayer(states).float().sigmoid()
