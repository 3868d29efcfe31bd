"""Filling in what the sources leave unknown, before the steps that learn from it begin."""
