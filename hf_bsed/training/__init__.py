"""Training goes one way: sources, labellers, sampling, steps, thresholds. `run.py` shows it from end to end."""
