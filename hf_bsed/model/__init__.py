"""The transformers classes: config, feature extractor and model."""

import transformers  # noqa: F401  (registration runs now, before any module that it needs is half imported)
