"""From the corpus to the bundled model. `scripts/build_default_model.py` is the command."""
