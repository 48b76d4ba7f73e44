"""What evaopt raises and warns with."""

import difflib
import inspect
import re
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Self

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


class GatheredError(InputError):
    """Several problems, reported at once."""

    problems: Sequence[str] = ()


class Problems:
    """Goes on after bad input, and raises one error for all of it when its `with` block ends."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._errors: list[InputError] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, InputError):
            self._errors.append(error)
        elif error is not None:
            return
        if len(self._errors) == 1:
            raise self._errors[0]
        if self._errors:
            lists = [each.problems if isinstance(each, GatheredError) else [str(each)] for each in self._errors]
            raise gathered(self._label, list(dict.fromkeys(problem for each in lists for problem in each))) from None

    def __bool__(self) -> bool:
        return bool(self._errors)

    def add(self, error: InputError) -> None:
        self._errors.append(error)

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._errors.append(error)


def gathered(label: str, problems: Sequence[str]) -> InputError:
    """One error for all that is wrong in the file called `label`."""
    if len(problems) == 1:
        error = GatheredError(problems[0] if problems[0].startswith(label) else f"{label}: {problems[0]}")
    else:
        error = GatheredError("\n  - ".join([f"{label} has {len(problems)} problems:", *problems]))
    error.problems = problems
    return error


def warn(message: str) -> None:
    """The warning names the line that called evaopt, as the user can do nothing about one of evaopt's own."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())]
    outermost = max(depth for depth, name in enumerate(modules) if name.partition(".")[0] == "evaopt")
    is_decorated = modules[outermost + 1 : outermost + 2] == ["contextlib"]
    warnings.warn(message, EvaoptWarning, stacklevel=outermost + 2 + is_decorated)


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
