"""The optimiser, its parameter groups and its schedule."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from .learner import Learner
from .plan import Plan


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Push all singular values towards 1, by the Newton-Schulz iteration of Muon (Jordan et al., 2024)."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalise(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445)
    return matrix


class Optimizer(torch.optim.AdamW):
    """AdamW, except that groups marked `muon` take orthogonalised momentum steps of a similar size.

    `torch.optim.Muon` takes no convolutions, and computes in bfloat16, which most CPUs emulate slowly.
    """

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in (group for group in self.param_groups if group["muon"]):
            for weight in (weight for weight in group["params"] if weight.grad is not None):
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                self.state[weight].setdefault("step", torch.zeros(()))  # AdamW expects one when it loads a state
                update = _orthogonalise(weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95).flatten(1))
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.add_(update.reshape(weight.shape), alpha=-group["lr"] * 0.2 * math.sqrt(max(update.shape)))
                weight.grad = None
        return super().step(closure)


def build_optimizer(learner: Learner, plan: Plan) -> Optimizer:
    """Separate rates for the encoder's layer groups, the heads and the proposal network. Vectors get no decay."""
    model = learner.model
    base_rate = plan.learning_rate
    layers = model.encoder.layer_groups()
    rates = {p: base_rate * plan.layer_decay ** (len(layers) - i) for i, layer in enumerate(layers) for p in layer}
    hidden = set(rates) if plan.optimizer == "muon" else set()
    if model.proposals is not None:
        rates.update(dict.fromkeys(model.proposals.parameters(), plan.proposal_learning_rate))
    # Decay would change the outputs of kept labels, which share their tensors with those that learn.
    label_free = set(model.encoder.parameters())
    if model.proposals is not None and model.config.proposal_network == "shared":
        label_free.update(model.proposals.parameters())
    groups: dict[tuple[float, bool, bool], list[tuple[str, nn.Parameter]]] = {}
    for name, weight in learner.named_parameters():
        if weight.requires_grad:
            is_matrix = weight.ndim > 1
            muon = is_matrix and weight in hidden and min(weight.shape[:2]) >= 8
            decays = is_matrix and not (plan.keep_labels and weight not in label_free)
            groups.setdefault((rates.get(weight, plan.head_learning_rate), decays, muon), []).append((name, weight))
    return Optimizer(
        [
            {
                "params": named,
                "lr": rate,
                "peak_lr": rate,
                "weight_decay": plan.weight_decay if decays else 0.0,
                "muon": muon,
            }
            for (rate, decays, muon), named in groups.items()
        ]
    )
