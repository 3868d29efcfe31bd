"""Builds the bundled model's training corpus from public sources. `scripts/build_default_model.py` is the command."""
