"""A model's settings as plain data."""

from pathlib import Path

DEFAULT_MODEL = Path(__file__).parent.parent / "default_model"
