import pytest


def thorough(*values):
    """A case that repeats another with real processes, and that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.thorough)
