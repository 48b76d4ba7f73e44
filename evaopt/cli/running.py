"""Running a command: warnings and failures become plain lines and an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from evaopt.cli.app import app
from evaopt.cli.printing import complain
from evaopt.errors import EvaoptError, EvaoptWarning, InputError

DONE, FAILED, BAD_INPUT = 0, 1, 2
TYPER_INTERRUPTED = 130
TRACEBACK_VARIABLE = "EVAOPT_TRACEBACK"


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot spell is no failure
    with warnings.catch_warnings():
        if os.environ.get(TRACEBACK_VARIABLE, "0") not in ("", "0"):
            return _run(arguments)
        warnings.simplefilter("ignore")  # libraries' warnings are for developers
        warnings.simplefilter("always", EvaoptWarning)
        warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")
        try:
            return _run(arguments)
        except EvaoptError as error:
            complain(f"Error: {error}")
            return BAD_INPUT if isinstance(error, InputError) else FAILED
        except Exception as error:
            reason = " ".join(f"{type(error).__name__}: {error}".split())
            complain(f"Error: unexpected {reason} (set {TRACEBACK_VARIABLE}=1 to see where)")
            return FAILED


def _run(arguments: Sequence[str] | None) -> int:
    try:
        app(arguments, prog_name="evaopt")
    except SystemExit as ending:
        if ending.code == TYPER_INTERRUPTED:
            complain("Interrupted before there was anything to keep.")
        return ending.code if ending.code in (DONE, BAD_INPUT) else FAILED
    return DONE
