"""The stationary battery that a budget buys.

Only its power and energy tie the days together, so it is sized by Benders decomposition, with the constraints of a
car: each day gives its profit and slopes, and the budget's split moves to where they point.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import InputError, SolveError
from evaopt.fleet.constraints import add_fleet
from evaopt.fleet.from_table import stationary_battery
from evaopt.investing.cases import Case, Conditions
from evaopt.investing.operating import operate
from evaopt.investing.valuation import Worth
from evaopt.investing.year import Day, Year
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import INF, ProgramBuilder
from evaopt.model.problem import Problem, build_problem
from evaopt.solver.diagnosis import failure
from evaopt.solver.nonanticipativity import decisions_of
from evaopt.study.invest import StorageTable
from evaopt.study.schema import FleetOptions

_NUDGE = 1e-7  # of the budget; the limits are piecewise linear in the size, so a difference gives their slope
_GAP = 2e-4  # of the yearly profit
_FIRST_STEP = 0.03  # of the way to the end; a short step is quick to solve from the last basis
_MOST_ROUNDS = 25  # which halve the split to within a millionth, if its best is at an end

_Limits = tuple[Floats, Floats]  # the lower and upper limits of the battery's columns, and of its rows


@dataclass(frozen=True, eq=False)
class Storage:
    kw: float
    kwh: float
    worth: Worth


class SearchStart(NamedTuple):
    """Where an earlier search ended. Under other prices or costs, the best is often close by."""

    share: float  # of the budget that goes into power
    bases: Sequence[Any]  # the simplex method's, for each day


FIRST_START = SearchStart(0.5, ())


@dataclass(frozen=True, eq=False)
class _Tangent:
    share: float  # of the budget that goes into power
    yearly_profit: float
    slope: float
    weekly_profit: Floats

    def at(self, share: float) -> float:
        return self.yearly_profit + self.slope * (share - self.share)


class _DayProgram:
    """A day's tree with the battery as its only car. The size moves nothing but the limits of its columns and rows."""

    def __init__(self, year: Year, day: Day, problem: Problem) -> None:
        self._day, self._week_count, self._models = day, len(year.weeks.weights), problem.models
        joined = decisions_of(problem).join([model.program for model in problem.models])
        builder = joined.builder
        builder.add_gain(joined.profits, year.weeks.weights[day.weeks])
        self._columns = np.array(
            [
                own[model.markets.program.column_count :]
                for own, model in zip(joined.columns, problem.models, strict=True)
            ]
        )
        self._rows = np.array(
            [own[model.markets.program.row_count : -1] for own, model in zip(joined.rows, problem.models, strict=True)]
        )
        # |energy position| ≤ P and reserve ≤ 2P, as a fleet's bids are bounded by its chargers
        self._power = builder.add_columns(1)
        for model, columns in zip(problem.models, joined.columns, strict=True):
            for name, forms in model.markets.position_kw.items():
                is_reserve = model.markets.products[name].is_reserve
                for sign in (1,) if is_reserve else (1, -1):
                    rows = builder.add_matrix(sign * forms.matrix, columns, -INF, -sign * forms.constant)
                    builder.add_entries(rows, self._power, -2.0 if is_reserve else -1.0)
        self._program = program = builder.build()
        self._profits, self.has_integers = joined.profits, bool(program.is_integer.any())
        self.live = LiveProgram(program, relax=True)
        columns, rows = self._columns[0], self._rows[0]
        limits = program.lower[columns], program.upper[columns], program.row_lower[rows], program.row_upper[rows]
        self.kind = np.concatenate(limits).tobytes()  # days of one kind have the same limits, which prices never touch

    def limits_around(self, size: Floats, change: Floats) -> tuple[_Limits, _Limits]:
        """At this size, and a nudge away from it."""
        return self._limits(size), self._limits(size + _NUDGE * change)

    def solve(self, size: Floats, change: Floats, limits: tuple[_Limits, _Limits]) -> tuple[Floats, float]:
        """The profit in each picked week, and its yearly slope as the kW and kWh move by `change`."""
        (columns, rows), (moved_columns, moved_rows) = limits
        self.live.set_bounds(self._power, size[0], size[0])
        self.live.set_bounds(self._columns.ravel(), *np.tile(columns, len(self._models)))
        self.live.set_row_bounds(self._rows.ravel(), *np.tile(rows, len(self._models)))
        solution = self.live.solve()
        if solution.values is None or solution.row_duals is None:
            raise SolveError(f"HiGHS could not size the battery. {failure(solution, self._models)}")
        reduced = self._program.gain - solution.row_duals @ self._program.matrix
        rise = _rise(reduced[self._columns], columns, moved_columns) + _rise(
            solution.row_duals[self._rows], rows, moved_rows
        )
        profit = np.zeros(self._week_count)
        profit[self._day.weeks] = solution.values[self._profits]
        return profit, rise / _NUDGE + float(reduced[self._power[0]] * change[0])

    def _limits(self, size: Floats) -> _Limits:
        model, builder = self._models[0], ProgramBuilder()
        own, scale = model.sessions, size[1] / model.sessions.battery_kwh
        energies = {
            name: getattr(own, name) * scale
            for name in ("battery_kwh", "start_kwh", "target_kwh", "floor_kwh", "ceiling_kwh")
        }
        add_fleet(
            builder,
            replace(own, max_kw=size[:1], max_discharge_kw=size[:1], **energies),
            model.markets.totals,
            model.markets.holdings,
        )
        return builder.limits()


def _rise(duals: Floats, limits: Floats, moved: Floats) -> float:
    """What the objective gains as the limits move, by the duals of those that bind."""
    lower, upper = np.subtract(moved, limits, out=np.zeros_like(limits), where=np.isfinite(limits))
    return float(np.sum(duals * np.where(duals > 0, upper, lower)))


@dataclass(eq=False)
class StorageSizer:
    """For any budget and costs under the same conditions. The battery stands behind no feeder or site limit."""

    year: Year
    table: StorageTable
    conditions: Conditions
    most_kw: float
    start: SearchStart = FIRST_START  # each search leaves one for the next
    _best: dict[bytes, _Tangent] = field(default_factory=dict)  # cases that differ only in discounting buy the same

    def buy(self, case: Case, budget: float) -> Storage:
        if not budget:
            nothing = np.zeros((1, len(self.year.weeks.weights)))
            return Storage(0.0, 0.0, Worth(self.year, case.discount_rate, np.zeros(1), nothing))
        costs = np.array([self.table.cost_per_kw * case.kw_cost_factor, self.table.cost_per_kwh * case.kwh_cost_factor])
        if (key := (budget / costs).tobytes()) not in self._best:
            self._best[key] = self._best_split(budget / costs)
        best = self._best[key]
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
        tangents, share = [], self.start.share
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
        self.start = SearchStart(best.share, [each.live.basis for each in self._programs])
        return best

    def _tangent(self, share: float, most: Floats) -> _Tangent:
        size, change = np.array([share, 1 - share]) * most, most * [1, -1]
        kinds = {each.kind: each for each in self._programs}
        limits = {kind: each.limits_around(size, change) for kind, each in kinds.items()}
        days = self.year.ranks.share([each.solve(size, change, limits[each.kind]) for each in self._programs])
        profit, slope = (np.sum(each, axis=0) for each in zip(*days, strict=True))
        return _Tangent(share, float(profit @ self.year.weeks.weights), float(slope), profit)

    @cached_property
    def _programs(self) -> list[_DayProgram]:
        year = self.year
        programs = [_DayProgram(year, day, self._problem(day, self.most_kw, self.most_kw)) for day in year.own_days]
        for program, basis in zip(programs, self.start.bases, strict=False):
            program.live.start_at(basis)
        return programs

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
        sessions = stationary_battery(kw, kwh, year.horizon, options)
        return build_problem(year.tree(day, conditions, lambda _: [(sessions, 1.0)]), year.markets, options)
