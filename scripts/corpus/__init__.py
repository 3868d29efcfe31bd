"""Builds the bundled model's training corpus from public sources. `scripts/build_corpus.py` is the command."""
