"""Resolving, downloading, converting, saving and exporting models.

Our own model classes are reached through transformers' Auto classes, as their `from_pretrained` builds on this package.
"""
