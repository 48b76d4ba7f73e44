"""The deadline that holds for whatever is being solved now, so that any solve, however deep, can be abandoned."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class AbandonedError(Exception):
    """The deadline passed in a solve. Whoever set the deadline catches this."""


@dataclass(frozen=True)
class Deadline:
    seconds_left: Callable[[], float] = lambda: math.inf  # for a solver that keeps a clock of its own
    is_due: Callable[[], bool] | None = None  # None if solves are to be finished
    is_armed: bool = True  # if not, it holds only for work that arms it, as that has something to fall back on
    takes_any_dispatch: Callable[[], bool] | None = None  # asked while a dispatch branches and has one to show


_CURRENT: ContextVar[Deadline] = ContextVar("deadline")


def current_deadline() -> Deadline:
    return _CURRENT.get(Deadline())


def is_due() -> bool:
    deadline = current_deadline()
    return deadline.is_armed and deadline.is_due is not None and deadline.is_due()


def abandon_if_due() -> None:
    if is_due():
        raise AbandonedError


@contextmanager
def under(deadline: Deadline) -> Iterator[None]:
    token = _CURRENT.set(deadline)
    try:
        yield
    finally:
        _CURRENT.reset(token)
