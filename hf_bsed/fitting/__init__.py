"""Learning in seconds and without torch: from examples and checks in `examples/`, from tags or times in `probes.py`."""
