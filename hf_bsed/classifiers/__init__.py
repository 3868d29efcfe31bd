"""Pretrained classifiers, which say what is in a window of audio, and nothing of when."""
