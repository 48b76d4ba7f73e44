"""When branch and bound has stopped making headway. Work is counted in nodes, so that a run repeats."""

import math
from typing import Any

from evaopt.milp.program import Program

_FEWEST_NODES = 100
_LEAST_WORK = 5e6  # nodes times the matrix's entries: a few seconds, which any search may take
_SHRINKAGE = 0.5


class StallWatch:
    """A search has stalled once its gap has not halved in an amount of work that fits the programme's size."""

    def __init__(self, program: Program) -> None:
        self._patience = max(_FEWEST_NODES, _LEAST_WORK / max(program.matrix.nnz, 1))
        self.restart()

    def restart(self) -> None:
        self._gap, self._nodes = math.inf, 0

    def hear(self, told: Any) -> bool:
        """Take what HiGHS tells a callback, and say whether to stop. A search without a plan goes on."""
        gap = abs(told.mip_dual_bound - told.mip_primal_bound)
        if not math.isfinite(gap) or gap <= _SHRINKAGE * self._gap:
            self._gap, self._nodes = gap, told.mip_node_count
        return bool(told.mip_node_count - self._nodes > self._patience)
