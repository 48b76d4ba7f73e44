"""Branch and cut on the master problem: one best-first tree, whose nodes add Benders cuts that hold in all of it."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from evaopt.arrays import Floats
from evaopt.milp.program import INF
from evaopt.risk.objectives import Measure
from evaopt.solver import gap_shares
from evaopt.solver.benders import Candidate, Search
from evaopt.solver.master_problem import LeanMaster

_WHOLE = 1e-6
_TRIED_BRANCHES = 6
_STEP_SHARE = 0.5  # of the way to the master's optimum; cuts from the whole way there are weaker (in-out separation)


@dataclass(order=True)
class _Node:
    minus_bound: float
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    centre: Floats = field(compare=False)  # where cuts were last made on the way here
    has_own_cuts: bool = field(default=False, compare=False)


class BranchingTree:
    """Each node is a box of decisions. Together they hold every plan, so the highest of their bounds is proven."""

    def __init__(self, search: Search, measure: Measure, centre: Floats) -> None:
        decisions = search.decisions
        self._search, self._measure, self._master = search, measure, LeanMaster(search.pool, measure)
        self._open = [_Node(-INF, decisions.lower, decisions.upper, centre)]
        self._closed_bound = -INF
        self._pseudocosts = np.full((2, len(centre)), np.nan)  # the bound's fall for each lot, down and up

    @property
    def bound(self) -> float:
        """No plan is better than this."""
        return max(self._closed_bound, -self._open[0].minus_bound if self._open else -INF)

    def grow(self) -> Iterator[Candidate | None]:
        """Yield after each round of cuts, with the candidate if they were made at whole lots."""
        search = self._search
        while self._open and not search.stop_reason():
            node = heapq.heappop(self._open)
            solution = self._master.solve(node.lower, node.upper)
            if solution.status == "infeasible":
                continue
            node.minus_bound = max(node.minus_bound, -solution.bound)
            if solution.values is None:
                self._close(node)
                continue
            values = np.clip(solution.values[: len(node.lower)], node.lower, node.upper)
            if self._open and self._open[0] < node:
                heapq.heappush(self._open, node)
            elif np.abs(values - search.decisions.tidy(values)).max(initial=0.0) <= _WHOLE:
                yield self._try_whole(node, search.decisions.tidy(values))
            elif node.has_own_cuts:
                self._branch(node, values, solution.bound)
            else:
                node.centre = np.clip(node.centre + _STEP_SHARE * (values - node.centre), node.lower, node.upper)
                node.has_own_cuts = True
                search.probe(node.centre)
                heapq.heappush(self._open, node)
                yield None

    def _close(self, node: _Node) -> None:
        self._closed_bound = max(self._closed_bound, -node.minus_bound)

    def _try_whole(self, node: _Node, whole: Floats) -> Candidate:
        search = self._search
        candidate = search.evaluate(whole)
        value = self._measure.of(candidate.profits) if candidate.is_feasible else -INF
        if search.run.gap(value, -node.minus_bound) <= gap_shares.NEGLIGIBLE_STEP * search.target_gap:
            self._close(node)
        else:
            heapq.heappush(self._open, node)
        return candidate

    def _branch(self, node: _Node, values: Floats, bound: float) -> None:
        """Strong branching, among the integers that are untried or whose pseudocosts promise most."""
        distance = np.array([values % 1, 1 - values % 1])
        split = np.flatnonzero(self._search.decisions.is_integer & (distance.min(axis=0) > _WHOLE))
        promise = np.nan_to_num((self._pseudocosts * distance).prod(axis=0), nan=INF)
        trials = []
        for place in split[np.lexsort((-distance.min(axis=0)[split], -promise[split]))[:_TRIED_BRANCHES]]:
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[place], upper[place] = np.ceil(values[place]), np.floor(values[place])
            children = [
                _Node(max(node.minus_bound, -self._master.solve(*box, roughly=True).bound), *box, node.centre)
                for box in ((node.lower, upper), (lower, node.upper))
                if (box[0] <= box[1]).all()
            ]
            if len(children) < 2:  # a bound that is not whole leaves no room on one side
                trials.append((INF, children))
                break
            fall = np.maximum([bound + child.minus_bound for child in children], 1e-9)
            self._pseudocosts[:, place] = np.nanmean([self._pseudocosts[:, place], fall / distance[:, place]], axis=0)
            trials.append((float(fall.prod()), children))
        for child in max(trials, key=lambda trial: trial[0])[1]:
            heapq.heappush(self._open, child)
