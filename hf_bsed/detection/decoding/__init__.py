"""From one window's frame outputs to scored events."""

DECODERS = ("epn", "csebb", "median")
