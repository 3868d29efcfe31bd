"""Timing the labels of a classifier: it says what, on a grid of windows, and the boundary network says when."""
