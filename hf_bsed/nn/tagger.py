"""A second opinion on whether a label sounds at all near a frame, which leaves the boundaries to the head."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

#: In frames: the length of a stretch, the hop between stretches, and how far the best one nearby is sought.
_STRETCH = 25
_HOP = 5
_REACH = 25


class _Vote(nn.Linear):
    """Begins by agreeing with every label."""

    def reset_parameters(self) -> None:
        nn.init.zeros_(self.weight)
        nn.init.constant_(self.bias, 4.0)


class Tagger(nn.Module):
    """A hidden layer on the mean embeddings of overlapping stretches."""

    def __init__(self, width: int, hidden_size: int, num_labels: int) -> None:
        super().__init__()
        self.hidden = nn.Linear(width, hidden_size)
        self.output = _Vote(hidden_size, num_labels)

    @staticmethod
    def stretches(embeddings: Tensor) -> Tensor:
        """`(batch_size, num_frames, width)` to `(batch_size, num_stretches, width)`."""
        means = F.avg_pool1d(embeddings.transpose(1, 2), _STRETCH, _HOP, _STRETCH // 2, count_include_pad=False)
        return means.transpose(1, 2)

    def logits(self, stretches: Tensor) -> Tensor:
        return self.output(self.hidden(stretches).relu()).float()

    def forward(self, embeddings: Tensor) -> Tensor:
        """Probabilities, `(batch_size, num_frames, num_labels)`."""
        logits = self.logits(self.stretches(embeddings))
        reach = _REACH // _HOP
        nearby = F.max_pool1d(logits.transpose(1, 2), 2 * reach + 1, 1, reach).transpose(1, 2)
        return nearby.sigmoid().index_select(1, torch.arange(int(embeddings.shape[1]), device=logits.device) // _HOP)
