"""Further parameters of a test, for which the usual run has no time. They run with `-m slow`."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_among(values, *chosen):
    """All the values of a single parameter, with the chosen ones marked."""
    assert set(chosen) <= set(values)
    return [slow(value) if value in chosen else value for value in values]
