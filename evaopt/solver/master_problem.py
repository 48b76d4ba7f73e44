"""The programmes over the decisions alone: the Benders master problem with its cuts, and the repair of a wish."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evaopt.arrays import Bools, Floats, Ints
from evaopt.milp.highs import LiveProgram, Solution
from evaopt.milp.program import INF, Program, ProgramBuilder
from evaopt.risk.objectives import Measure
from evaopt.solver.nonanticipativity import NodeDecisions
from evaopt.solver.simplex import Cut

_HELD_CUTS_PER_COLUMN = 5
_RETURNING_CUTS = 3  # for each scenario, at a time


@dataclass(frozen=True, eq=False)
class CutRows:
    """profit[s] − slope · x ≤ level, over the decisions and then one profit for each scenario"""

    matrix: sparse.csr_array
    level: Floats


class CutPool:
    def __init__(self, decisions: NodeDecisions) -> None:
        self.decisions = decisions
        self.batches: list[CutRows] = []
        self.slopes: list[Floats] = []  # for each batch, by scenario

    def add(self, cuts: Sequence[Cut]) -> None:
        """Add one cut for each scenario."""
        places, decision_count = self.decisions.places, len(self.decisions.lower)
        builder = ProgramBuilder()
        builder.add_columns(decision_count + len(cuts))
        rows = builder.add_rows(len(cuts))
        slopes, levels = np.array([cut.slope for cut in cuts]), np.array([cut.level for cut in cuts])
        self.slopes.append(slopes)
        # Rounding noise in a slope upsets the simplex method. It goes into the level, at the most that it could add.
        at_bounds = slopes * np.array([self.decisions.lower[places], self.decisions.upper[places]])
        swing = np.abs(at_bounds[1] - at_bounds[0])
        is_noise = swing <= 1e-9 * swing.sum(axis=1, keepdims=True)
        levels += (at_bounds.max(axis=0) * is_noise).sum(axis=1)
        builder.add_entries(rows[:, None], places, -slopes * ~is_noise)
        builder.add_entries(rows, decision_count + rows, [0.0 if cut.is_feasibility else 1.0 for cut in cuts])
        self.batches.append(CutRows(builder.build().matrix, levels))

    def ceilings(self, decisions: Floats) -> Floats:
        """The most that each scenario can earn with these decisions, by its cuts."""
        count = len(self.decisions.models)
        at_zero, lowest = np.r_[decisions, np.zeros(count)], np.full(count, INF)
        for batch in self.batches:
            is_optimality = batch.matrix @ np.r_[0 * decisions, np.ones(count)] > 0
            lowest = np.minimum(lowest, np.where(is_optimality, batch.level - batch.matrix @ at_zero, INF))
        return lowest

    def program(self, measure: Measure) -> Program:
        """The decisions, their rules, the measure, and no cuts yet."""
        builder = self.decisions.start_program()
        profits = builder.add_columns(len(self.decisions.models), lower=-INF)
        self.decisions.add_rules(builder)
        measure.maximise_in(builder, profits)
        return builder.build()


class MasterProblem:
    """The best decisions, if each scenario's profit were as high as its cuts allow."""

    def __init__(self, pool: CutPool, measure: Measure, *, relax: bool = True, **options: float) -> None:
        self._pool = pool
        self.live = LiveProgram(pool.program(measure), relax=relax, **options)
        self._batches_seen = 0

    def start_from(self, decisions: Floats) -> None:
        self._take_new_cuts()
        self.live.start_from(np.arange(len(decisions)), decisions)

    def solve(self, lower: Floats | None = None, upper: Floats | None = None) -> Solution:
        self._take_new_cuts()
        if lower is not None and upper is not None:
            self.live.set_bounds(np.arange(len(lower)), lower, upper)
        return self.live.solve()

    def weights(self, solution: Solution) -> Floats:
        """For each scenario, the sum of the duals of its cuts."""
        assert solution.row_duals is not None
        count = len(self._pool.decisions.models)
        return np.asarray(np.abs(solution.row_duals[-self._batches_seen * count :]).reshape(-1, count).sum(axis=0))

    def _take_new_cuts(self) -> None:
        for batch in self._pool.batches[self._batches_seen :]:
            self.live.add_rows(batch.matrix, batch.level)
        self._batches_seen = len(self._pool.batches)


class LeanMaster:
    """The relaxed master problem on only the cuts that have lately been binding. Others return once they are violated.

    Cuts are dense rows and few of them bind, so this is many times quicker to solve again than the whole master.
    """

    def __init__(self, pool: CutPool, measure: Measure) -> None:
        self._pool, self._program = pool, pool.program(measure)
        self._live = LiveProgram(self._program, relax=True)
        self._cuts = CutRows(sparse.csr_array((0, len(pool.decisions.lower) + len(pool.decisions.models))), np.empty(0))
        self._held: Ints = np.empty(0, dtype=np.int64)  # the cuts that HiGHS has, in its order
        self._last_binding: Ints = np.empty(0, dtype=np.int64)  # for each cut, in which solve
        self._solves = self._batches_seen = 0

    def solve(self, lower: Floats, upper: Floats, *, roughly: bool = False) -> Solution:
        """`roughly` brings no cut back. The bound is then weaker, but true."""
        self._take_new_cuts()
        if not roughly and len(self._held) > _HELD_CUTS_PER_COLUMN * self._cuts.matrix.shape[1]:
            self._purge()
        self._live.set_bounds(np.arange(len(lower)), lower, upper)
        self._solves += 1
        while len(missing := self._missing(solution := self._live.solve(), roughly)):
            self._hold(missing)
        if solution.row_duals is not None:
            self._last_binding[self._held[solution.row_duals[self._program.row_count :] != 0]] = self._solves
        return solution

    def _missing(self, solution: Solution, roughly: bool) -> Ints:
        """Each scenario's most violated cuts."""
        if roughly or solution.status == "infeasible":
            return self._held[:0]
        if solution.values is None:
            return np.setdiff1d(np.arange(len(self._cuts.level)), self._held)
        cuts, scenario_count = self._cuts, len(self._pool.decisions.models)
        excess = cuts.matrix @ solution.values[: cuts.matrix.shape[1]] - cuts.level - 1e-9 * (1 + np.abs(cuts.level))
        excess[self._held] = 0.0
        worst = np.argsort(-excess.reshape(-1, scenario_count), axis=0, kind="stable")[:_RETURNING_CUTS]
        rows = (worst * scenario_count + np.arange(scenario_count)).ravel()
        return np.asarray(rows[excess[rows] > 0])

    def _take_new_cuts(self) -> None:
        if new := self._pool.batches[self._batches_seen :]:
            batches, self._batches_seen = [self._cuts, *new], len(self._pool.batches)
            matrix = sparse.vstack([each.matrix for each in batches], format="csr")
            self._cuts = CutRows(matrix, np.concatenate([each.level for each in batches]))
            count = len(self._cuts.level)
            self._last_binding = np.pad(self._last_binding, (0, count - len(self._last_binding)))
            self._hold(np.arange(count - len(new[-1].level), count))

    def _hold(self, rows: Ints) -> None:
        self._live.add_rows(self._cuts.matrix[rows], self._cuts.level[rows])
        self._held, self._last_binding[rows] = np.r_[self._held, rows], self._solves

    def _purge(self) -> None:
        kept = self._held[np.argsort(-self._last_binding[self._held], kind="stable")[: len(self._held) // 2]]
        self._live, self._held = LiveProgram(self._program, relax=True), self._held[:0]
        self._hold(kept)


def nearest_allowed(decisions: NodeDecisions, wished: Floats, is_whole: Bools, is_held: Bools | bool) -> Solution:
    """min Σ |x − wished| / range, over the x that obey the rules, are whole where asked, and keep what is held"""
    builder = ProgramBuilder()
    lower, upper = (np.where(is_held, wished, bound) for bound in (decisions.lower, decisions.upper))
    columns = builder.add_columns(len(wished), lower, upper, is_integer=is_whole)
    decisions.add_rules(builder)
    # A decision that only serves the rules, such as whether a bid is placed, has no wish of its own.
    weight = np.where(decisions.is_linking, 1.0, 1e-6) / np.maximum(decisions.upper - decisions.lower, 1.0)
    rows = builder.add_rows(len(wished), wished, wished)
    builder.add_entries(rows, columns, 1.0)
    for sign in (1.0, -1.0):
        builder.add_entries(rows, builder.add_columns(len(wished), gain=-weight), sign)
    return LiveProgram(builder.build(), mip_rel_gap=0.05).solve()
