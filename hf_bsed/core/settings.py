"""What running a model needs to know of it, as checked plain data."""

import functools
import logging
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from .errors import BsedError, invalid
from .timing import Timing

logger = logging.getLogger(__name__)

#: Of a model with a second stage. Any other is still written in format 1, which earlier releases read too.
FORMAT_VERSION = 2
#: As `max_events`, which counts in 250 frames, this is no limit.
ALL_EVENTS = 250
#: The share of a window that the next one hears too, unless a model says otherwise.
WINDOW_OVERLAP = 0.2

Share = Annotated[float, Field(ge=0, le=1)]
Length = Annotated[float, Field(ge=0, le=600)]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, coerce_numbers_to_str=True)


class ClassifierName(_Stored):
    """A short name, a Hub id or a file's name without its folder; and the SHA-256 of what a layer was fitted on.

    `hearing` holds the facts of its description on which embeddings depend. Models of earlier releases lack it.
    """

    name: str
    checksum: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] | None = None
    hearing: dict[str, Any] | None = None


class StoredLayer(_Stored):
    """`centre` and `weights` are little-endian 32-bit floats in Base64.

    A layer `names_events` that the network only finds, or else scores the network's labels anew. If it
    `keeps_others`, the labels that it lacks are reported as they would be without it.
    """

    labels: list[str]
    names_events: bool
    keeps_others: bool
    centre: str
    weights: str


class SecondStage(_Stored):
    """`pivots` are the raw scores that are reported as 0.5. `thresholds` are on the reported scale."""

    classifier: ClassifierName | None = None
    layer: StoredLayer | None = None
    pivots: dict[str, Annotated[float, Field(gt=0, lt=1)]] = {}
    thresholds: dict[str, Share] = {}


class Settings(_Stored):
    """The fields of `config.json` that do not concern the network's insides. `BsedConfig` explains them."""

    id2label: dict[int, str]
    encoder: str = "light"
    sampling_rate: int = 16_000
    window_length: float = 10.0
    frame_length: float = 0.04
    window_overlap: Annotated[float, Field(gt=0, le=0.5)] = WINDOW_OVERLAP
    head: str = "red"
    proposal_network: str | None = None
    proposal_floor: Share = 0.0
    floor_after_tagger: bool = False
    proposal_voting: bool = False
    proposal_fitting: bool = False
    drop_fillers: bool = False
    decoder: Literal["epn", "csebb", "median"] = "median"
    max_events: Annotated[int, Field(ge=1, le=100_000)] = 15
    thresholds: dict[str, dict[str, Share]] | None = None
    score_pivots: dict[str, dict[str, Annotated[float, Field(gt=0, lt=1)]]] | None = None
    median_length: Length | dict[str, Length] | None = None
    csebb: dict[str, dict[Literal["step", "abs", "rel"], Annotated[float, Field(ge=0)] | None]] | None = None
    second_stage: SecondStage | None = None
    notice: str | None = None
    card: dict[str, Any] | None = None

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Settings":
        """The settings in the contents of a `config.json`."""
        check_format(config.get("format_version", FORMAT_VERSION))
        try:
            return cls.model_validate(config)
        except ValidationError as error:
            raise invalid(error) from None

    @property
    def labels(self) -> list[str]:
        """The class names, in the order of the model's outputs."""
        return [label for _, label in sorted(self.id2label.items())]

    @property
    def of_network(self) -> dict[str, Any]:
        """Those that bear on the first stage's scores."""
        return self.model_dump(exclude={"thresholds", "second_stage", "notice", "card"})

    @property
    def timing(self) -> Timing:
        return Timing(self.sampling_rate, self.window_length, self.frame_length)

    @property
    def refinement(self) -> Literal["fitting", "voting"] | None:
        """How the frames of an event improve on its surest frame's proposal."""
        if self.proposal_fitting:
            return "fitting"
        return "voting" if self.proposal_voting else None

    @property
    def proposes_events(self) -> bool:
        """Whether the model returns `durations`, which the `epn` decoder needs."""
        return self.proposal_network is not None or self.head == "hsm3"


def check_format(version: object) -> None:
    """Raise for a model that a later release wrote."""
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise BsedError(
            f"This model is in format {version}, and this hf-bsed reads formats up to {FORMAT_VERSION}. "
            "Upgrade hf-bsed."
        )


@functools.cache
def show_notice(notice: str | None) -> None:
    """Show the terms of a model's weights, once in a process."""
    if notice:
        logger.warning("%s", notice, extra={"plain": True})
