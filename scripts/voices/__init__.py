"""The training of the bundled voice network."""
