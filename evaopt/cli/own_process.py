"""Savings that suit a process of evaopt's own, and that a library must not impose on its caller's."""

import atexit
import gc
import importlib
import sys
from types import ModuleType
from typing import Any

# Pyomo imports the first two in case it needs them. Few studies use any of the three, and they take half a second.
_SELDOM_USED = ("scipy.stats", "scipy.integrate", "scipy.interpolate")


def tune_process() -> None:
    for name in _SELDOM_USED:
        sys.modules.setdefault(name, _Deferred(name))
    atexit.register(gc.freeze)  # or Python looks through all the libraries' objects for cycles as it ends


class _Deferred(ModuleType):
    """Stands in for a module until something in it is used. importlib's LazyLoader would load at the next `import`."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name not in ("__path__", "__all__"):  # `inspect` asks every module for its file
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            sys.modules.pop(self.__name__, None)
        return getattr(importlib.import_module(self.__name__), name)
