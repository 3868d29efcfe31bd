"""The settings that define a model and how its outputs become events, as transformers wants them."""

import dataclasses
from typing import Any

from transformers import PreTrainedConfig

from ..core.errors import BsedError, check_names
from ..core.formats import migrated
from ..core.settings import Settings
from ..core.timing import Timing
from ..detection.decoding import DECODERS
from ..encoders import encoder_class
from .provenance import FollowsLabels
from .remote import MODULE, InstalledCode

#: These begin as `None`, and are then chosen to suit the encoder and the head.
_CHOSEN = ("decoder", *(field.name for field in dataclasses.fields(Timing)))
_DEFAULTS = {
    name: None if name in _CHOSEN else field.default
    for name, field in Settings.model_fields.items()
    if name != "id2label"  # which every config has
}
_WithSettings: Any = type(
    "_WithSettings", (PreTrainedConfig,), {"__annotations__": dict.fromkeys(_DEFAULTS, Any), **_DEFAULTS}
)


class BsedConfig(FollowsLabels, InstalledCode, _WithSettings):
    """Configuration of `BsedForSoundEventDetection`. `id2label` names the classes.

    Its fields are declared and explained in `hf_bsed/core/settings.py`.
    """

    model_type = "bsed"
    keys_to_ignore_at_inference = ["input_values", "hidden_states", "loss_terms"]

    def __post_init__(self, **kwargs: Any) -> None:
        self.update(dict(migrated(vars(self))))
        super().__post_init__(**kwargs)
        encoder = encoder_class(self.encoder)
        for name, default in vars(encoder.default_timing).items():
            if getattr(self, name) is None:
                setattr(self, name, default)
        if encoder.fixed_timing and self.timing != encoder.default_timing:
            raise BsedError(f"The {self.encoder} encoder works only with {encoder.default_timing}, not {self.timing}.")
        check_names("head", [self.head], ["red", "frame", "hsm3"])
        if self.head != "red":
            self.update({"proposal_network": None, "boundary_loss_weight": 0.0})
        if self.proposal_network is not None:
            check_names("proposal network", [self.proposal_network], ["shared", "per_class", "single"])
        self.decoder: str = self.decoder or ("epn" if self.proposes_events else "median")
        check_names("decoder", [self.decoder], DECODERS)
        self.label2id = {label: index for index, label in enumerate(self.settings.labels)}
        self.auto_map = {
            "AutoConfig": f"{MODULE}.BsedConfig",
            "AutoModel": f"{MODULE}.BsedForSoundEventDetection",
            "AutoModelForAudioFrameClassification": f"{MODULE}.BsedForSoundEventDetection",
        }

    @property
    def settings(self) -> Settings:
        """The present values, checked."""
        return Settings.of({name: getattr(self, name) for name in Settings.model_fields})

    def take(self, settings: Settings) -> None:
        """Change the values to these."""
        self.update(settings.model_dump(exclude={"id2label"}))

    @property
    def labels(self) -> list[str]:
        """The class names, in the order of the model's outputs."""
        return [label for _, label in sorted((self.id2label or {}).items())]

    @property
    def timing(self) -> Timing:
        """Sampling rate, window length and frame length together."""
        return Timing(self.sampling_rate, self.window_length, self.frame_length)

    @property
    def proposes_events(self) -> bool:
        """Whether the model returns `durations`, which the `epn` decoder needs."""
        return self.proposal_network is not None or self.head == "hsm3"
