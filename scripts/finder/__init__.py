"""The training scenes of the bundled finder `calls`."""
