"""The training loop.

Examples and random draws are functions of the seed and the step, so a checkpoint needs no generator state.
"""

import copy
import functools
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader
from tqdm.auto import tqdm

from ..core.errors import AudioError, BsedError
from ..model.modeling import BsedForSoundEventDetection
from . import checkpoint
from .learner import Learner, collate
from .optimizer import build_optimizer, rate_factor
from .recipe import Recipe

logger = logging.getLogger(__name__)

_LOG_STEPS = 10


@dataclass
class Progress:
    """How far a run has come, and its best weights on the validation data so far."""

    step: int = 0
    best_step: int = 0
    best_score: float = -1.0
    best_weights: dict[str, Tensor] = field(default_factory=dict)


class _Tolerant:
    """Takes the next example in place of one whose audio, decoded only now, turns out to be bad."""

    def __init__(self, examples: Any) -> None:
        self.examples = examples

    def __getitem__(self, number: int) -> Any:
        for attempt in range(100):
            try:
                return self.examples[number + attempt]
            except AudioError as error:
                logger.warning("Skipped %s", error)
        raise AudioError("A hundred training recordings in a row could not be read.")


def _batch_numbers(recipe: Recipe, first_step: int, process: int, num_processes: int) -> Iterator[range]:
    """The example numbers of one process's forward passes; `batch_size` counts all processes and passes."""
    parts = num_processes * recipe.gradient_accumulation
    for step in range(first_step, recipe.steps or 0):
        for part in range(process, parts, num_processes):
            yield range(step * recipe.batch_size + part, (step + 1) * recipe.batch_size, parts)


class Loop:
    """Trains `learner` on `examples`.

    Args:
        validate: scores a model, higher being better; `None` keeps the last weights.
        publish: is handed the current model at each evaluation but the last.
        identity: what the checkpoint must record to recognise this run.
    """

    def __init__(
        self,
        accelerator: Any,
        learner: Learner,
        examples: Any,
        labels: list[str],
        folder: Path,
        identity: dict[str, Any],
        validate: Callable[[BsedForSoundEventDetection], float] | None,
        publish: Callable[[BsedForSoundEventDetection, int], None],
    ) -> None:
        self.accelerator, self.learner, self.recipe, self.examples = accelerator, learner, learner.recipe, examples
        self.labels, self.folder, self.identity = labels, folder, identity
        self.validate, self.publish = validate, publish
        if self.recipe.batch_size < accelerator.num_processes * self.recipe.gradient_accumulation:
            raise BsedError(
                "batch_size is the total over all processes and accumulated passes, and is too small to share."
            )
        learner.to(accelerator.device)
        self.optimizer = build_optimizer(learner, self.recipe)
        self.average = copy.deepcopy(learner.model).eval() if self.recipe.ema_decay else None
        self.progress = Progress()

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a checkpoint."""
        self.learner.load_state_dict(state["weights"])
        checkpoint.restore_optimizer(self.optimizer, state["optimizer"])
        if self.average is not None:
            self.average.load_state_dict(state["average"])
        if self.accelerator.scaler is not None and state["scaler"]:
            self.accelerator.scaler.load_state_dict(state["scaler"])
        self.progress = Progress(**state["progress"])
        logger.info("Resuming at step %d of %d.", self.progress.step, self.recipe.steps)

    def _save(self) -> None:
        scaler = self.accelerator.scaler
        state = {
            "weights": self.learner.state_dict(),
            "optimizer": checkpoint.optimizer_state(self.optimizer),
            "average": self.average.state_dict() if self.average is not None else None,
            "scaler": scaler.state_dict() if scaler is not None else None,
            "progress": vars(self.progress),
        }
        checkpoint.save(self.folder, {**self.identity, **state})

    def run(self) -> BsedForSoundEventDetection:
        """Train to the last step and return the model with the best weights."""
        accelerator, recipe, progress, steps = self.accelerator, self.recipe, self.progress, self.recipe.steps or 0
        wrapped, optimizer = accelerator.prepare(self.learner, self.optimizer)
        ids = {label: index for index, label in enumerate(self.labels)}
        loader: DataLoader[Any] = DataLoader(
            _Tolerant(self.examples),  # type: ignore[arg-type]
            batch_sampler=_batch_numbers(recipe, progress.step, accelerator.process_index, accelerator.num_processes),  # type: ignore[arg-type]
            collate_fn=functools.partial(
                collate, label_ids=ids, window_samples=self.learner.model.config.timing.window_samples
            ),
            num_workers=recipe.num_workers,
            pin_memory=accelerator.device.type == "cuda",
        )
        batches, losses = iter(loader), []
        evaluation_steps = {math.ceil(steps * (i + 1) / recipe.evaluations) for i in range(recipe.evaluations)}
        hidden = None if accelerator.is_main_process else True
        with tqdm(total=steps, initial=progress.step, desc="Training", unit="step", disable=hidden) as bar:
            while progress.step < steps:
                losses.append(self._step(wrapped, optimizer, batches))
                progress.step += 1
                bar.update()
                if progress.step % _LOG_STEPS == 0 or progress.step in evaluation_steps:
                    loss, losses = float(accelerator.reduce(torch.stack(losses).mean(), "mean")), []
                    if not math.isfinite(loss) and accelerator.scaler is None:
                        raise BsedError(f"The loss became {loss} by step {progress.step}. Lower the learning rate.")
                    bar.set_postfix(loss=f"{loss:.3f}")
                    accelerator.log(
                        {"loss": loss, "learning_rate": optimizer.param_groups[0]["lr"]}, step=progress.step
                    )
                if accelerator.is_main_process and progress.step in evaluation_steps:
                    self._evaluate(loss)
                if accelerator.is_main_process and (progress.step % recipe.save_steps == 0 or progress.step == steps):
                    self._save()
        model = self._current()
        if progress.best_weights:
            model.load_state_dict(progress.best_weights)
        return model

    def _step(self, wrapped: Any, optimizer: Any, batches: Iterator[Any]) -> Tensor:
        accelerator, recipe, step = self.accelerator, self.recipe, self.progress.step
        torch.manual_seed(hash((recipe.seed, step, accelerator.process_index)) % 2**32)
        self.learner.train()
        for group in optimizer.param_groups:
            group["lr"] = group["peak_lr"] * rate_factor(step, recipe)
        losses = []
        for _ in range(recipe.gradient_accumulation):
            *tensors, slots = next(batches)
            with accelerator.accumulate(wrapped):
                loss = wrapped(*(tensor.to(accelerator.device, non_blocking=True) for tensor in tensors), slots)
                accelerator.backward(loss)
            losses.append(loss.detach())
        if recipe.max_grad_norm:
            accelerator.clip_grad_norm_(self.learner.parameters(), recipe.max_grad_norm)
        optimizer.step()
        optimizer.zero_grad()
        if self.average is not None:
            share = max(1 - (recipe.ema_decay or 0), 9 / (10 + step))
            for kept, new in zip(
                self.average.state_dict().values(), self.learner.model.state_dict().values(), strict=True
            ):
                kept.copy_(kept.lerp(new, share) if kept.is_floating_point() else new)
        return torch.stack(losses).mean()

    def _current(self) -> BsedForSoundEventDetection:
        return (self.learner.model if self.average is None else self.average).eval()

    def _evaluate(self, loss: float) -> None:
        model, progress = self._current(), self.progress
        line = f"Step {progress.step} of {self.recipe.steps}: loss {loss:.3f}"
        if self.validate is not None:
            score = self.validate(model)
            line += f", validation PSDS1 {score:.3f}"
            self.accelerator.log({"validation_psds1": score}, step=progress.step)
            if score >= progress.best_score - 0.002:  # within noise, the later and calmer weights are the better bet
                progress.best_step, progress.best_score = progress.step, max(score, progress.best_score)
                progress.best_weights = {name: value.to("cpu", copy=True) for name, value in model.state_dict().items()}
        logger.info("%s", line)
        if progress.step != self.recipe.steps:
            self.publish(model, progress.step)
