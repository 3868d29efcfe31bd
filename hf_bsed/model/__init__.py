"""The transformers classes: config, feature extractor and model."""
