"""A scenario with many cars, for the interior-point method. HiGHS checks its bounds, and takes over if it fails."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from evaopt.arrays import Floats
from evaopt.milp.deadline import Deadline, abandon_if_due, is_due, under
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import Program, ProgramBuilder
from evaopt.model.scenario_model import ScenarioModel
from evaopt.solver import gap_shares
from evaopt.solver.hurried_dispatch import dispatch_in_time
from evaopt.solver.interior.fleet_block import FleetBlock
from evaopt.solver.interior.method import InteriorProgram, InteriorSolution, LinkedFleet, Tolerance
from evaopt.solver.kept_schedules import kept_schedules
from evaopt.solver.simplex import Cut, Response, SimplexSubproblem

_HEDGING_COARSENESS = 5  # hedging's iterations come first, while the gap is still wide
_DISPATCH_GAP = 1e-7
_CHEAP_SLOTS = 1_500  # below this, an exact dispatch costs little more than a rough one
_DISPATCH_VIOLATION = 1e-8
_ACCEPTABLE_ERROR = 100.0  # times the tolerance, if rounding stops the method short of it
_LARGEST_MISS = 1e-5  # of the fleet's power
_EXACT_COLUMNS = 5_000  # up to here, HiGHS branches on a scenario with its cars


def _share_of_profit(share: float, money: float) -> Callable[[float], float]:
    return lambda profit: share * max(abs(profit), money)


class InteriorSubproblem:
    """`money` is the scale of the gap's denominator, and `gap` the gap that the search is after.

    `accuracy` takes the place of `gap` for a dispatch.
    """

    def __init__(self, model: ScenarioModel, money: float, gap: float, accuracy: float | None = None) -> None:
        self.model = model
        markets, self.row_duals = model.markets, np.empty(0)
        self._decisions = markets.decisions.columns
        # The rules are left out: they are the master's business, and rows among fixed columns have no interior.
        self._rows = np.setdiff1d(np.arange(markets.program.row_count), markets.rules)
        self.markets = markets.program.with_rows(self._rows)
        self._decision_entries = self.markets.matrix[:, self._decisions].T.tocsr()
        exact_gap = max(gap_shares.DISPATCH * (accuracy or gap) * (model.slot_count >= _CHEAP_SLOTS), _DISPATCH_GAP)
        self._exact = Tolerance(_share_of_profit(exact_gap, money), _DISPATCH_VIOLATION)
        rough_gap = max(gap_shares.ROUGH_SOLVE * gap, _DISPATCH_GAP)
        self._hair = min(2 * rough_gap, 1e-3)  # of a decision's range
        self._rough, self._hedging = (
            Tolerance(_share_of_profit(share, money), max(share / 10, _DISPATCH_VIOLATION))
            for share in (rough_gap, _HEDGING_COARSENESS * rough_gap)
        )

    @cached_property
    def cars(self) -> FleetBlock:
        """A hurried dispatch does without them."""
        abandon_if_due()
        return FleetBlock(self.model)

    def solve_priced(self, prices: Floats, centre: Floats | None = None, rho: Floats | None = None) -> Response:
        program, pull = self._interior.program, None
        if centre is not None and rho is not None:
            pull = self._at_decisions(rho), self._at_decisions(centre)
        solution = self._solve(
            replace(program, gain=program.gain - self._at_decisions(prices)),
            self._hedging if pull else self._rough,
            pull=pull,
        )
        return self._respond(solution, None if pull else prices) or self._fallback.solve_priced(prices, centre, rho)

    def solve_fixed(self, decisions: Floats) -> Response:
        """At the end of its range a decision has no one slope, so the scenario is solved a hair inside instead.

        The cut still holds exactly. The profit is carried back along it, which is near enough to steer by.
        """
        lower, upper = self.markets.lower[self._decisions], self.markets.upper[self._decisions]
        hair = self._hair * (upper - lower)
        inside = np.clip(decisions, lower + hair, upper - hair)
        response = self._respond(self._solve(self._holding(inside), self._rough))
        if response is None:
            return self._fallback.solve_fixed(decisions)
        return replace(
            response, decisions=decisions, profit=response.profit + float(response.cut.slope @ (decisions - inside))
        )

    def dispatch(self, decisions: Floats) -> Floats | None:
        self.row_duals = np.empty(0)
        return dispatch_in_time(self.model, decisions, self._dispatch_exactly)

    def keep(self, market_values: Floats, schedule: Floats) -> None:
        """For a hurried dispatch."""
        if kept := kept_schedules():
            values = np.zeros(self.model.program.column_count)
            values[: len(market_values)] = market_values
            self.cars.write(schedule, values)
            kept.add(self.model, values)

    def _solve(
        self, program: Program, tolerance: Tolerance, pull: tuple[Floats, Floats] | None = None
    ) -> InteriorSolution:
        abandon_if_due()
        makes_cut = tolerance is not self._exact
        solution = self._interior.solve(program, tolerance, pull=pull, should_stop=is_due, with_worths=makes_cut)
        if solution.error > 1:
            abandon_if_due()
        return solution

    def _dispatch_exactly(self, decisions: Floats) -> Floats | None:
        program = self._holding(decisions)
        solution = self._solve(program, self._exact)
        if solution.error > _ACCEPTABLE_ERROR and self.model.slot_count >= _CHEAP_SLOTS:  # HiGHS would take far longer
            solution = self._solve(program, replace(self._rough, violation=_DISPATCH_VIOLATION))
        if solution.error > _ACCEPTABLE_ERROR:
            return self._dispatch_by_highs(decisions)
        values = self._all_values(solution, program)
        largest_miss = _LARGEST_MISS * max(self.cars.size_kw, 10.0)
        # The method's own arithmetic is not taken on trust: the answer must also satisfy the programme as it was built.
        if np.delete(self.model.program.violation(values), self.model.markets.rules).max() > largest_miss:
            return self._dispatch_by_highs(decisions)
        if self.model.markets.has_real_time_integers:
            return (
                self._make_whole(program, values)
                if self.model.program.column_count > _EXACT_COLUMNS
                else self._dispatch_by_highs(decisions)
            )
        self._keep_duals(solution)
        return values

    def certify(self, row_prices: Floats, worth: float, slope: Floats | None = None) -> Cut | None:
        """A cut that holds whatever the errors in the prices, which are those of the markets' rows and then the links.

        profit − slope · x ≤ (most that the cars are worth at the links' prices) + (most that the markets make of those)
        """
        own_prices, link_prices = np.split(row_prices, [self.markets.row_count])
        if slope is None:
            slope = self.markets.gain[self._decisions] - self._decision_entries @ own_prices
        gain = self.markets.gain - self._at_decisions(slope) - self.cars.totals.T @ link_prices
        self._certifier.set_gain(np.arange(len(gain)), gain)
        with under(Deadline()):  # a moment's work, without which the long solve before it proves nothing
            level = worth + self._certifier.solve().bound
        return Cut(level, slope) if np.isfinite(level) else None

    @cached_property
    def _interior(self) -> InteriorProgram:
        builder = ProgramBuilder(self.markets)
        builder.add_matrix(self.cars.totals, np.arange(builder.column_count), 0.0, 0.0)
        return InteriorProgram(builder.build(), [LinkedFleet(self.cars, np.arange(builder.row_count))])

    @cached_property
    def _certifier(self) -> LiveProgram:
        """The markets alone, with each total anywhere within the fleet's reach."""
        lower, upper = self.markets.lower.copy(), self.markets.upper.copy()
        least, most = self.cars.total_range()
        np.maximum.at(lower, self.cars.totals.indices, least)
        np.minimum.at(upper, self.cars.totals.indices, most)
        return LiveProgram(replace(self.markets, lower=lower, upper=upper), relax=True)

    @cached_property
    def _fallback(self) -> SimplexSubproblem:
        return SimplexSubproblem(self.model)

    def _dispatch_by_highs(self, decisions: Floats) -> Floats | None:
        values = self._fallback.dispatch_exactly(decisions)
        self.row_duals = self._fallback.row_duals
        return values

    def _keep_duals(self, solution: InteriorSolution) -> None:
        self.row_duals = np.zeros(self.model.markets.program.row_count)
        self.row_duals[self._rows] = solution.prices[: len(self._rows)]

    def _at_decisions(self, values: Floats) -> Floats:
        spread = np.zeros(self.markets.column_count)
        spread[self._decisions] = values
        return spread

    def _holding(self, decisions: Floats) -> Program:
        is_decision = self._at_decisions(np.ones(len(decisions))) > 0
        return self._interior.program.holding(is_decision, self._at_decisions(decisions))

    def _respond(self, solution: InteriorSolution, slope: Floats | None = None) -> Response | None:
        cut = self.certify(solution.prices, solution.worths[0], slope) if solution.error <= _ACCEPTABLE_ERROR else None
        if cut is None:
            return None
        self.keep(solution.values, solution.schedules[0])
        return Response(solution.values[self._decisions], self.markets.value(solution.values), cut, solution.values)

    def _all_values(self, solution: InteriorSolution, program: Program) -> Floats:
        values = np.zeros(self.model.program.column_count)
        values[: program.column_count] = np.clip(solution.values, program.lower, program.upper)
        self.cars.write(solution.schedules[0], values)
        return values

    def _make_whole(self, program: Program, values: Floats) -> Floats | None:
        """Branch on the markets with the cars as they are, then move the cars with the integers as they are.

        The result can be followed, and is not always the best: it may understate a profit, and never overstates one.
        """
        markets = replace(self.markets, lower=program.lower, upper=program.upper)
        settled = LiveProgram(markets.holding(self.model.markets.fleet_columns, values)).solve().values
        if settled is None:
            return self._dispatch_by_highs(values[self._decisions])
        values[: len(settled)] = settled
        program = program.holding(program.is_integer, np.round(settled))
        solution = self._solve(program, self._exact)
        is_better = solution.error <= _ACCEPTABLE_ERROR and program.value(solution.values) > program.value(settled)
        if not is_better:
            self.row_duals = np.empty(0)
            return values
        self._keep_duals(solution)
        return self._all_values(solution, program)
