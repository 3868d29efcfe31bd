"""Reading audio from files, bytes and arrays."""
