"""Savings that suit a process of evaopt's own, and that a library must not impose on its caller's."""

import atexit
import ctypes
import gc
import importlib
import sys
from contextlib import suppress
from types import ModuleType
from typing import Any

# Pyomo imports the first two in case it needs them. Few studies use any of the three, and they take half a second.
_SELDOM_USED = ("scipy.stats", "scipy.integrate", "scipy.interpolate")
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options
_MIB = 2**20


def tune_process() -> None:
    for name in _SELDOM_USED:
        sys.modules.setdefault(name, _Deferred(name))
    _keep_freed_memory()
    atexit.register(gc.freeze)  # or Python looks through all the libraries' objects for cycles as it ends


class _Deferred(ModuleType):
    """Stands in for a module until something in it is used. importlib's LazyLoader would load at the next `import`."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name not in ("__path__", "__all__"):  # `inspect` asks every module for its file
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            sys.modules.pop(self.__name__, None)
        return getattr(importlib.import_module(self.__name__), name)


def _keep_freed_memory() -> None:
    """Each Newton step frees large arrays. glibc would give their pages back, and fault them in again for the next."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_MMAP_THRESHOLD, 32 * _MIB)
            mallopt(_TRIM_THRESHOLD, 128 * _MIB)
