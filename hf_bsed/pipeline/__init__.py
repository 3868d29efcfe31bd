"""The transformers pipeline."""

import transformers  # noqa: F401  (registration runs now, before any module that it needs is half imported)
