"""Ranks that are copies of this process, each with a pipe to it. For Linux."""

import ctypes
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import TypeVar

import highspy

from evaopt.errors import SolveError
from evaopt.processes.failures import pack_failure, unpack_failure
from evaopt.ranks import Ranks

_VALUE, _FAILURE = b"v", b"f"
_INTERRUPTED = 130
_PR_SET_PDEATHSIG = 1

T = TypeVar("T")


class _Parent(Ranks):
    def __init__(self, size: int) -> None:
        self.size = size
        self.children: dict[Connection, int] = {}  # process ids, in the order of the ranks

    def exchange(self, value: T) -> list[T]:
        own = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        heard: dict[object, bytes] = {}
        while waiting := [pipe for pipe in self.children if pipe not in heard]:
            ready = wait(waiting)
            heard |= {pipe: self._receive(pipe) for pipe in waiting if pipe in ready}
        parts = [own, *(heard[pipe] for pipe in self.children)]
        for rank, pipe in enumerate(self.children, 1):
            with suppress(ConnectionError):  # the next exchange says what became of it
                pipe.send(parts[:rank] + parts[rank + 1 :])
        # Even its own value is a copy, so that all ranks compute on arrays that are laid out alike.
        return [pickle.loads(part) for part in parts]

    def _receive(self, pipe: Connection) -> bytes:
        try:
            kind, packed = pipe.recv_bytes(), pipe.recv_bytes()
        except (EOFError, OSError):
            pipe.close()
            status = os.waitstatus_to_exitcode(os.waitpid(self.children.pop(pipe), 0)[1])
            if status == _INTERRUPTED:
                raise KeyboardInterrupt from None
            how = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
            raise SolveError(f"A worker {how}. If memory ran out, use fewer workers.") from None
        if kind == _FAILURE:
            raise unpack_failure(packed)
        return packed

    def end_children(self) -> None:
        for pipe, child in self.children.items():
            pipe.close()
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


class _Child(Ranks):
    def __init__(self, rank: int, size: int, pipe: Connection) -> None:
        self.rank, self.size, self._pipe = rank, size, pipe

    def exchange(self, value: T) -> list[T]:
        own = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self.send(_VALUE, own)
        parts = self._pipe.recv()
        parts.insert(self.rank, own)
        return [pickle.loads(part) for part in parts]

    def send(self, kind: bytes, packed: bytes) -> None:
        self._pipe.send_bytes(kind)
        self._pipe.send_bytes(packed)


@contextmanager
def forked(size: int) -> Iterator[Ranks]:
    """The block runs in `size` processes, and only this one leaves it. A copy's error is raised at an exchange."""
    highspy.Highs.resetGlobalScheduler(True)  # a copy would wait for HiGHS's threads, which it does not inherit
    parent, parent_id = _Parent(size), os.getpid()
    # Ctrl-C waits until a copy is where it cannot escape into the caller's code.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        child = _fork(parent)
        if child is not None:
            try:
                _detach(parent_id)
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                yield child
                os._exit(0)
            except KeyboardInterrupt:
                os._exit(_INTERRUPTED)
            except BaseException as error:
                child.send(_FAILURE, pack_failure(error, child.rank))
            finally:
                os._exit(1)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield parent
    finally:
        parent.end_children()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _fork(parent: _Parent) -> _Child | None:
    """Returns once in the parent, with None, and once in each copy."""
    for rank in range(1, parent.size):
        try:
            near, far = Pipe()
            with warnings.catch_warnings():
                # The progress line has a thread, but a copy never draws, and so needs none of its locks.
                warnings.simplefilter("ignore", DeprecationWarning)
                child = os.fork()
        except OSError as error:
            raise SolveError(f"Could not start {parent.size} workers ({error.strerror}). Use fewer.") from error
        if child == 0:
            for pipe in (near, *parent.children):
                pipe.close()
            parent.children.clear()
            return _Child(rank, parent.size, far)
        far.close()
        parent.children[near] = child
    return None


def _detach(parent_id: int) -> None:
    """Die with the parent, and print nothing."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent_id:
        os._exit(1)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)
    sys.stdout = sys.stderr = os.fdopen(nowhere, "w")
