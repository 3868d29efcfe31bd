"""Scoring a model, or another system's files, against reference labels."""
