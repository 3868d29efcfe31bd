"""Fitting a linear probe to a user's recordings, which takes seconds and no torch. `probes.py` is the way in."""
