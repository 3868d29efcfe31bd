"""The settings that define a model and how its outputs become events."""

from typing import Any

from transformers import PreTrainedConfig

from ..core.errors import BsedError, check_names
from ..core.settings import FORMAT_VERSION, WINDOW_OVERLAP, SecondStage, Settings, check_format
from ..core.timing import Timing
from ..detection.decoding import DECODERS
from ..encoders import encoder_class
from .provenance import FollowsLabels
from .remote import MODULE, InstalledCode


class BsedConfig(FollowsLabels, InstalledCode, PreTrainedConfig):
    """Configuration of `BsedForSoundEventDetection`. Lengths are seconds; `id2label` names the classes.

    Args:
        encoder: `light`, `crnn`, `beats`, `atst_f`, `frame_mn`, `whisper`, `ast`, `wav2vec2` or a registered one.
        encoder_options: keyword arguments of that encoder.
        sampling_rate, window_length, frame_length: by default the encoder's. Pretrained encoders fix them.
        head: `red`, `frame` (a plain sigmoid for each frame) or `hsm3`.
        boundary_loss_weight: of the onset/offset loss, with the `red` head; 0 turns it off.
        proposal_network: `shared`, `per_class`, `single` or `None`. Only the `red` head has one.
        proposal_hidden_size: by default 256 for `single` and 32 otherwise.
        proposal_floor: to save time, the shared network skips the labels whose presence stays below this in a
            window. Their events, which score below it too, get a fixed length.
        floor_after_tagger: hold presence against that floor after the tagger has lowered it, which skips more labels.
        proposal_voting: let all frames of an event, not only the surest, tighten its boundaries.
        iou_loss_weight: scale it with the typical event length.
        max_event_length: the longest active segment of the `hsm3` head; by default the window.
        decoder: `epn`, `csebb` or `median`; by default `epn` if the model proposes events, else `median`.
        max_events: the most events of one label in 250 frames. The default is the paper's; 250 is no limit.
        thresholds: decoder -> label -> threshold, on the network's raw scores.
        score_pivots: decoder -> label -> the raw score that is reported as 0.5. Without them, scores are reported raw.
        median_length: of the median filter, as a number or by label.
        csebb: label -> `step`, `abs` and `rel` (`None` = no limit).
        notice: one line shown on loading, for the terms of the weights.
        card: facts for the model card: `license`, `data`, `base_model`, `settings`, `results` and the like.
        proposal_branches: label ids from which on a further shared network proposes; labels added later get one.
        proposal_fitting: in place of voting, fit each event to its neighbours and to the presence around it.
        drop_fillers: leave out a faint event in the short gap between two surer ones of its label.
        tagger_size: the hidden size of a tagger, whose probabilities scale `presence`, `onset` and `offset`.
        second_stage: the classifier and the linear layer that name the network's events. `train` writes it.
        window_overlap: the share of a window that the next one hears too, up to a half.
    """

    model_type = "bsed"
    keys_to_ignore_at_inference = ["input_values", "hidden_states", "loss_terms"]

    format_version: int = 1
    encoder: str = "light"
    encoder_options: dict[str, Any] | None = None
    sampling_rate: int | None = None
    window_length: float | None = None
    frame_length: float | None = None
    head: str = "red"
    boundary_loss_weight: float = 100.0
    proposal_network: str | None = "shared"
    proposal_hidden_size: int | None = None
    proposal_floor: float = 0.0
    floor_after_tagger: bool = False
    proposal_voting: bool = False
    iou_loss_weight: float = 1.0
    max_event_length: float | None = None
    decoder: str | None = None
    max_events: int = 15
    thresholds: dict[str, dict[str, float]] | None = None
    median_length: float | dict[str, float] | None = None
    csebb: dict[str, dict[str, float | None]] | None = None
    notice: str | None = None
    card: dict[str, Any] | None = None
    proposal_branches: list[int] | None = None
    proposal_fitting: bool = False
    tagger_size: int | None = None
    score_pivots: dict[str, dict[str, float]] | None = None
    drop_fillers: bool = False
    second_stage: dict[str, Any] | None = None
    window_overlap: float = WINDOW_OVERLAP

    def __post_init__(self, **kwargs: Any) -> None:
        check_format(self.format_version)
        super().__post_init__(**kwargs)
        encoder = encoder_class(self.encoder)
        for name, default in vars(encoder.default_timing).items():
            if getattr(self, name) is None:
                setattr(self, name, default)
        if encoder.fixed_timing and self.timing != encoder.default_timing:
            raise BsedError(f"The {self.encoder} encoder works only with {encoder.default_timing}, not {self.timing}.")
        check_names("head", [self.head], ["red", "frame", "hsm3"])
        if self.head != "red":
            self.proposal_network = None
            self.boundary_loss_weight = 0.0
        if self.proposal_network is not None:
            check_names("proposal network", [self.proposal_network], ["shared", "per_class", "single"])
        self.decoder = self.decoder or ("epn" if self.proposes_events else "median")
        check_names("decoder", [self.decoder], DECODERS)
        self.label2id = {label: index for index, label in enumerate(self.settings.labels)}
        self.auto_map = {
            "AutoConfig": f"{MODULE}.BsedConfig",
            "AutoModel": f"{MODULE}.BsedForSoundEventDetection",
            "AutoModelForAudioFrameClassification": f"{MODULE}.BsedForSoundEventDetection",
        }

    @property
    def settings(self) -> Settings:
        """What inference needs of the present values, checked."""
        values = {name: getattr(self, name) for name in Settings.model_fields}
        return Settings.of({name: value for name, value in values.items() if value is not None})

    def set_operating_points(self, decoder: str, thresholds: dict[str, float]) -> None:
        """Save thresholds on raw scores. Unless the model reports raw scores, each is from now on reported as 0.5."""
        self.thresholds = _updated(self.thresholds or {}, decoder, thresholds)
        if self.score_pivots is not None:
            self.score_pivots = _updated(self.score_pivots, decoder, thresholds)

    def set_second_stage(self, stage: SecondStage) -> None:
        self.second_stage = stage.model_dump()
        self.format_version = FORMAT_VERSION

    @property
    def labels(self) -> list[str]:
        """The class names, in the order of the model's outputs."""
        return [label for _, label in sorted((self.id2label or {}).items())]

    @property
    def timing(self) -> Timing:
        """Sampling rate, window length and frame length together."""
        return Timing(self.sampling_rate or 0, self.window_length or 0, self.frame_length or 0)

    @property
    def proposes_events(self) -> bool:
        """Whether the model returns `durations`, which the `epn` decoder needs."""
        return self.proposal_network is not None or self.head == "hsm3"


def _updated(
    by_decoder: dict[str, dict[str, float]], decoder: str, values: dict[str, float]
) -> dict[str, dict[str, float]]:
    return {**by_decoder, decoder: {**by_decoder.get(decoder, {}), **values}}
