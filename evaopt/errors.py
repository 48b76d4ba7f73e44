"""What evaopt raises and warns with."""

import difflib
import re
import warnings
from collections.abc import Iterable

# Control characters, and those that turn the direction of the text after them.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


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


def printable(text: str) -> str:
    """One line that cannot drive a terminal: each control character is spelt out."""
    return _UNPRINTABLE.sub(lambda match: repr(match.group())[1:-1], text)


def how_to_install(extra: str) -> str:
    # evaopt is on no package index, so the bare name would fetch nothing, or a stranger's package.
    return (
        f"Install the extra evaopt[{extra}]: pip install '.[{extra}]' in evaopt's source folder, "
        f"or pip install 'evaopt[{extra}] @ URL' with the URL of its wheel or git repository."
    )


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them all."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
