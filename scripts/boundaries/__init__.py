"""The training of the bundled boundary network."""
