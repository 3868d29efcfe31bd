"""What the page may send, checked."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ..labels.collected import REGION_LABELS, clean_label
from ..labels.text import MAX_SECONDS, guard, unguard
from .checks import STRETCH, Check
from .comparison import SAMPLE
from .queue import Key, Order
from .tiles import MAX_LEVEL

Seconds = Annotated[float, Field(ge=0, le=MAX_SECONDS)]


class Message(BaseModel):
    """`thresholds` holds a tab's changes to the model's. Under the empty label is one for all that are not named."""

    model_config = ConfigDict(allow_inf_nan=False)

    thresholds: dict[str, float] = {}


class About(Message):
    recording: str


class Span(About):
    start: Seconds = 0
    end: Seconds = MAX_SECONDS


class Tile(About):
    level: int = Field(ge=0, le=MAX_LEVEL)
    index: int = Field(ge=0, lt=1 << 40)

    @model_validator(mode="after")
    def _is_in_reach(self) -> "Tile":
        if self.index << self.level >= 1 << 40:
            raise ValueError("no recording is that long")
        return self


class Export(Message):
    format: str
    recording: str | None = None
    labels: set[str] | None = None
    only_checked: bool = False


class CheckRow(BaseModel):
    """A `Check`. It is about its command's recording, unless it names its own."""

    model_config = ConfigDict(allow_inf_nan=False)

    label: str = Field(max_length=1000)
    start: Seconds
    end: Seconds
    verdict: Literal["right", "wrong", ""] = ""
    score: float | None = None
    low: float | None = None
    high: float | None = None
    corrects: tuple[str, Seconds, Seconds] | None = None
    recording: str | None = None

    @model_validator(mode="after")
    def _as_written(self) -> "CheckRow":
        self.label = clean_label(unguard(guard(self.label)))
        self.start, self.end = round(self.start, 6), round(self.end, 6)
        return self

    def check(self, recording: str) -> Check:
        return Check(**{**self.model_dump(), "recording": self.recording or recording})


class NewCheckRow(CheckRow):
    @model_validator(mode="after")
    def _is_a_check(self) -> "NewCheckRow":
        if not self.label or self.end - self.start < 1e-4:
            raise ValueError("an event needs a label and a length")
        if (self.label.lower() in REGION_LABELS) == bool(self.verdict):
            raise ValueError(f"an event has a verdict, and the label {STRETCH} is kept for checked stretches")
        return self


class Command(Message):
    """The arguments of `Checks.apply`."""

    recording: str = ""
    id: str | None = Field(None, max_length=100)
    add: list[NewCheckRow] = []
    remove: list[CheckRow] = []
    is_divisible: bool = False


class Queue(Message):
    """The arguments of `Review.queue`. If it `waits_for_fit`, the order rests on every verdict so far."""

    label: str | None = None
    site: str | None = None
    first: str | None = None
    waits_for_fit: bool = False
    order: Order = "spread"
    count: int = Field(3, ge=1, le=1000)
    size: int = Field(SAMPLE, ge=1, le=10_000)


class AtSite(Message):
    site: str | None = None


class Naming(Message):
    labels: list[str]


class Skip(Message):
    """Without a `key`, all that were skipped come back."""

    key: Key | None = None
    is_skipped: bool = True


class Remember(Message):
    """`thresholds` are kept for the numbered `model`."""

    model: int | None = None
    place: dict[str, Any]


class Search(Message):
    label: str = Field(min_length=1, max_length=1000)


class Model(Message):
    number: int | None = None


class Statistics(Message):
    precision: float = Field(0.9, gt=0, le=1)


class Retrain(Message):
    minutes: float = Field(gt=0, le=24 * 60)
    from_model: bool = True
