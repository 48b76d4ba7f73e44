"""The stationary battery that a budget buys.

Its power and energy are variables of one linear programme over all days. Only those two tie the days together, so it
is solved by Benders' method: each day gives its profit and slopes, and the budget's split moves to where they point.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import InputError, SolveError
from evaopt.investing.battery import as_car, with_battery
from evaopt.investing.cases import Case, Conditions
from evaopt.investing.fleet import Worth
from evaopt.investing.operating import operate
from evaopt.investing.year import Day, Year
from evaopt.model.highs import LiveProgram
from evaopt.model.problem import Problem, build_problem
from evaopt.solver.failures import failure
from evaopt.solver.nodes import decisions_of
from evaopt.study.invest import StorageTable
from evaopt.study.schema import FleetOptions

_GAP = 2e-4  # of the yearly profit
_FIRST_STEP = 0.03  # of the way to the end; a short step is quick to solve from the last basis
_MOST_ROUNDS = 25  # which halve the split to within a millionth, if its best is at an end


@dataclass(frozen=True, eq=False)
class Storage:
    kw: float
    kwh: float
    worth: Worth


@dataclass(frozen=True, eq=False)
class _Tangent:
    share: float  # of the budget that goes into power
    yearly_profit: float
    slope: float
    weekly_profit: Floats

    def at(self, share: float) -> float:
        return self.yearly_profit + self.slope * (share - self.share)


class _DayProgram:
    def __init__(self, year: Year, day: Day, problem: Problem) -> None:
        self._day, self._week_count, self._models = day, len(year.weeks.weights), problem.models
        built = [with_battery(model.markets, problem.fleet, year.horizon) for model in problem.models]
        joined = decisions_of(problem).join([program for program, _ in built])
        sizes = np.array([columns[size] for columns, (_, size) in zip(joined.columns, built, strict=True)])
        self._size_rows = joined.builder.add_rows(sizes.size, 0.0, 0.0)
        joined.builder.add_entries(self._size_rows, sizes.ravel(), 1.0)
        joined.builder.add_gain(joined.profits, year.weeks.weights[day.weeks])
        program = joined.builder.build()
        self._profits, self.has_integers = joined.profits, bool(program.is_integer.any())
        self._live = LiveProgram(program, relax=True)

    def solve(self, size: Floats) -> tuple[Floats, Floats]:
        """The profit in each picked week, and what one more kW and kWh add in a year."""
        fixed = np.tile(size, len(self._profits))
        self._live.set_row_bounds(self._size_rows, fixed, fixed)
        solution = self._live.solve()
        if solution.values is None or solution.row_duals is None:
            raise SolveError(f"HiGHS could not size the battery. {failure(solution, self._models)}")
        profit = np.zeros(self._week_count)
        profit[self._day.weeks] = solution.values[self._profits]
        return profit, solution.row_duals[self._size_rows].reshape(-1, 2).sum(axis=0)


@dataclass(eq=False)
class StorageSizer:
    """For any budget and costs under the same conditions. The battery stands behind no feeder or site limit."""

    year: Year
    table: StorageTable
    conditions: Conditions
    most_kw: float
    _share: float = 0.5  # where the next search starts: the last best is often still the best

    def buy(self, case: Case, budget: float) -> Storage:
        if not budget:
            nothing = np.zeros((1, len(self.year.weeks.weights)))
            return Storage(0.0, 0.0, Worth(self.year, case.discount_rate, np.zeros(1), nothing))
        costs = np.array([self.table.cost_per_kw * case.kw_cost_factor, self.table.cost_per_kwh * case.kwh_cost_factor])
        best = self._best_split(budget / costs)
        (kw, kwh), profit = (np.array([best.share, 1 - best.share]) * budget / costs).tolist(), best.weekly_profit
        # The sizing knows no lots, risk or reliability. Where those apply, the battery is run again under them.
        is_plain = self.conditions.approach == "stochastic" and not self.year.study.risk.reliability
        if any(self.year.ranks.share([each.has_integers for each in self._programs])) or not is_plain:
            profit = operate(self.year, self.conditions.approach, lambda day: self._problem(day, kw, kwh)).profit
        return Storage(kw, kwh, Worth(self.year, case.discount_rate, np.array([budget]), profit[None]))

    def check(self) -> None:
        try:
            self._problem(self.year.days[0], self.most_kw, self.most_kw)
        except InputError as error:
            raise InputError(
                f"{self.year.study.label}: a market needs something of every car that a battery lacks, so remove "
                f"[invest.storage]. {error}"
            ) from error

    def _best_split(self, most: Floats) -> _Tangent:
        """Profit is concave in the split, so the tangents on either side of the best bound it from above."""
        tangents, share = [], self._share
        for _ in range(_MOST_ROUNDS):
            tangents.append(self._tangent(share, most))
            best = max(tangents, key=lambda each: each.yearly_profit)
            left = max((each for each in tangents if each.slope > 0), key=lambda each: each.share, default=None)
            right = min((each for each in tangents if each.slope <= 0), key=lambda each: each.share, default=None)
            if left and right:
                share = (right.at(0.0) - left.at(0.0)) / (left.slope - right.slope)
                bound = left.at(share)
            else:
                end = 1.0 if left else 0.0
                share += (end - share) * min(_FIRST_STEP * 4 ** (len(tangents) - 1), 0.5)
                bound = tangents[-1].at(end)
            if bound - best.yearly_profit <= _GAP * abs(best.yearly_profit):
                break
        self._share = best.share
        return best

    def _tangent(self, share: float, most: Floats) -> _Tangent:
        days = self.year.ranks.share([each.solve(np.array([share, 1 - share]) * most) for each in self._programs])
        profit, (per_kw, per_kwh) = (np.sum(each, axis=0) for each in zip(*days, strict=True))
        return _Tangent(share, float(profit @ self.year.weeks.weights), per_kw * most[0] - per_kwh * most[1], profit)

    @cached_property
    def _programs(self) -> list[_DayProgram]:
        year = self.year
        return [_DayProgram(year, day, self._problem(day, self.most_kw, self.most_kw)) for day in year.own_days]

    def _problem(self, day: Day, kw: float, kwh: float) -> Problem:
        year, table, conditions = self.year, self.table, self.conditions
        wear_cost = year.study.fleet.wear_cost if table.wear_cost is None else table.wear_cost
        options = FleetOptions(
            charge_efficiency=table.efficiency,
            discharge_efficiency=table.efficiency,
            min_soc=max(table.min_soc, conditions.least_min_soc),
            max_soc=table.max_soc,
            wear_cost=wear_cost * conditions.wear_factor,
            site_limit_kw=None,
        )
        sessions = as_car(kw, kwh, options, year.horizon)
        return build_problem(year.tree(day, conditions, lambda _: [(sessions, 1.0)]), year.markets, options)
