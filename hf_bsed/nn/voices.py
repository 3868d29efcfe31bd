"""A network that describes who or what is sounding, in each moment and each group of bands. It knows no classes."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .levels import levels_of

_GROUPS = 8


def _plane(inputs: int, outputs: int, size: tuple[int, int], stride: tuple[int, int]) -> list[nn.Module]:
    return [nn.Conv2d(inputs, outputs, size, stride, 1, bias=False), nn.BatchNorm2d(outputs)]


class _Block(nn.Module):
    """Looks along each group of bands, and tells each what the others hold."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        along = nn.Conv2d(width, width, (1, 3), padding=(0, dilation), dilation=(1, dilation), bias=False)
        self.along = nn.Sequential(along, nn.BatchNorm2d(width), nn.ReLU())
        self.own = nn.Conv2d(width, width, 1)
        self.across = nn.Conv2d(width, width, 1)

    def forward(self, maps: Tensor) -> Tensor:
        hidden = self.along(maps)
        return maps + self.own(hidden) + self.across(hidden.mean(2, keepdim=True))


class VoiceNetwork(nn.Module):
    def __init__(self, width: int, size: int, dilations: Sequence[int]) -> None:
        super().__init__()
        self.maps = nn.Sequential(
            *_plane(3, 16, (4, 4), (2, 2)),
            nn.ReLU(),
            *_plane(16, 32, (4, 3), (2, 1)),
            nn.ReLU(),
            *_plane(32, width, (4, 4), (2, 2)),
        )
        self.places = nn.Parameter(torch.zeros(2, width, _GROUPS, 1))
        self.blocks = nn.Sequential(*(_Block(width, dilation) for dilation in dilations))
        self.output = nn.Sequential(nn.BatchNorm2d(width), nn.ReLU(), nn.Conv2d(width, size + 1, 1))

    def reset_parameters(self) -> None:
        nn.init.zeros_(self.places)

    def forward(self, power: Tensor) -> Tensor:
        """From `(batch_size, num_columns, 64)`, of a multiple of eight columns, to a vector for four columns and
        eight bands: `(batch_size, num_columns // 4, 8, size)`. Those of mere background are short."""
        with torch.autocast(power.device.type, enabled=False):
            levels = levels_of(power).transpose(2, 3).contiguous(memory_format=torch.channels_last)
        first, last = 4 * self.places[0], 4 * self.places[1]
        cells = self.output(self.blocks((self.maps(levels) + first).relu()) + last).float()
        return (cells[:, 1:] * cells[:, :1].sigmoid()).permute(0, 3, 2, 1)
