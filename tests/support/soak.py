import pytest


def seeds(count, quick):
    """The first few run in `make test`, and the rest in `make soak`."""
    return [s if s < quick else pytest.param(s, marks=pytest.mark.soak) for s in range(count)]
