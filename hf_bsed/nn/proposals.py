"""Event Proposal Networks: from RED's probabilities to the time since onset and until offset."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .gru import BiGru, run_together


class ProposalNetwork(nn.Module):
    """What the three variants share. `unit` is the length in seconds that an output of 1 stands for."""

    def __init__(self, unit: float) -> None:
        super().__init__()
        self.unit = unit

    def forward(self, presence: Tensor, onset: Tensor, offset: Tensor, needed: Tensor | None = None) -> Tensor:
        """Durations in seconds from each frame's centre, `(batch_size, num_frames, num_labels, 2)`.

        Args:
            presence, onset, offset: probabilities, `(batch_size, num_frames, num_labels)`.
            needed: booleans, `(batch_size, num_labels)`. Other durations may be left meaningless, to save work.
        """
        inputs = torch.stack([presence, onset, offset], dim=-1).to(next(self.parameters()).dtype)
        with torch.autocast(inputs.device.type, enabled=False):
            return self._durations(inputs, needed).to(presence.dtype)

    def _durations(self, inputs: Tensor, needed: Tensor | None) -> Tensor:
        raise NotImplementedError

    def _seconds(self, logits: Tensor) -> Tensor:
        return F.softplus(logits.to(torch.promote_types(logits.dtype, torch.float32))) * self.unit


class PerClassProposalNetwork(ProposalNetwork):
    """One two-layer BiGRU for each label, all run as one batched computation (the paper's AS-Strong-10 choice)."""

    def __init__(self, num_labels: int, hidden_size: int = 32, unit: float = 1.0) -> None:
        super().__init__(unit)
        self.grus = nn.ModuleList(BiGru(3, hidden_size, 2) for _ in range(num_labels))
        self.outputs = nn.ModuleList(nn.Linear(2 * hidden_size, 2) for _ in range(num_labels))

    def _durations(self, inputs: Tensor, needed: Tensor | None) -> Tensor:
        states = run_together(list(self.grus), inputs.permute(2, 0, 1, 3))  # type: ignore[arg-type]
        logits = [output(state) for output, state in zip(self.outputs, states.unbind(), strict=True)]
        return self._seconds(torch.stack(logits, dim=2))


class SingleProposalNetwork(ProposalNetwork):
    """One two-layer BiGRU that reads all labels at once (the paper's AS-Strong-Full choice)."""

    def __init__(self, num_labels: int, hidden_size: int = 256, unit: float = 1.0) -> None:
        super().__init__(unit)
        self.gru = BiGru(3 * num_labels, hidden_size, 2)
        self.output = nn.Linear(2 * hidden_size, 2 * num_labels)

    def _durations(self, inputs: Tensor, needed: Tensor | None) -> Tensor:
        _, num_frames, num_labels, _ = inputs.shape
        return self._seconds(self.output(self.gru.states(inputs.flatten(2)))).reshape(-1, num_frames, num_labels, 2)


class SharedProposalNetwork(ProposalNetwork):
    """One small two-layer BiGRU applied to each label in turn. It learns from all events and fits any label set.

    From each label id in `branches` on, a further network of the same shape takes over.
    """

    def __init__(self, hidden_size: int = 32, unit: float = 1.0, branches: Sequence[int] = ()) -> None:
        super().__init__(unit)
        self.gru = BiGru(3, hidden_size, 2)
        self.output = nn.Linear(2 * hidden_size, 2)
        self._firsts = list(branches)
        self.branches: Any = nn.ModuleList(SharedProposalNetwork(hidden_size, unit) for _ in branches)

    def _durations(self, inputs: Tensor, needed: Tensor | None) -> Tensor:
        _, num_frames, num_labels, _ = inputs.shape
        curves = inputs.transpose(1, 2).reshape(-1, num_frames, 3)
        if needed is None:
            durations = self._seconds(self.output(self.gru.states(curves)))
        else:
            rows = needed.flatten().nonzero()[:, 0]
            if not torch.jit.is_tracing() and not len(rows):  # the weights must still get a gradient, if only of zero
                rows = rows.new_zeros(1)
            some = self._seconds(self.output(self.gru.states(curves[rows])))
            places = needed.flatten().long().cumsum(0) * needed.flatten().long()
            durations = torch.cat([self._seconds(torch.zeros_like(some[:1])), some]).index_select(0, places)
        durations = durations.reshape(-1, num_labels, num_frames, 2).transpose(1, 2)
        for first, branch in zip(self._firsts, self.branches, strict=True):
            is_first = torch.arange(num_labels, device=inputs.device) == first  # a graph cannot run a GRU on no rows
            branch_durations = branch._durations(
                inputs[:, :, first:], None if needed is None else (needed | is_first)[:, first:]
            )
            durations = torch.cat([durations[:, :, :first], branch_durations], dim=2)
        return durations
