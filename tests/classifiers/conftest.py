import pytest


@pytest.fixture(autouse=True)
def empty_cache(cache):
    """Every test here begins without classifiers."""
