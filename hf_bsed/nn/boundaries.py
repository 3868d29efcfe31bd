"""A network that times any label, steered by a classifier's logits for it. It knows no classes.

A trunk hears the audio once. For each label, a head then works out which of the sounds goes with the classifier's
curve. Frames last two columns of the spectrogram; most of the head works on blocks of four frames.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .levels import levels_of
from .proposals import SharedProposalNetwork
from .recurrence import RedOutput, red

NUM_UNITS = 2  # parts, then wholes
_BLOCK_FRAMES = 4
_BANDS = 16  # of the trunk's maps
_HEADS = 4
_SUMMARIES = 4
_CURVE_SIZE = 12


def _curves(windows: Tensor, logits: Tensor, times: Tensor) -> Tensor:
    """What the windows over each of `times` say, `(batch_size * num_labels, _CURVE_SIZE, num_times)`."""
    starts, ends = windows[:, None, :, :1], windows[:, None, :, 1:]
    depth = torch.minimum(times - starts, ends - times)
    covers = (depth >= 0).to(logits.dtype)
    values = logits[..., None] / 4
    highest = (values + 4 * (covers - 1)).amax(2).clamp(min=-2)
    lowest = (values - 4 * (covers - 1)).amin(2).clamp(max=2)
    count = covers.sum(2).clamp(min=1)
    mean = values[..., 0] @ covers[:, 0] / count
    nearness = covers * (depth + 0.01)
    central = values[..., 0] @ nearness[:, 0] / (nearness.sum(2) + 1e-6)
    top = highest.amax(2, keepdim=True)
    spread = top - lowest.amin(2, keepdim=True) + 0.25
    length = (ends - starts).amax(2).log()
    relative = [1 + 2 * (curve - top) / spread for curve in (highest, lowest, central)]
    shared = [fact + torch.zeros_like(mean) for fact in (top, spread, length, 1 / count)]
    return torch.stack([highest, lowest, mean, central, (4 * central).sigmoid(), *relative, *shared], 2).flatten(0, 1)


def _for_each_label(shared: Tensor, own: Tensor) -> Tensor:
    """Add `(batch_size, width, length)` to `(batch_size * num_labels, width, length)`."""
    return (own.reshape(shared.shape[0], -1, own.shape[1], own.shape[2]) + shared[:, None]).flatten(0, 1)


class _Residual(nn.Sequential):
    def forward(self, inputs: Tensor) -> Tensor:
        return inputs + super().forward(inputs)


def _convolutions(width: int, *dilations: int) -> nn.Sequential:
    return nn.Sequential(
        *(
            _Residual(
                nn.Conv1d(width, width, 3, padding=dilation, dilation=dilation, bias=False),
                nn.BatchNorm1d(width),
                nn.ReLU(),
                nn.Conv1d(width, width, 1),
            )
            for dilation in dilations
        )
    )


def _plane(inputs: int, outputs: int, size: int, stride: tuple[int, int], groups: int = 1) -> list[nn.Module]:
    return [
        nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, groups=groups, bias=False),
        nn.BatchNorm2d(outputs),
    ]


class _Steering(nn.Module):
    """Summarises the trunk's maps where the label seems to sound and where not, and reads the bands that differ."""

    def __init__(self, channels: int, width: int, output_size: int) -> None:
        super().__init__()
        self.weights = nn.Conv1d(width, _SUMMARIES, 1)
        self.summary = nn.Linear(_SUMMARIES * channels, 48)
        self.places = nn.Parameter(torch.zeros(_BANDS, 48))
        self.context = nn.Linear(48, 48)
        self.gates = nn.Linear(48, channels)
        self.output = nn.Conv1d(channels, output_size, 1)

    def reset_parameters(self) -> None:
        nn.init.zeros_(self.places)

    def forward(self, hidden: Tensor, block_maps: Tensor, maps: Tensor) -> Tensor:
        """`block_maps` is `(batch_size, blocks, bands * channels)`; `maps` `(batch_size, channels, bands, length)`."""
        batch_size, channels, _, length = maps.shape
        weights = self.weights(hidden).softmax(-1).reshape(batch_size, -1, hidden.shape[-1])
        summaries = (weights @ block_maps).reshape(-1, _SUMMARIES, _BANDS, channels).transpose(1, 2).flatten(2)
        bands = (self.summary(summaries) + self.places).relu()
        gates = self.gates((bands + self.context(bands.amax(1, keepdim=True))).relu()).sigmoid()
        read = gates.reshape(batch_size, -1, _BANDS, channels).permute(0, 3, 1, 2) @ maps
        return self.output(read.transpose(1, 2).reshape(-1, channels, length) / 4)


class _Sharing(nn.Module):
    """Passes what is known of a label between moments that sound alike."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.output = nn.Conv1d(width, width, 1)

    def forward(self, hidden: Tensor, likeness: Tensor) -> Tensor:
        """`likeness` is `(batch_size, 1, _HEADS, num_blocks, num_blocks)`, and sums to 1 over its fourth axis."""
        _, width, length = hidden.shape
        heads = hidden.reshape(likeness.shape[0], -1, _HEADS, width // _HEADS, length)
        return hidden + self.output((heads @ likeness).reshape(-1, width, length))


class BoundaryNetwork(nn.Module):
    """RED and a proposal network, for the parts and for the wholes of each label."""

    def __init__(self, channels: int = 32, width: int = 64, frame_width: int = 40, proposal_size: int = 16) -> None:
        super().__init__()
        self.maps = nn.Sequential(
            *_plane(3, 16, 4, (2, 2)),
            nn.ReLU(),
            *_plane(16, channels, 3, (2, 1)),
            nn.ReLU(),
            _Residual(
                *_plane(channels, channels, 5, (1, 1), channels), nn.ReLU(), *_plane(channels, channels, 1, (1, 1))
            ),
            nn.ReLU(),
        )
        self.frames = nn.Conv1d(channels * _BANDS, frame_width, 1)
        self.blocks = nn.Sequential(nn.Conv1d(channels * _BANDS, width, 1), _convolutions(width, 1, 2))
        self.keys = nn.Conv1d(width, 2 * _HEADS * 12, 1)
        self.curves = nn.Conv1d(_CURVE_SIZE, width, 3, padding=1)
        self.stages = nn.ModuleList(_convolutions(width, *each) for each in [(1, 6), (2, 12), (1, 3, 9)])
        self.sharing = nn.ModuleList(_Sharing(width) for _ in range(3))
        self.block_steering = _Steering(channels, width, width)
        self.frame_steering = _Steering(channels, width, frame_width)
        self.before = _convolutions(frame_width, 1)
        self.down = nn.Conv1d(frame_width, width, _BLOCK_FRAMES, _BLOCK_FRAMES)
        self.up = nn.Conv1d(width, frame_width * _BLOCK_FRAMES, 1)
        self.after = _convolutions(frame_width, 3, 1)
        self.output = nn.Conv1d(frame_width, 2 * NUM_UNITS, 3, padding=1)
        self.proposals = SharedProposalNetwork(proposal_size)

    def transitions(self, power: Tensor, windows: Tensor, logits: Tensor, frame_length: float) -> tuple[Tensor, Tensor]:
        """RED's start and end logits, each `(batch_size * num_labels, num_frames, NUM_UNITS)`.

        Args:
            power: a mel spectrogram, `(batch_size, num_columns, 64)`, of a multiple of eight columns.
            windows: the start and end of each of the classifier's windows, `(batch_size, num_windows, 2)`, in
                seconds from the spectrogram's start. One that lies outside it counts for nothing.
            logits: the classifier's, `(batch_size, num_labels, num_windows)`, from -7 to 7.
            frame_length: seconds.
        """
        with torch.autocast(power.device.type, enabled=False):
            levels = levels_of(power).transpose(2, 3)
            times = (torch.ones_like(power[0, :: 2 * _BLOCK_FRAMES, 0]).cumsum(0) - 0.5) * _BLOCK_FRAMES * frame_length
            curves = _curves(windows, logits, times)
        maps = self.maps(levels)
        pooled = F.avg_pool2d(maps, (1, _BLOCK_FRAMES))
        block_maps = pooled.permute(0, 3, 2, 1).flatten(2)
        blocks = self.blocks(pooled.flatten(1, 2))
        keys, queries = self.keys(blocks).reshape(blocks.shape[0], 2 * _HEADS, 12, -1).split(_HEADS, dim=1)
        likeness = (queries.transpose(2, 3) @ keys / 3).softmax(-1).transpose(2, 3)[:, None]

        hidden = self.stages[0](self.sharing[0](_for_each_label(blocks, self.curves(curves)), likeness))
        hidden = hidden + self.block_steering(hidden, block_maps, pooled)
        hidden = self.sharing[1](self.stages[1](hidden), likeness)
        frames = _for_each_label(self.frames(maps.flatten(1, 2)), self.frame_steering(hidden, block_maps, maps))
        frames = self.before(frames)
        hidden = self.stages[2](self.sharing[2](hidden + self.down(frames), likeness))
        spread = self.up(hidden).reshape(frames.shape[0], frames.shape[1], _BLOCK_FRAMES, -1).transpose(2, 3)
        starts, ends = self.output(self.after(frames + spread.flatten(2))).transpose(1, 2).split(NUM_UNITS, dim=2)
        return starts - 3, ends - 1

    def durations(self, frames: RedOutput) -> Tensor:
        """The proposals for RED's output. Their loss does not reach the rest of the network."""
        return self.proposals(frames.presence.detach(), frames.onset.detach(), frames.offset.detach())

    def forward(self, power: Tensor, windows: Tensor, logits: Tensor, frame_length: float) -> RedOutput:
        """Takes what `transitions` takes."""
        return red(*self.transitions(power, windows, logits, frame_length))
