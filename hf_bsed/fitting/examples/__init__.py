"""Learning labels from examples and checks. `fitter.py` is the way in."""
