"""A run in which only the layer is fitted."""

from ..datasets.classes import select_classes
from ..datasets.recordings import Recording
from ..loading.loading import load_model
from ..model.modeling import BsedForSoundEventDetection
from ..training.data import summary_of
from ..training.recipe import Recipe
from ..training.split import split_recordings
from ..training.start import card_facts
from .observer import Observer
from .route import names_events
from .stage import StageFitter

_ENOUGH_TO_SPLIT = 10


def with_new_layer(
    base: BsedForSoundEventDetection | None,
    observer: Observer,
    recipe: Recipe,
    given: list[Recording],
    held_out: list[Recording] | None,
) -> BsedForSoundEventDetection:
    """The starting model or the finder, with its weights as they are."""
    model = base or load_model("calls")
    config = model.config
    training = select_classes(given, recipe.classes)
    validation = held_out
    if validation is None:
        whole = [recording for recording in training if recording.supervision in ("events", "tags")]
        validation = split_recordings(whole, recipe.validation_fraction)[1] if len(whole) >= _ENOUGH_TO_SPLIT else []
        groups = {recording.group for recording in validation}
        training = [recording for recording in training if recording.group not in groups]
    earlier = config.settings.second_stage if recipe.keep_labels else None
    fitter = StageFitter(observer, recipe, names_events(config, recipe.keep_labels), earlier)
    started = recipe.model_copy(update={"start_from": recipe.start_from or "calls"})
    config.card = card_facts(started, summary_of(training), given, config)
    config.notice = recipe.notice or config.notice
    fitter.add_to(config, training, validation, held_out is None)
    return model
