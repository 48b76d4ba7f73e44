"""A scenario's subproblem, and its solution by HiGHS's simplex method, warm-started from the last basis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.milp.deadline import abandon_if_due, current_deadline, is_due
from evaopt.milp.highs import LiveProgram, Solution
from evaopt.milp.program import INF, ProgramBuilder
from evaopt.model.scenario_model import ScenarioModel
from evaopt.solver.diagnosis import failure
from evaopt.solver.hurried_dispatch import dispatch_in_time
from evaopt.solver.kept_schedules import kept_schedules

# The proximal term is piecewise linear, with corners at these shares of a decision's range on each side of its centre.
_CORNERS = np.array([0, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1])


@dataclass(frozen=True, eq=False)
class Cut:
    """A Benders optimality cut, profit(x) ≤ level + slope · x, or a feasibility cut, 0 ≤ level + slope · x."""

    level: float
    slope: Floats
    is_feasibility: bool = False


@dataclass(frozen=True, eq=False)
class Response:
    decisions: Floats
    profit: float  # −inf if the scenario cannot follow the decisions
    cut: Cut
    market_values: Floats | None = None  # the markets' columns, the fleet's totals among them


class Subproblem(Protocol):
    """One scenario, compiled once. A relaxation's cuts hold for the true programme too, so most solves relax."""

    row_duals: Floats  # of the markets' rows in the latest dispatch; empty if it had integers

    def solve_priced(self, prices: Floats, centre: Floats | None = None, rho: Floats | None = None) -> Response:
        """max profit(x) − prices · x − Σ rho/2 · (x − centre)², with the last term only if there is a centre"""
        ...

    def solve_fixed(self, decisions: Floats) -> Response: ...

    def dispatch(self, decisions: Floats) -> Floats | None:
        """Every column's value with these decisions fixed and no integer relaxed. None if they cannot be followed."""
        ...


class SimplexSubproblem:
    def __init__(self, model: ScenarioModel) -> None:
        self.model, self.row_duals = model, np.empty(0)
        self._program = program = model.program
        self._decisions = decisions = model.markets.decisions.columns
        self._lower, self._upper = program.lower[decisions], program.upper[decisions]
        self._rules = model.markets.rules
        self._decision_entries = model.markets.program.matrix[:, decisions].T.tocsr()

        # x − Σ above + Σ below = centre
        builder = ProgramBuilder(program)
        self._corners = np.maximum(self._upper - self._lower, 1e-6)[:, None] * _CORNERS
        widths = np.diff(self._corners)
        widths[:, -1] = INF
        self._segments = builder.add_columns(2 * widths.size, upper=np.tile(widths.ravel(), 2))
        self._centre_rows = builder.add_rows(len(decisions))
        builder.add_entries(self._centre_rows, decisions, 1.0)
        above, below = self._segments.reshape(2, *widths.shape)
        builder.add_entries(self._centre_rows[:, None], above, -1.0)
        builder.add_entries(self._centre_rows[:, None], below, 1.0)
        self._live = LiveProgram(builder.build(), relax=True)

    def solve_priced(self, prices: Floats, centre: Floats | None = None, rho: Floats | None = None) -> Response:
        self._release(prices)
        if centre is not None and rho is not None:
            self._pull_towards(centre, rho[:, None] * (self._corners[:, 1:] + self._corners[:, :-1]) / 2)
        return self._respond(self._solved(self._live))

    def solve_fixed(self, decisions: Floats) -> Response:
        solution = self._fixed(self._live, decisions)
        if solution.status == "infeasible":
            return Response(decisions, -INF, self._feasibility_cut(decisions))
        if solution.values is None:
            raise failure(solution, [self.model])
        return self._respond(solution)

    def dispatch(self, decisions: Floats) -> Floats | None:
        self.row_duals = np.empty(0)
        return dispatch_in_time(self.model, decisions, self.dispatch_exactly)

    def dispatch_exactly(self, decisions: Floats) -> Floats | None:
        has_integers = self.model.markets.has_real_time_integers
        solution = self._branch(decisions) if has_integers else self._fixed(self._live, decisions)
        if solution.status == "infeasible":
            return None
        if solution.values is None:
            raise failure(solution, [self.model])
        solution.values[self._decisions] = decisions
        duals = solution.row_duals
        self.row_duals = np.empty(0) if duals is None else duals[: self.model.markets.program.row_count].copy()
        return solution.values

    def _branch(self, decisions: Floats) -> Solution:
        """The programme is kept only after a plain solve, as HiGHS may still be busy with one that was stopped."""
        live, deadline = self._exact, current_deadline()
        del self._exact
        if (takes_any := deadline.takes_any_dispatch) is None:
            solution = self._fixed(live, decisions)
            self._exact = live
            return solution
        live.stop_when(lambda has_plan: is_due() or (has_plan and takes_any()))
        solution = self._fixed(live, decisions)
        abandon_if_due()
        return solution

    @cached_property
    def _exact(self) -> LiveProgram:
        return LiveProgram(self._program, mip_rel_gap=1e-7, mip_abs_gap=1e-9)

    def _release(self, prices: Floats) -> None:
        program, rules = self._program, self._rules
        self._live.set_gain(self._decisions, program.gain[self._decisions] - prices)
        self._live.set_bounds(self._decisions, self._lower, self._upper)
        self._live.set_row_bounds(rules, program.row_lower[rules], program.row_upper[rules])
        self._pull_towards(self._lower, np.zeros_like(self._corners[:, 1:]))

    def _pull_towards(self, centre: Floats, slopes: Floats) -> None:
        self._live.set_row_bounds(self._centre_rows, centre, centre)
        self._live.set_gain(self._segments, -np.tile(slopes.ravel(), 2))

    def _fixed(self, live: LiveProgram, decisions: Floats) -> Solution:
        # Whoever chose the decisions has met the rules, up to a tolerance that must not make this solve infeasible.
        live.set_row_bounds(self._rules, -INF, INF)
        live.set_bounds(self._decisions, decisions, decisions)
        return live.solve()

    def _solved(self, live: LiveProgram) -> Solution:
        solution = live.solve()
        if solution.values is None:
            raise failure(solution, [self.model])
        return solution

    def _respond(self, solution: Solution) -> Response:
        assert solution.values is not None
        program = self._program
        if kept := kept_schedules():
            kept.add(self.model, solution.values)
        decisions = solution.values[self._decisions]
        profit = program.value(solution.values)
        slope = program.gain[self._decisions] - self._shadow_prices(solution)
        market_values = solution.values[: self.model.markets.program.column_count].copy()
        return Response(decisions, profit, Cut(profit - float(slope @ decisions), slope), market_values)

    def _shadow_prices(self, solution: Solution) -> Floats:
        """What the scenario's own rows charge for each decision. Only the markets' rows hold decisions."""
        assert solution.row_duals is not None
        return np.asarray(self._decision_entries @ solution.row_duals[: self._decision_entries.shape[1]])

    def _feasibility_cut(self, decisions: Floats) -> Cut:
        """Find the nearest decisions that the scenario can follow. The duals there give a cut that excludes these."""
        every_column: Ints = np.arange(self._program.column_count)
        self._release(np.zeros(len(decisions)))
        self._live.set_gain(every_column, 0.0)
        self._pull_towards(decisions, np.ones_like(self._corners[:, 1:]))
        try:
            solution = self._solved(self._live)
        finally:
            self._live.set_gain(every_column, self._program.gain)
        assert solution.values is not None
        slope = -self._shadow_prices(solution)
        return Cut(-float(slope @ solution.values[self._decisions]), slope, is_feasibility=True)
