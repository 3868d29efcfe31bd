"""The fields of a model's `config.json`, as checked plain data. `BsedConfig` has the same ones. Lengths are seconds."""

import functools
import logging
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from .bundled import FINDER_LABEL
from .errors import invalid
from .formats import FORMAT_VERSION, migrated
from .timing import Timing

logger = logging.getLogger(__name__)

#: As `max_events`, which counts in 250 frames, this is no limit.
ALL_EVENTS = 250
#: The share of a window that the next one hears too, unless a model says otherwise.
WINDOW_OVERLAP = 0.2

Share = Annotated[float, Field(ge=0, le=1)]
Length = Annotated[float, Field(ge=0, le=600)]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, coerce_numbers_to_str=True)


class ClassifierName(_Stored):
    """A short name, a Hub id or a file's name without its folder; and the SHA-256 of what a probe was fitted on.

    `hearing` holds the facts of its description on which embeddings depend. Models of earlier releases lack it.
    """

    name: str
    checksum: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] | None = None
    hearing: dict[str, Any] | None = None


class StoredProbe(_Stored):
    """`centre` and `weights` are little-endian 32-bit floats in Base64.

    A probe `names_events` that the network only finds, or else scores the network's labels anew. If it
    `keeps_others`, the labels that it lacks are reported as they would be without it.
    """

    labels: list[str]
    names_events: bool
    keeps_others: bool
    centre: str
    weights: str


class StoredSound(_Stored):
    """A label that was learned from examples. `detection/examples/` explains the fields.

    Those from `right` on are little-endian 16-bit floats in Base64.
    """

    label: str
    speed: Annotated[float, Field(ge=1 / 8, le=32)]
    bands: tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(le=64)]]
    columns: Annotated[int, Field(ge=1, le=64)]
    unit: Literal["part", "whole"]
    akin: Annotated[int, Field(ge=0)] | None = None
    right: str
    wrong: str
    shape_probe: str
    voice_probe: str
    centre: str
    embedding_probe: str
    weights: str


class StoredExamples(_Stored):
    """If it `keeps_others`, the labels that `sounds` lack are reported too, but for what is like `false_alarms`."""

    sounds: list[StoredSound] = []
    false_alarms: list[StoredSound] = []
    keeps_others: bool


class SecondStage(_Stored):
    """What says which label an event has, where the network does not."""

    classifier: ClassifierName | None = None
    probe: StoredProbe | None = None
    examples: StoredExamples | None = None
    #: Whether the classifier's own labels are reported, as the boundary network times them.
    times_classifier: bool = False
    #: Whether the saved thresholds were chosen when the network's events were named instead.
    has_older_thresholds: bool = False


class Architecture(_Stored):
    """What the weights were made for."""

    #: `light`, `crnn`, `beats`, `atst_f`, `frame_mn`, `whisper`, `ast`, `wav2vec2` or a registered one.
    encoder: str = "light"
    #: Keyword arguments of that encoder.
    encoder_options: dict[str, Any] | None = None
    #: In a `BsedConfig`, these three are the encoder's by default. Pretrained encoders fix them.
    sampling_rate: int = 16_000
    window_length: float = 10.0
    frame_length: float = 0.04
    #: `red`, `frame` (a plain sigmoid for each frame) or `hsm3`.
    head: str = "red"
    #: Of the onset/offset loss, with the `red` head; 0 turns it off.
    boundary_loss_weight: float = 100.0
    #: `shared`, `per_class`, `single` or `None`. Only the `red` head has one.
    proposal_network: str | None = "shared"
    #: By default 256 for `single` and 32 otherwise.
    proposal_hidden_size: int | None = None
    #: Label ids from which on a further shared network proposes; labels that are added later get one.
    proposal_branches: list[int] | None = None
    #: Scale it with the typical event length.
    iou_loss_weight: float = 1.0
    #: The longest active segment of the `hsm3` head; by default the window.
    max_event_length: float | None = None
    #: The hidden size of a tagger, whose probabilities scale `presence`, `onset` and `offset`.
    tagger_size: int | None = None


class Decoding(_Stored):
    """How outputs become events. A model that keeps the labels of another keeps these too."""

    #: In a `BsedConfig`, it is `epn` by default if the model proposes events.
    decoder: Literal["epn", "csebb", "median"] = "median"
    #: The share of a window that the next one hears too.
    window_overlap: Annotated[float, Field(gt=0, le=0.5)] = WINDOW_OVERLAP
    #: To save time, the shared network skips the labels whose presence stays below this in a window. Their events,
    #: which score below it too, get a fixed length.
    proposal_floor: Share = 0.0
    #: Hold presence against that floor after the tagger has lowered it, which skips more labels.
    floor_after_tagger: bool = False
    #: Let all frames of an event, not only the surest, tighten its boundaries.
    proposal_voting: bool = False
    #: In place of voting, fit each event to its neighbours and to the presence around it.
    proposal_fitting: bool = False
    #: Leave out a faint event in the short gap between two surer ones of its label.
    drop_fillers: bool = False
    #: Of the median filter, as a number or by label.
    median_length: Length | dict[str, Length] | None = None
    #: By label. `None` is no limit.
    csebb: dict[str, dict[Literal["step", "abs", "rel"], Annotated[float, Field(ge=0)] | None]] | None = None
    #: On raw scores, by stage and label. A stage is a decoder, or `second_stage`.
    thresholds: dict[str, dict[str, Share]] | None = None
    #: Likewise the raw scores that are reported as 0.5. Without them, a network's scores are reported raw.
    score_pivots: dict[str, dict[str, Annotated[float, Field(gt=0, lt=1)]]] | None = None


class Settings(Architecture, Decoding):
    format_version: int = 1
    id2label: dict[int, str] = {0: "LABEL_0", 1: "LABEL_1"}
    #: The most events of one label in 250 frames. The default is the paper's; 250 is no limit.
    max_events: Annotated[int, Field(ge=1, le=100_000)] = 15
    second_stage: SecondStage | None = None
    #: One line that is shown on loading, for the terms of the weights.
    notice: str | None = None
    #: Facts for the model card: `license`, `data`, `base_model`, `settings`, `results` and the like.
    card: dict[str, Any] | None = None

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Settings":
        """The settings in the contents of a `config.json`, of any format."""
        try:
            return cls.model_validate(migrated(config))
        except ValidationError as error:
            raise invalid(error) from None

    def changed(self, **fields: Any) -> "Settings":
        return self.model_copy(update=fields)

    def with_second_stage(self, stage: SecondStage) -> "Settings":
        return self.changed(second_stage=stage, format_version=FORMAT_VERSION)

    def with_classifier(self, name: ClassifierName) -> "Settings":
        """Under the finder, which has no label to keep, a classifier's own labels are reported."""
        stage = self.second_stage or SecondStage(times_classifier=self.labels == [FINDER_LABEL])
        return self.with_second_stage(stage.model_copy(update={"classifier": name}))

    @property
    def labels(self) -> list[str]:
        """The class names, in the order of the model's outputs."""
        return [label for _, label in sorted(self.id2label.items())]

    @property
    def probe(self) -> StoredProbe | None:
        return self.second_stage.probe if self.second_stage else None

    @property
    def examples(self) -> StoredExamples | None:
        return self.second_stage.examples if self.second_stage else None

    @property
    def example_labels(self) -> list[str]:
        return [sound.label for sound in self.examples.sounds] if self.examples else []

    @property
    def has_only_examples(self) -> bool:
        return bool(self.examples and not self.examples.keeps_others)

    @property
    def keeps_others(self) -> bool:
        """Whether it reports other labels than those that a probe or examples have taught it."""
        return not self.has_only_examples and (self.probe is None or self.probe.keeps_others)

    @property
    def times_classifier(self) -> bool:
        return bool(self.second_stage and self.second_stage.times_classifier)

    @property
    def names_events(self) -> bool:
        """Whether a second stage gives each event its label. If not, it scores the network's labels anew."""
        return self.probe.names_events if self.probe else self.times_classifier or self.has_only_examples

    @property
    def of_graph(self) -> dict[str, Any]:
        """Those that bear on the network's outputs."""
        return self.model_dump(include={*Architecture.model_fields, "proposal_floor", "floor_after_tagger"})

    @property
    def timing(self) -> Timing:
        return Timing(self.sampling_rate, self.window_length, self.frame_length)

    @property
    def proposes_events(self) -> bool:
        """Whether the model returns `durations`, which the `epn` decoder needs."""
        return self.proposal_network is not None or self.head == "hsm3"


@functools.cache
def show_notice(notice: str | None) -> None:
    """Show the terms of a model's weights, once in a process."""
    if notice:
        logger.warning("%s", notice, extra={"plain": True})
