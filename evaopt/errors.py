"""What evaopt raises and warns with."""

import difflib
import warnings
from collections.abc import Iterable


class EvaoptError(Exception):
    """A failure whose message is written for the user."""


class InputError(EvaoptError):
    """Bad input. The message names the file, the row or key, and what to do."""


class PluginError(EvaoptError):
    """A plugin broke the rules of the API. The message names the plugin."""


class SolveError(EvaoptError):
    """The solver gave no usable plan."""


class EvaoptWarning(UserWarning):
    """Something that the user should know, and that does not stop the run."""


def warn(message: str) -> None:
    warnings.warn(message, EvaoptWarning, stacklevel=2)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them all."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
