"""`hf_bsed.Detector`: the pipeline's work without transformers."""

from typing import Any

from ..detection import detector as inference
from ..detection.calling import Calling, shaped_like, sources_in, without_needless
from ..loading.loading import load_detector


class Detector(Calling):
    """Audio in, events out, like the pipeline. For a bundled model or an ONNX file it imports no torch.

    Several threads may call one detector, and it can be pickled for other processes.

    Args:
        model: anything that `load` takes. By default the bundled model.
        options: those of `load`.
    """

    def __init__(self, model: Any = None, **options: Any) -> None:
        loaded = load_detector(model, **without_needless(options))
        self._backend = loaded.backend
        self._options = loaded.options
        #: The labels that the model knows.
        self.labels = list(loaded.labels)

    def detector(self, **options: Any) -> inference.Detector:
        return inference.Detector(self._backend, self._options.updated(**without_needless(options)))

    def __call__(self, inputs: Any, **options: Any) -> Any:
        """Detect events in one recording, or in a list, iterator or `Dataset` of them."""
        results = self.detector(**options).detect(sources_in(inputs))
        return shaped_like(inputs, (inference.or_raise(result).events for result in results))
