"""The detector: an encoder, a head and a proposal network."""

import functools
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from transformers import PreTrainedModel

from .. import nn as method
from ..core.errors import BsedError
from ..core.events import Event
from ..core.paths import PathLike
from ..core.settings import show_notice
from ..detection.backends.protocol import FRAME_OUTPUTS
from ..encoders import build_encoder
from ..loading.push import push_model
from ..nn import hsm3
from ..nn.proposals import ProposalNetwork
from ..nn.recurrence import previous
from ..nn.tagger import Tagger
from ..nn.targets import in_seconds
from ..storage.atomic import staged_files
from .adapters import load_merged, save_base
from .configuration import BsedConfig
from .feature_extraction import BsedFeatureExtractor
from .loss import HeadOutput, labels_to_propose, loss_terms, total
from .output import BsedOutput, events_in
from .provenance import Provenance, account_for_new_weights
from .remote import InstalledCode


class _Classifier(nn.Linear):
    """A linear layer whose outputs begin by expecting rare events."""

    def __init__(self, width: int, num_labels: int, initial_logit: float) -> None:
        self.initial_logit = initial_logit
        super().__init__(width, num_labels)

    def reset_parameters(self) -> None:
        super().reset_parameters()
        nn.init.constant_(self.bias, self.initial_logit)


def _proposal_network(config: BsedConfig) -> ProposalNetwork | None:
    options: dict[str, Any] = {"unit": 25 * config.timing.frame_length}  # the paper's second at its 40 ms frames
    if config.proposal_hidden_size:
        options["hidden_size"] = config.proposal_hidden_size
    match config.proposal_network:
        case "shared":
            return method.SharedProposalNetwork(**options, branches=config.proposal_branches or ())
        case "per_class":
            return method.PerClassProposalNetwork(config.num_labels, **options)
        case "single":
            return method.SingleProposalNetwork(config.num_labels, **options)
    return None


class BsedForSoundEventDetection(InstalledCode, PreTrainedModel):
    """Boundary-aware sound event detection (Schmid et al.), from waveform to frame-wise outputs."""

    config: BsedConfig
    config_class = BsedConfig
    base_model_prefix = "bsed"
    main_input_name = "input_values"
    input_modalities = "audio"
    supports_gradient_checkpointing = True
    accepts_loss_kwargs = False  # the loss is a mean, which `Trainer` must scale when it accumulates
    _supports_sdpa = True
    _features_need_grad = False
    _provenance: Provenance | None = None

    def __init__(self, config: BsedConfig) -> None:
        super().__init__(config)
        config.problem_type = "multi_label_classification"  # which keeps `Trainer`'s softmax smoothing away
        timing = config.timing
        self.encoder = build_encoder(config.encoder, timing, config.encoder_options)
        width = self.encoder.width
        if config.head == "red":
            self.start_head = _Classifier(width, config.num_labels, -4.0)
            self.end_head = _Classifier(width, config.num_labels, -1.0)
        elif config.head == "frame":
            self.frame_head = _Classifier(width, config.num_labels, -2.0)
        else:
            longest = min(config.max_event_length or timing.window_length, timing.window_length)
            self.hsm3_head = hsm3.Hsm3Head(width, config.num_labels, max(1, round(longest / timing.frame_length)))
        self.proposals = _proposal_network(config)
        self.tagger = Tagger(width, config.tagger_size, config.num_labels) if config.tagger_size else None
        self.post_init()

    def _init_weights(self, module: nn.Module) -> None:
        if reset := getattr(module, "reset_parameters", None):
            reset()

    def forward(
        self,
        input_values: Tensor,
        attention_mask: Tensor | None = None,
        labels: Tensor | None = None,
        output_hidden_states: bool | None = None,
        return_dict: bool | None = None,
        **unset: Any,
    ) -> Any:
        """Analyse audio in consecutive, independent windows, the last one padded. The pipeline overlaps them.

        Args:
            input_values: mono audio at `config.sampling_rate`, `(batch_size, num_samples)`.
            attention_mask: the same shape; 0 marks padding at the end.
            labels: events, `(batch_size, num_events, 3)`: label id (-100 for padding), start, end in seconds.
                The collator's integers, which no cast to half precision can move, are taken too.
                With labels, `durations` may cover only the classes that a window holds.
            output_hidden_states: add the encoder's embeddings.
            return_dict: if false, the `BsedOutput` comes as a tuple.
            unset: arguments of other models, which wrappers such as PEFT's pass as `None`.
        """
        if given := [name for name, value in unset.items() if value is not None and value is not False]:
            raise TypeError(f"The model does not take {', '.join(given)}.")
        if input_values.ndim != 2 or not (torch.jit.is_tracing() or input_values.numel()):
            raise BsedError(f"input_values must be (batch_size, num_samples), not {tuple(input_values.shape)}.")
        timing = self.config.timing
        size = timing.window_samples
        batch_size, num_samples = input_values.shape
        count = (num_samples + size - 1) // size
        if attention_mask is None:
            lengths = torch.zeros_like(input_values[:, 0], dtype=torch.long) + num_samples
        else:
            lengths = attention_mask.long().sum(1)
            input_values = input_values * attention_mask
        firsts = torch.arange(count, device=input_values.device) * size
        # A lone, short window keeps only as much of its padding as the encoder needs.
        kept = self.encoder.needed_samples(num_samples)
        windows = F.pad(input_values, (0, count * kept - num_samples)).reshape(-1, kept)
        if labels is not None:
            shifts = (firsts / timing.sampling_rate)[:, None, None] * firsts.new_tensor([0, 1, 1])
            labels = (in_seconds(labels)[:, None] - shifts).flatten(0, 1)
        embeddings = self._embed(windows)
        output = self.head(embeddings, (lengths[:, None] - firsts).clamp(0, size).flatten(), labels)
        num_frames = (num_samples + timing.frame_samples - 1) // timing.frame_samples

        def by_item(by_window: Tensor) -> Tensor:
            return by_window.reshape(batch_size, -1, *map(int, by_window.shape[2:]))[:, :num_frames]

        if output_hidden_states is None:
            output_hidden_states = self.config.output_hidden_states
        if return_dict is None:
            return_dict = self.config.return_dict
        output = BsedOutput(
            loss=output.loss,
            **{name: by_item(output[name]) for name in FRAME_OUTPUTS if name in output},
            lengths=lengths,
            input_values=input_values,
            hidden_states=(by_item(embeddings),) if output_hidden_states else None,
            loss_terms=output.loss_terms,
        )
        return output if return_dict else output.to_tuple()

    def events(self, outputs: BsedOutput, **options: Any) -> list[list[Event]]:
        """For each item of a batch, the events that the pipeline reports with these `options`.

        An item that is longer than a window, or goes through a second stage, is analysed again for this.
        """
        was_training = {module: module.training for module in self.modules()}
        try:
            return list(events_in(outputs, self.eval(), **options))
        finally:
            for module, is_training in was_training.items():
                module.training = is_training

    def embed(self, windows: Tensor, augment: Callable[[Tensor], Tensor] | None = None) -> Tensor:
        """The first step of `forward`: embeddings `(batch_size, num_frames, width)` of one whole window each.

        Args:
            windows: `(batch_size, num_samples)`. Audio that is shorter than a window is padded with silence.
            augment: changes the front end's features, `(batch_size, num_bands, num_hops)`.
        """
        missing = self.config.timing.window_samples - windows.shape[-1]
        if windows.ndim != 2 or missing < 0:
            raise BsedError(f"embed takes (batch_size, at most one window of samples), not {tuple(windows.shape)}.")
        return self._embed(F.pad(windows, (0, missing)), augment)

    def _embed(self, windows: Tensor, augment: Callable[[Tensor], Tensor] | None = None) -> Tensor:
        with torch.autocast(windows.device.type, enabled=False):  # the front end's range needs float32
            features = self.encoder.front_end(windows.float()).to(self.dtype)
        if self._features_need_grad:
            features.requires_grad_(True)
        embeddings = self.encoder.trunk(augment(features) if augment else features)
        wanted = (windows.shape[0], self.config.timing.num_frames, self.encoder.width)
        if not torch.jit.is_tracing() and embeddings.shape != wanted:
            raise BsedError(
                f"The {self.config.encoder} encoder's trunk returns the shape {tuple(embeddings.shape)}, not "
                f"(batch_size, num_frames, width) = {wanted}. Its to_frames gives the right number of frames."
            )
        return embeddings

    def feature_extractor(self) -> BsedFeatureExtractor:
        return BsedFeatureExtractor(self.config.timing.sampling_rate)

    def enable_input_require_grads(self) -> None:
        """PEFT asks for this, as reentrant checkpointing passes no gradient to a layer whose input needs none."""
        self._features_need_grad = True

    def disable_input_require_grads(self) -> None:
        self._features_need_grad = False

    def head(
        self,
        embeddings: Tensor,
        lengths: Tensor | None = None,
        labels: Tensor | None = None,
        known: Tensor | None = None,
    ) -> BsedOutput:
        """The second step: everything above the encoder, and the loss.

        Args:
            embeddings: as from `embed`.
            lengths: how many samples of each window are audio; by default all.
            labels: as in `forward`.
            known: booleans, `(batch_size, num_frames, num_labels)`, false where the absence of an event in `labels`
                says nothing. Those places count in no loss.
        """
        config = self.config
        timing = self.config.timing
        if lengths is None:
            lengths = torch.full((len(embeddings),), timing.window_samples, device=embeddings.device)
        if known is not None and config.head == "hsm3":
            raise BsedError("The HSM3 baseline needs every label throughout; it cannot learn from partial labels.")
        valid = torch.arange(timing.num_frames, device=lengths.device) * timing.frame_samples < lengths[:, None]
        if labels is None:
            return _output(self._predict(embeddings, valid, floor=config.proposal_floor), valid)
        seconds = lengths / timing.sampling_rate
        targets = method.encode_targets(labels, timing.num_frames, config.num_labels, timing.frame_length, seconds)
        proposed = labels_to_propose(config, targets) if self.training and self.proposals is not None else None
        prediction = self._predict(embeddings, valid, proposed)
        return _output(prediction, valid, loss_terms(config, prediction, targets, known, proposed))

    def _predict(
        self, embeddings: Tensor, valid: Tensor, proposed: Tensor | None = None, floor: float = 0.0
    ) -> HeadOutput:
        """Durations are worked out for the `proposed` labels, or for those whose presence reaches `floor`."""
        config = self.config
        posterior = None
        if config.head == "red":
            frames = method.red(self.start_head(embeddings), self.end_head(embeddings))
        elif config.head == "frame":
            logits = self.frame_head(embeddings).float()
            frames = _independent_frames(logits.sigmoid(), (-logits).sigmoid())
        else:
            posterior = self.hsm3_head(embeddings, valid)
            frames = _independent_frames(posterior.presence, 1 - posterior.presence)

        scaled = frames if self.tagger is None else _scaled(frames, self.tagger(embeddings))
        durations = None
        if self.proposals is not None:
            presence, onset, offset = _without_padding(frames, valid)
            if floor:
                peaks = (scaled.presence * valid[..., None] if config.floor_after_tagger else presence).amax(1)
                proposed = (peaks >= floor) | (peaks == peaks.amax(1, keepdim=True))  # never none
            durations = self.proposals(presence, onset, offset, proposed)
        elif posterior is not None and not self.training:
            count = -(-config.max_events * config.timing.num_frames // 250)
            durations = hsm3.best_segments(posterior, count) * config.timing.frame_length

        return HeadOutput(frames, scaled, durations, posterior)

    @classmethod
    def from_pretrained(cls, pretrained_model_name_or_path: Any, *args: Any, **kwargs: Any) -> Any:
        """Load a model from a folder, the Hub or a short name, and show the terms of its weights if it states any.

        A PEFT adapter comes merged into the model that it was trained on.
        """
        wants_info = kwargs.pop("output_loading_info", False)
        load = functools.partial(super().from_pretrained, output_loading_info=True)
        source = pretrained_model_name_or_path
        model, info = load_merged(load, source, kwargs) or load(source, *args, **kwargs)
        show_notice(model.config.notice)
        account_for_new_weights(model.config, [*info["missing_keys"], *(key for key, *_ in info["mismatched_keys"])])
        model._provenance = Provenance(model)
        return (model, info) if wants_info else model

    def drop_outdated_facts(self) -> None:
        """If the weights or labels are no longer those that were loaded, take their results off the card."""
        if self._provenance:
            self._provenance.drop_outdated_claims(self)

    def save_pretrained(self, save_directory: PathLike, is_main_process: bool = True, **kwargs: Any) -> None:
        """Save all that the pipeline needs: weights, config and feature extractor. No file is left half written."""
        if not is_main_process:
            return
        self.drop_outdated_facts()
        upload = {
            name: kwargs.pop(name) for name in ("repo_id", "token", "private", "commit_message") if name in kwargs
        }
        push = kwargs.pop("push_to_hub", False)
        with staged_files(save_directory) as scratch:
            super().save_pretrained(scratch, **kwargs)
            self.feature_extractor().save_pretrained(scratch)
            if self._hf_peft_config_loaded:
                save_base(self, scratch, kwargs.get("state_dict"))
            for weights in scratch.glob("*.safetensors"):  # safetensors lets only the owner read them
                shutil.copymode(scratch / "config.json", weights)
        if push:
            self.push_to_hub(**{"repo_id": Path(save_directory).name, **upload})

    def push_to_hub(self, repo_id: str, **options: Any) -> str:
        """Upload weights, config, feature extractor and a generated card in one commit, and return its address.

        A new repository is private unless `private=False`. Further options:
        `token`, `commit_message`, `commit_description`, `revision` and `create_pr`.
        """
        return push_model(self, repo_id, **options)


def _without_padding(frames: method.RedOutput, valid: Tensor) -> list[Tensor]:
    """Presence, onset and offset."""
    return [curve * valid[..., None] for curve in (frames.presence, frames.onset, frames.offset)]


def _output(prediction: HeadOutput, valid: Tensor, terms: dict[str, Tensor] | None = None) -> BsedOutput:
    presence, onset, offset = _without_padding(prediction.scaled, valid)
    loss = None if terms is None else total(terms)
    return BsedOutput(loss, presence, onset, offset, prediction.durations, loss_terms=terms)


def _scaled(frames: method.RedOutput, factors: Tensor) -> method.RedOutput:
    absence = frames.absence + frames.presence * (1 - factors)
    return method.RedOutput(frames.presence * factors, frames.onset * factors, frames.offset * factors, absence)


def _independent_frames(presence: Tensor, absence: Tensor) -> method.RedOutput:
    """What RED would give for frames that do not depend on each other."""
    return method.RedOutput(presence, presence * previous(absence, 1.0), absence * previous(presence, 0.0), absence)
