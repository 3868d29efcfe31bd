"""PSDS, F1 and boundary errors."""
