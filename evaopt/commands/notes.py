"""Keeping a run's warnings for its result, while still showing them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from evaopt.errors import EvaoptWarning


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Add each new warning of evaopt's to `notes`, whatever the filters. They are shown when the block ends."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EvaoptWarning)
            yield
    finally:
        for warning in caught:
            if issubclass(warning.category, EvaoptWarning):
                if str(warning.message) in notes:
                    continue
                notes.append(str(warning.message))
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
