"""The training loop. Processes plan scenes, and the device mixes them and learns."""

import logging
import time
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from hf_bsed.detection.boundaries.features import FRAME_LENGTH
from hf_bsed.nn import RedOutput, Targets, boundary_loss, iou_loss, presence_loss
from hf_bsed.nn.boundaries import BoundaryNetwork
from hf_bsed.training.optimizer import Optimizer

from .bank import Bank
from .curves import simulate_logits
from .mixing import Mixer
from .scenes import Plan, Planner

logger = logging.getLogger(__name__)

_COLUMNS = (1304, 1304, 1304, 1000, 1000, 504, 504, 200)  # of the scenes of a batch; recordings may be short
_BOUNDARY_WEIGHT = 5.0
#: The proposal network learns in every so many steps, from so many labels.
_PROPOSAL_INTERVAL = 3
_PROPOSED = 256
_Step = tuple[Tensor, RedOutput, tuple[Tensor, ...]]


class _Batches(IterableDataset[tuple[Plan, Targets]]):
    def __init__(self, planner: Planner, batch_size: int, seed: int) -> None:
        self._planner = planner
        self._batch_size = batch_size
        self._seed = seed

    def __iter__(self) -> Iterator[tuple[Plan, Targets]]:
        worker = get_worker_info()
        rng = np.random.default_rng([self._seed, worker.id if worker else 0])
        while True:
            yield self._planner.batch(rng, self._batch_size, int(rng.choice(_COLUMNS)))


def _optimizer(network: BoundaryNetwork, rate: float) -> Optimizer:
    proposals = set(network.proposals.parameters())
    others = [weight for weight in network.parameters() if weight not in proposals]
    matrices = {weight for weight in others if weight.ndim > 1 and min(weight.shape[:2]) >= 12}
    groups = [
        ([weight for weight in others if weight in matrices], rate, 0.03, True),
        ([weight for weight in others if weight not in matrices], rate, 0.0, False),
        (list(network.proposals.parameters()), 0.01, 0.0, False),
    ]
    return Optimizer(
        [{"params": p, "peak_lr": lr, "weight_decay": decay, "muon": muon} for p, lr, decay, muon in groups]
    )


class _Gradients:
    """Mixes a batch, and gives its losses, RED's outputs and the gradients of `weights`.

    On a GPU each size of batch is recorded once and then replayed, as launching its small kernels takes longer than
    running them.
    """

    def __init__(self, network: BoundaryNetwork, mixer: Mixer, weights: list[torch.nn.Parameter]) -> None:
        self._network = network
        self._mixer = mixer
        self._weights = weights
        self._graphs: dict[torch.Size, tuple[torch.cuda.CUDAGraph, list[Tensor], _Step]] = {}

    def __call__(self, plan: Plan, targets: Targets) -> _Step:
        if not plan.rows.is_cuda:
            return self._compute(plan, targets)
        if plan.rows.shape not in self._graphs:
            torch.cuda.synchronize()
            with torch.cuda.stream(torch.cuda.Stream()):
                self._compute(plan, targets)
            graph = torch.cuda.CUDAGraph()
            with torch.cuda.graph(graph, capture_error_mode="thread_local"):
                self._graphs[plan.rows.shape] = graph, [*plan, *targets], self._compute(plan, targets)
        graph, inputs, step = self._graphs[plan.rows.shape]
        for recorded, new in zip(inputs, [*plan, *targets], strict=True):
            recorded.copy_(new)
        graph.replay()
        return step

    def _compute(self, plan: Plan, targets: Targets) -> _Step:
        power, clarity = self._mixer(plan.mix)
        logits = simulate_logits(plan, clarity)
        with torch.autocast(power.device.type, torch.bfloat16, enabled=power.is_cuda, cache_enabled=False):
            frames = self._network(power, plan.windows, logits, FRAME_LENGTH)
        losses = torch.stack([presence_loss(frames, targets), _BOUNDARY_WEIGHT * boundary_loss(frames, targets)])
        gradients = torch.autograd.grad(losses.sum(), self._weights)
        return losses.detach(), RedOutput(*(each.detach() for each in frames)), gradients


def _proposal_loss(network: BoundaryNetwork, frames: RedOutput, targets: Targets) -> Tensor:
    """Labels with many notes are mostly passed over, or they would outweigh all long sounds."""
    frames = RedOutput(*(each[:_PROPOSED] for each in frames))
    targets = Targets(*(each[:_PROPOSED] for each in targets))
    counts = targets.onset.sum(1, keepdim=True)
    return iou_loss(network.durations(frames), targets, torch.rand(counts.shape, device=counts.device) * counts < 6)


def train(
    network: BoundaryNetwork,
    bank: Bank,
    seconds: float,
    batch_size: int = 160,
    processes: int = 0,
    seed: int = 0,
    learning_rate: float = 0.004,
) -> int:
    """Train for `seconds` of wall time, on a GPU if there is one. Returns the number of scenes."""
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    is_gpu = device.type == "cuda"
    torch.manual_seed(seed)
    dataset = _Batches(Planner(bank.voices), batch_size, seed)
    batches = iter(DataLoader(dataset, None, num_workers=processes, pin_memory=is_gpu))
    network.to(device).train()
    network.maps.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    weights = [weight for name, weight in network.named_parameters() if not name.startswith("proposals.")]
    gradients_of = _Gradients(network, Mixer(bank.levels, device), weights)
    optimizer = _optimizer(network, learning_rate)
    began = time.monotonic()
    history: list[Tensor] = []
    step = 0
    while (progress := (time.monotonic() - began) / seconds) < 1:
        planned, marked = next(batches)
        plan = Plan(*(tensor.to(device, non_blocking=True) for tensor in planned))
        targets = Targets(*(tensor.to(device, non_blocking=True) for tensor in marked))
        losses, frames, gradients = gradients_of(plan, targets)
        for weight, gradient in zip(weights, gradients, strict=True):
            weight.grad = gradient
        if step % _PROPOSAL_INTERVAL == 0:
            (loss := _proposal_loss(network, frames, targets)).backward()
            history.append(torch.cat([losses, loss.detach()[None]]))
        for group in optimizer.param_groups:
            group["lr"] = group["peak_lr"] * min((step + 1) / 100, 1, 0.02 + (1 - progress) / 0.6)
            torch.nn.utils.clip_grad_norm_(group["params"], 1.0)
        optimizer.step()
        optimizer.zero_grad()
        step += 1
        if step % 500 == 0 or step in (10, 60):
            means = torch.stack(history).mean(0).tolist()
            logger.info("%3.0f%%, step %d: presence %.4f, boundary %.4f, IoU %.4f", 100 * progress, step, *means)
            history.clear()
    network.to("cpu", memory_format=torch.contiguous_format).eval()  # type: ignore[call-overload]
    return step * batch_size
