"""Running a command: warnings and failures become plain lines and an exit status."""

import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout

from evaopt.cli.app import PLANNING_COMMANDS, app
from evaopt.cli.own_process import tune_process
from evaopt.cli.printing import complain
from evaopt.errors import EvaoptWarning
from evaopt.garbage import collecting_rarely
from evaopt.processes.failures import BAD_INPUT, DONE, FAILED, describe_failure, exit_status, wants_traceback
from evaopt.processes.launcher import find_launch

TYPER_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot spell is no failure
    with warnings.catch_warnings(), collecting_rarely(), _one_voice(sys.argv[1:] if arguments is None else arguments):
        if wants_traceback():
            return _run(arguments)
        warnings.simplefilter("ignore")  # libraries' warnings are for developers
        warnings.simplefilter("always", EvaoptWarning)
        warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")
        try:
            return _run(arguments)
        except Exception as error:
            complain(describe_failure(error))
            return exit_status(error)


@contextmanager
def _one_voice(arguments: Sequence[str]) -> Iterator[None]:
    """Ranks that share a command all come to the same end, so the first speaks for them."""
    if find_launch().rank > 0 and PLANNING_COMMANDS.intersection(arguments[:1]):
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            yield
    else:
        yield


def _run(arguments: Sequence[str] | None) -> int:
    try:
        app(arguments, prog_name="evaopt")
    except SystemExit as ending:
        if ending.code == TYPER_INTERRUPTED:
            complain(describe_failure(KeyboardInterrupt()))
        return ending.code if ending.code in (DONE, BAD_INPUT) else FAILED
    return DONE
