"""Labelled audio as `datasets` tables, and the windows that training draws from it."""
