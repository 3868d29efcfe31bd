"""The training loop.

Examples and random draws are functions of the seed and the step, so a checkpoint needs no generator state.
"""

import copy
import functools
import gc
import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset
from tqdm.auto import tqdm

from ..core.errors import AudioError, BsedError
from ..model.loss import total
from ..model.modeling import BsedForSoundEventDetection
from . import checkpoint
from .learner import Batch, Learner, collate
from .optimizer import build_optimizer
from .sampling.example import Example, Examples
from .schedule import Progress, Schedule, in_words

if TYPE_CHECKING:
    from accelerate import Accelerator

logger = logging.getLogger(__name__)

_LOG_STEPS = 10
_LOG_SECONDS = 60
_TRIAL_STEPS = 4  # whose time gives the estimate


class _Tolerant(Dataset[Example]):
    """Takes the next example in place of one whose audio, decoded only now, turns out to be bad."""

    def __init__(self, examples: Examples) -> None:
        self.examples = examples

    def __getitem__(self, number: int) -> Example:
        for attempt in range(100):
            try:
                return self.examples[number + attempt]
            except AudioError as error:
                logger.warning("Skipped %s", error)
        raise AudioError("A hundred training recordings in a row could not be read.")


def _copied(model: torch.nn.Module) -> dict[str, Tensor]:
    return {name: value.to("cpu", copy=True) for name, value in model.state_dict().items()}


class Loop:
    """Takes the steps of one run, and keeps its checkpoint in `folder`.

    Args:
        identity: what the checkpoint must record to recognise this run.
        validate: scores a model, higher being better. Without it, the last weights are kept.
        began: when this process began the run, by `time.monotonic`.
    """

    def __init__(
        self,
        accelerator: "Accelerator",
        learner: Learner,
        folder: Path,
        identity: dict[str, Any],
        validate: Callable[[BsedForSoundEventDetection], float] | None,
        began: float,
    ) -> None:
        self.accelerator = accelerator
        self.learner = learner.to(accelerator.device)
        self.plan = learner.plan
        self.folder = folder
        self.identity = identity
        self.validate = validate
        if self.plan.batch_size < accelerator.num_processes * self.plan.gradient_accumulation:
            raise BsedError(
                "batch_size is the total over all processes and accumulated passes, and is too small to share."
            )
        self.optimizer = build_optimizer(learner, self.plan)
        # Moving the copy packs its GRUs' weights again, as cuDNN wants them.
        self.average = copy.deepcopy(learner.model).to(accelerator.device).eval() if self.plan.ema_decay else None
        self.progress = Progress()
        self._began = began
        self._steps_here = 0
        self._logged_at = 0.0
        self._terms: list[dict[str, Tensor]] = []  # of each pass since the loss was logged

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a checkpoint."""
        self.learner.load_state_dict(state["weights"])
        checkpoint.restore_optimizer(self.optimizer, state["optimizer"])
        if self.average is not None:
            self.average.load_state_dict(state["average"])
        if self.accelerator.scaler is not None and state["scaler"]:
            self.accelerator.scaler.load_state_dict(state["scaler"])
        self.progress = Progress(**state["progress"])
        logger.info("Resuming at step %s.", self._position())

    def train(self, examples: Examples, until: float = 1.0) -> None:
        """Take steps until this share of the schedule is done."""
        plan = self.plan
        progress = self.progress
        batches = self._batches(examples)
        progress.seconds = self._logged_at = self._agreed(self._schedule.elapsed())
        hidden = None if self.accelerator.is_main_process else True
        with tqdm(total=plan.steps, initial=progress.step, desc="Training", unit="step", disable=hidden) as bar:
            while (done_before := self._schedule.done) < until:
                self._step(batches, self._schedule.rate_factor())
                self._schedule.advance(self._agreed(self._schedule.elapsed()))
                bar.update()
                self._log_time_left(has_bar=not bar.disable)
                is_evaluation_due = int(self._schedule.done * plan.evaluations) > int(done_before * plan.evaluations)
                if progress.step % _LOG_STEPS == 0 or is_evaluation_due:
                    loss = self._log_loss()
                    bar.set_postfix(loss=f"{loss:.3f}")
                if is_evaluation_due:
                    self.evaluate(f"Step {self._position()}: loss {loss:.3f}")
                if progress.step % plan.save_steps == 0 or self._schedule.done >= 1:
                    self._save()

    def evaluate(self, line: str) -> None:
        """Validate the current model, keep its weights if they are the best so far, and log `line` with its score."""
        model = self._current()
        began = self._schedule.elapsed()
        if self.validate and self.accelerator.is_main_process:
            score = self.validate(model)
            line += f", validation score {score:.3f}"
            self.accelerator.log({"validation_psds1": score}, step=self.progress.step)
            if score >= self.progress.best_score:
                self.progress.best_step = self.progress.step
                self.progress.best_score = score
                self.progress.best_weights = _copied(model)
        self._schedule.reserve = 2 + 4 * self._agreed(self._schedule.elapsed() - began)
        logger.info("%s", line)
        if self.plan.push_to_hub and self.accelerator.is_main_process and self._schedule.done < 1:
            try:
                message = f"Step {self.progress.step}"
                model.push_to_hub(self.plan.push_to_hub, private=self.plan.private, commit_message=message)
            except BsedError as error:
                logger.warning("Training goes on, but the push failed. %s", error)

    def first_pass_model(self) -> BsedForSoundEventDetection:
        """The model as it was when this was first asked for, also in a run that has been resumed since."""
        self.progress.first_pass_weights = self.progress.first_pass_weights or _copied(self._current())
        model = copy.deepcopy(self._current()).to(self.accelerator.device)
        model.load_state_dict(self.progress.first_pass_weights)
        return model

    def best_model(self) -> BsedForSoundEventDetection:
        model = self._current()
        if self.progress.best_weights:
            model.load_state_dict(self.progress.best_weights)
        return model.requires_grad_(True)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self.plan, self.progress, self._began)

    @functools.cached_property
    def _prepared(self) -> tuple[torch.nn.Module, torch.optim.Optimizer]:
        return self.accelerator.prepare(self.learner, self.optimizer)

    def _batches(self, examples: Examples) -> Iterator[Batch]:
        """One process's forward passes from now on; `batch_size` counts all processes and passes."""
        plan = self.plan
        num_parts = self.accelerator.num_processes * plan.gradient_accumulation
        numbers = (
            list(range(step * plan.batch_size + part, (step + 1) * plan.batch_size, num_parts))
            for step in itertools.count(self.progress.step)
            for part in range(self.accelerator.process_index, num_parts, self.accelerator.num_processes)
        )
        label_ids = {label: index for index, label in enumerate(self.learner.model.config.labels)}
        loader = DataLoader(
            _Tolerant(examples),
            batch_sampler=numbers,
            collate_fn=functools.partial(collate, label_ids=label_ids, timing=plan.timing),
            num_workers=plan.num_workers,
            pin_memory=self.accelerator.device.type == "cuda",
        )
        if plan.num_workers:  # a forked worker that collected a closed decoder would wait for its threads for ever
            gc.collect()
        return iter(loader)

    def _step(self, batches: Iterator[Batch], rate_factor: float) -> None:
        accelerator = self.accelerator
        learner, optimizer = self._prepared
        torch.manual_seed(hash((self.plan.seed, self.progress.step, accelerator.process_index)) % 2**32)
        self.learner.train()
        for group in optimizer.param_groups:
            group["lr"] = group["peak_lr"] * rate_factor
        for _ in range(self.plan.gradient_accumulation):
            with accelerator.accumulate(learner):
                terms = learner(next(batches).to(accelerator.device))
                accelerator.backward(total(terms))
            self._terms.append({name: term.detach() for name, term in terms.items()})
        if self.plan.max_grad_norm:
            accelerator.clip_grad_norm_(self.learner.parameters(), self.plan.max_grad_norm)
        optimizer.step()
        optimizer.zero_grad()
        if self.average is not None:
            self._update_average(self.average)

    def _update_average(self, average: BsedForSoundEventDetection) -> None:
        share = max(1 - self.plan.ema_decay, 9 / (10 + self.progress.step))
        for kept, new in zip(average.state_dict().values(), self.learner.model.state_dict().values(), strict=True):
            if kept.is_floating_point():
                kept.lerp_(new, share)
            else:
                kept.copy_(new)

    def _current(self) -> BsedForSoundEventDetection:
        return (self.learner.model if self.average is None else self.average).eval()

    def _position(self) -> str:
        return f"{self.progress.step} of {self.plan.steps}" if self.plan.steps else str(self.progress.step)

    def _agreed(self, seconds: float) -> float:
        """The longest of the processes' times, since all must stop at the same step."""
        if not self.plan.minutes or self.accelerator.num_processes == 1:
            return seconds
        return float(self.accelerator.gather(torch.tensor([seconds], device=self.accelerator.device)).max())

    def _log_time_left(self, has_bar: bool) -> None:
        self._steps_here += 1
        if self._steps_here == _TRIAL_STEPS:
            logger.info("Training will take about %s, and can be stopped and resumed.", in_words(self._schedule.left()))
        elif not has_bar and self._steps_here > 1 and self.progress.seconds > self._logged_at + _LOG_SECONDS:
            logger.info("Step %d; about %s left.", self.progress.step, in_words(self._schedule.left()))
            self._logged_at = self.progress.seconds

    def _log_loss(self) -> float:
        """The mean over passes and processes. A pass may lack a term, which then counts as 0."""
        from accelerate.utils import gather_object

        passes = gather_object([{name: float(term) for name, term in terms.items()} for terms in self._terms])
        self._terms = []
        means: dict[str, float] = defaultdict(float)
        for terms in passes:
            for name, term in terms.items():
                means[f"loss_{name}"] += term / len(passes)
        loss = sum(means.values())
        if not math.isfinite(loss) and self.accelerator.scaler is None:
            raise BsedError(f"The loss became {loss} by step {self.progress.step}. Lower the learning rate.")
        rate = self.optimizer.param_groups[0]["lr"]
        self.accelerator.log({"loss": loss, **means, "learning_rate": rate}, step=self.progress.step)
        return loss

    def _save(self) -> None:
        if not self.accelerator.is_main_process:
            return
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
            logger.warning("%s: %s. Training goes on, and tries again later.", error.filename, error.strerror)
