"""Finding the sounds of which a user has given examples. `step.py` is the way in, and `sounds.py` has the rule."""
