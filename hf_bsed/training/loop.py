"""The training loop.

Examples and random draws are functions of the seed and the step, so a checkpoint needs no generator state.
"""

import copy
import functools
import gc
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils.data import DataLoader
from tqdm.auto import tqdm

from ..core.errors import AudioError, BsedError
from ..model.modeling import BsedForSoundEventDetection
from . import checkpoint
from .learner import Batch, Learner, collate
from .optimizer import build_optimizer
from .schedule import Progress, Schedule, in_words

logger = logging.getLogger(__name__)

_LOG_STEPS = 10
_LOG_SECONDS = 60
_TRIAL_STEPS = 4  # whose time gives the estimate
#: The parts of the schedule after which the model labels its own data anew.
_ROUNDS = (0.3, 0.45, 0.6, 0.75)


class Hooks(NamedTuple):
    """What the loop does with the current model.

    `validate` scores it, higher being better; without, the last weights are kept. `publish` gets it at each evaluation
    but the last. `relabel` lets it change the examples.
    """

    validate: Callable[[BsedForSoundEventDetection], float] | None = None
    publish: Callable[[BsedForSoundEventDetection, int], None] | None = None
    relabel: Callable[[BsedForSoundEventDetection], None] | None = None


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


def _copied(model: torch.nn.Module) -> dict[str, Tensor]:
    return {name: value.to("cpu", copy=True) for name, value in model.state_dict().items()}


class Loop:
    """Trains `learner` on `examples`. `identity` is what the checkpoint must record to recognise this run."""

    def __init__(
        self,
        accelerator: Any,
        learner: Learner,
        examples: Any,
        labels: list[str],
        folder: Path,
        identity: dict[str, Any],
        hooks: Hooks,
    ) -> None:
        self.accelerator, self.learner, self.plan, self.examples = accelerator, learner, learner.plan, examples
        self.labels, self.folder, self.identity, self.hooks = labels, folder, identity, hooks
        if self.plan.batch_size < accelerator.num_processes * self.plan.gradient_accumulation:
            raise BsedError(
                "batch_size is the total over all processes and accumulated passes, and is too small to share."
            )
        learner.to(accelerator.device)
        self.optimizer = build_optimizer(learner, self.plan)
        # Moving the copy packs its GRUs' weights again, as cuDNN wants them.
        self.average = copy.deepcopy(learner.model).to(accelerator.device).eval() if self.plan.ema_decay else None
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
        logger.info("Resuming at step %d%s.", self.progress.step, f" of {self.plan.steps}" * bool(self.plan.steps))
        if self.progress.teacher_weights and self.hooks.relabel and not self.plan.finish:
            teacher = copy.deepcopy(self.learner.model).eval()
            teacher.load_state_dict(self.progress.teacher_weights)
            self.hooks.relabel(teacher)

    def _save(self) -> None:
        scaler = self.accelerator.scaler
        state = {
            "weights": self.learner.state_dict(),
            "optimizer": checkpoint.optimizer_state(self.optimizer),
            "average": self.average.state_dict() if self.average is not None else None,
            "scaler": scaler.state_dict() if scaler is not None else None,
            "progress": vars(self.progress),
        }
        try:
            checkpoint.save(self.folder, {**self.identity, **state})
        except PermissionError as error:
            logger.warning("%s %s. Training goes on, and tries again later.", error.filename, error.strerror)

    def _batches(self) -> Iterator[Batch]:
        """One process's forward passes from now on; `batch_size` counts all processes and passes."""
        plan, accelerator = self.plan, self.accelerator
        parts, size = accelerator.num_processes * plan.gradient_accumulation, plan.batch_size
        numbers: Any = (
            range(step * size + part, (step + 1) * size, parts)
            for step in itertools.count(self.progress.step)
            for part in range(accelerator.process_index, parts, accelerator.num_processes)
        )
        ids = {label: index for index, label in enumerate(self.labels)}
        loader: DataLoader[Any] = DataLoader(
            _Tolerant(self.examples),  # type: ignore[arg-type]
            batch_sampler=numbers,
            collate_fn=functools.partial(collate, label_ids=ids, timing=plan.timing),
            num_workers=plan.num_workers,
            pin_memory=accelerator.device.type == "cuda",
        )
        if plan.num_workers:  # a forked worker that collected a closed decoder would wait for its threads for ever
            gc.collect()
        return iter(loader)

    def run(self, began: float) -> BsedForSoundEventDetection:
        """Train to the end of the schedule, and return the model with the best weights."""
        schedule = Schedule(self.plan, self.progress, began)
        if self.plan.finish:
            self._evaluate(schedule, f"Finishing at step {self.progress.step}")
        else:
            self._train(schedule)
        model = self._current()
        if self.progress.best_weights:
            model.load_state_dict(self.progress.best_weights)
        return model

    def _train(self, schedule: Schedule) -> None:
        accelerator, plan, progress = self.accelerator, self.plan, self.progress
        wrapped, optimizer = accelerator.prepare(self.learner, self.optimizer)
        batches, losses, first_step = self._batches(), [], progress.step
        hidden = None if accelerator.is_main_process else True
        logged = progress.seconds = self._agreed(schedule.elapsed())
        with tqdm(total=plan.steps, initial=progress.step, desc="Training", unit="step", disable=hidden) as bar:
            while (before := schedule.done) < 1:
                losses.append(self._step(wrapped, optimizer, batches, schedule.rate_factor()))
                schedule.advance(self._agreed(schedule.elapsed()))
                bar.update()
                if progress.step == first_step + _TRIAL_STEPS:
                    logger.info(
                        "Training will take about %s, and can be stopped and resumed.", in_words(schedule.left())
                    )
                elif bar.disable and progress.step > first_step + 1 and progress.seconds > logged + _LOG_SECONDS:
                    logger.info("Step %d; about %s left.", progress.step, in_words(schedule.left()))  # logs show no bar
                    logged = progress.seconds
                is_due = int(schedule.done * plan.evaluations) > int(before * plan.evaluations)
                if progress.step % _LOG_STEPS == 0 or is_due:
                    loss, losses = float(accelerator.reduce(torch.stack(losses).mean(), "mean")), []
                    if not math.isfinite(loss) and accelerator.scaler is None:
                        raise BsedError(f"The loss became {loss} by step {progress.step}. Lower the learning rate.")
                    bar.set_postfix(loss=f"{loss:.3f}")
                    accelerator.log(
                        {"loss": loss, "learning_rate": optimizer.param_groups[0]["lr"]}, step=progress.step
                    )
                if is_due:
                    self._evaluate(
                        schedule, f"Step {progress.step}{f' of {plan.steps}' * bool(plan.steps)}: loss {loss:.3f}"
                    )
                if self.hooks.relabel and any(before < share <= schedule.done < 1 for share in _ROUNDS):
                    progress.teacher_weights = _copied(self._current())
                    self.hooks.relabel(self._current())
                    batches = self._batches()
                if accelerator.is_main_process and (progress.step % plan.save_steps == 0 or schedule.done >= 1):
                    self._save()

    def _agreed(self, seconds: float) -> float:
        """The longest of the processes' times, since all must stop at the same step."""
        if not self.plan.minutes or self.accelerator.num_processes == 1:
            return seconds
        return float(self.accelerator.gather(torch.tensor([seconds], device=self.accelerator.device)).max())

    def _step(self, wrapped: Any, optimizer: Any, batches: Iterator[Batch], rate_factor: float) -> Tensor:
        accelerator, plan, step = self.accelerator, self.plan, self.progress.step
        torch.manual_seed(hash((plan.seed, step, accelerator.process_index)) % 2**32)
        self.learner.train()
        for group in optimizer.param_groups:
            group["lr"] = group["peak_lr"] * rate_factor
        losses = []
        for _ in range(plan.gradient_accumulation):
            with accelerator.accumulate(wrapped):
                loss = wrapped(next(batches).to(accelerator.device))
                accelerator.backward(loss)
            losses.append(loss.detach())
        if plan.max_grad_norm:
            accelerator.clip_grad_norm_(self.learner.parameters(), plan.max_grad_norm)
        optimizer.step()
        optimizer.zero_grad()
        if self.average is not None:
            share = max(1 - plan.ema_decay, 9 / (10 + step))
            pairs = zip(self.average.state_dict().values(), self.learner.model.state_dict().values(), strict=True)
            for kept, new in pairs:
                kept.lerp_(new, share) if kept.is_floating_point() else kept.copy_(new)
        return torch.stack(losses).mean()

    def _current(self) -> BsedForSoundEventDetection:
        return (self.learner.model if self.average is None else self.average).eval()

    def _evaluate(self, schedule: Schedule, line: str) -> None:
        model, progress, began = self._current(), self.progress, schedule.elapsed()
        if self.hooks.validate and self.accelerator.is_main_process:
            score = self.hooks.validate(model)
            line += f", validation score {score:.3f}"
            self.accelerator.log({"validation_psds1": score}, step=progress.step)
            if score >= progress.best_score:
                progress.best_step, progress.best_score = progress.step, score
                progress.best_weights = _copied(model)
        schedule.reserve = 2 + 4 * self._agreed(schedule.elapsed() - began)
        logger.info("%s", line)
        if self.hooks.publish and self.accelerator.is_main_process and schedule.done < 1:
            self.hooks.publish(model, progress.step)
