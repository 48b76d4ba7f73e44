"""A failure on its way to another process, and as the user reads it."""

import os
import pickle
import traceback

from evaopt.errors import EvaoptError, InputError

DONE, FAILED, BAD_INPUT = 0, 1, 2
TRACEBACK_VARIABLE = "EVAOPT_TRACEBACK"


def wants_traceback() -> bool:
    return os.environ.get(TRACEBACK_VARIABLE, "0") not in ("", "0")


def exit_status(error: BaseException) -> int:
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def describe_failure(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted before there was anything to keep."
    if isinstance(error, EvaoptError):
        return f"Error: {error}"
    reason = " ".join(f"{type(error).__name__}: {error}".split())
    return f"Error: unexpected {reason} (set {TRACEBACK_VARIABLE}=1 to see where)"


def pack_failure(error: BaseException, rank: int) -> bytes:
    where = f"In process {rank}:\n{''.join(traceback.format_exception(error))}"
    try:
        packed = pickle.dumps((error, where))
        pickle.loads(packed)
    except Exception:  # not every exception can be rebuilt from its arguments
        return pickle.dumps((EvaoptError(f"{type(error).__name__}: {error}"), where))
    return packed


def unpack_failure(packed: bytes) -> BaseException:
    failure: tuple[BaseException, str] = pickle.loads(packed)
    error, where = failure
    error.__cause__ = RuntimeError(where)  # a traceback does not travel, but its text does
    return error
