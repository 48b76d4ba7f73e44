"""Branch and bound that can be left at any moment.

HiGHS calls back between nodes, but not in presolve, the root's LP or its heuristics' inner searches, which can last
minutes. Python hears no Ctrl-C meanwhile. So HiGHS runs in a thread, and the caller watches it.
"""

import atexit
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from evaopt.arrays import Floats

_GLANCE_SECONDS = 0.05
_PATIENCE_SECONDS = 0.3  # for HiGHS to stop by itself

_LEFT_BEHIND: set["WatchedSearch"] = set()


class WatchedSearch:
    """One run of HiGHS, with the best solution and the bound that it has told of so far."""

    def __init__(self, highs: Any, has_stalled: Callable[[Any], bool] = lambda _: False) -> None:
        self._has_stalled = has_stalled
        self.values: Floats | None = None
        self.objective, self.bound = -math.inf, math.inf
        self.status: Any = None  # what HiGHS returned, once it has
        self._highs, self._must_stop, self._ended = highs, False, threading.Event()

    def run(self, should_stop: Callable[[bool], bool]) -> bool:
        """Return whether HiGHS ended. If not, it stops when it next asks, and must not be touched again."""
        self._highs.cbMipImprovingSolution.subscribe(self._note_solution)
        self._highs.cbMipInterrupt.subscribe(self._answer)
        threading.Thread(target=self._search, daemon=True).start()
        try:
            while not should_stop(math.isfinite(self.bound - self.objective)):
                if self._ended.wait(_GLANCE_SECONDS):
                    break
        finally:
            self._must_stop = True
            _LEFT_BEHIND.add(self)
        if not self._ended.wait(_PATIENCE_SECONDS):
            return False
        _LEFT_BEHIND.discard(self)
        self.fall_silent()
        return True

    def fall_silent(self) -> None:
        self._highs.cbMipImprovingSolution.unsubscribe(self._note_solution)
        self._highs.cbMipInterrupt.unsubscribe(self._answer)

    def _search(self) -> None:
        try:
            self.status = self._highs.run()
        finally:
            self._ended.set()
            _LEFT_BEHIND.discard(self)

    def _note_solution(self, event: Any) -> None:
        if not self._must_stop:
            self.values, self.objective = np.array(event.data_out.mip_solution), event.data_out.objective_function_value

    def _answer(self, event: Any) -> None:
        if math.isfinite(event.data_out.mip_dual_bound):
            self.bound = event.data_out.mip_dual_bound
        event.interrupt(self._must_stop or self._has_stalled(event.data_out))


@atexit.register
def _silence_all() -> None:
    """A thread that calls into an interpreter that is closing would abort the process."""
    for search in list(_LEFT_BEHIND):
        search.fall_silent()
