"""The Python interface for detecting, which needs torch only for a model that does."""
