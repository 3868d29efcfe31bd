"""Finding, converting, saving and exporting models."""
