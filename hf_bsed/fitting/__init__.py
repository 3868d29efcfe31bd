"""Fitting the second stage's linear layer, which takes no gradient step through a network."""
