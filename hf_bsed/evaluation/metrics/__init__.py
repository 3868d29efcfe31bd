"""From events and frame scores to PSDS, F1 and the other measures."""
