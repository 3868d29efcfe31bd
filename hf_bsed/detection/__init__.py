"""From audio to events. `detector.py` runs the network, and `steps.py` what follows it."""
