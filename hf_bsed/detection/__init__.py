"""Running a model over recordings and live audio."""
