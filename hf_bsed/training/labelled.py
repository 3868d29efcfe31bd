"""A recording with what labellers have filled in. Their guesses stay apart from what the sources say."""

from dataclasses import dataclass, field

from ..core.events import Event
from ..datasets.recordings import Recording
from ..labels.scores import FrameScores


@dataclass(frozen=True)
class Labelled:
    """If `tags_are_timed`, the guesses are taken to be all the events of the recording's tags.

    `teacher_scores` has a column for each of the model's labels, which is NaN for one that the teacher lacks.
    """

    recording: Recording
    guesses: list[Event] = field(default_factory=list)
    tags_are_timed: bool = False
    teacher_scores: FrameScores | None = None

    @property
    def events(self) -> list[Event]:
        """The given events and the guessed ones."""
        return self.recording.events + self.guesses

    @property
    def untimed_tags(self) -> list[str]:
        """The labels that occur somewhere, nobody knows when."""
        return [] if self.tags_are_timed else self.recording.tags or []
