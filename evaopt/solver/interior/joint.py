"""The extensive form by the interior-point method, with integers relaxed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evaopt.arrays import Floats
from evaopt.milp.program import Program
from evaopt.risk.objectives import Measure
from evaopt.solver.interior.fleet_block import FleetBlock
from evaopt.solver.interior.method import InteriorProgram, InteriorSolution, LinkedFleet, Tolerance
from evaopt.solver.interior.subproblem import InteriorSubproblem
from evaopt.solver.nonanticipativity import Joined, NodeDecisions
from evaopt.solver.run import Run
from evaopt.solver.simplex import Cut

_USABLE_ERROR = 300.0  # times the tolerance
_HURRIED_ERROR = 8.0  # likewise; the last third of the steps is spent below it
_DISPATCH_SHARE = 0.8  # of the time that the method has taken by then


@dataclass(frozen=True, eq=False)
class Joint:
    decisions: Floats
    market_values: list[Floats]  # for each scenario; nearly feasible
    cuts: list[Cut]  # one for each scenario; together they prove how good the decisions are


class WholeTree(NamedTuple):
    joined: Joined
    fleets: list[LinkedFleet]
    solution: InteriorSolution

    @property
    def is_usable(self) -> bool:
        return self.solution.error <= _USABLE_ERROR


def solve_whole_tree(
    decisions: NodeDecisions,
    markets: Sequence[Program],
    cars: Sequence[FleetBlock],
    measure: Measure,
    gap: float,
    run: Run,
    *,
    precedes_rounding: bool = False,
) -> WholeTree:
    """`markets` are each scenario's, without the rules among decisions.

    Rounded bids earn far less on the relaxation's schedules than on their own, so their dispatch is left its time.
    """
    joined = decisions.join(markets)
    builder, fleets = joined.builder, []
    for own, rows, columns, probability in zip(cars, joined.rows, joined.columns, decisions.probabilities, strict=True):
        fleets.append(LinkedFleet(own, np.r_[rows, builder.add_matrix(own.totals, columns, 0.0, 0.0)], probability))
    decisions.add_rules(builder)
    columns_before, rows_before = builder.column_count, builder.row_count
    measure.maximise_in(builder, joined.profits)
    program = builder.build()
    weighing = np.r_[np.arange(program.column_count) >= columns_before, np.arange(program.row_count) >= rows_before]
    seconds_at_start = run.seconds_left

    def allowed_gap(objective: float) -> float:
        left = run.seconds_left
        is_hurried = precedes_rounding and left < _DISPATCH_SHARE * (seconds_at_start - left)
        return gap * run.money_scale(objective) * (_HURRIED_ERROR if is_hurried else 1.0)

    tolerance = Tolerance(allowed_gap, max(gap, 1e-8))
    solution = InteriorProgram(program, fleets, run.each, weighing).solve(program, tolerance, should_stop=run.must_stop)
    return WholeTree(joined, fleets, solution)


def solve_jointly(
    decisions: NodeDecisions, subproblems: Sequence[InteriorSubproblem], measure: Measure, gap: float, run: Run
) -> Joint | None:
    """None if the method broke down, or was stopped far from the optimum."""
    markets, cars = [each.markets for each in subproblems], [each.cars for each in subproblems]
    whole = solve_whole_tree(decisions, markets, cars, measure, gap, run, precedes_rounding=decisions.has_integers)
    joined, fleets, solution = whole
    for own, columns, schedule in zip(subproblems, joined.columns, solution.schedules, strict=True):
        own.keep(solution.values[columns], schedule)

    if not whole.is_usable:
        return None

    def certify(own: InteriorSubproblem, fleet: LinkedFleet, worth: float) -> Cut | None:
        # The row that defines a scenario's profit has the weight that the measure gives it. It scales the others.
        prices, profit_row = solution.prices[fleet.rows], own.markets.row_count
        weight = float(prices[profit_row])
        return own.certify(np.delete(prices, profit_row) / weight, worth / weight) if weight > 0 else None

    cuts = [cut for cut in run.each(certify, subproblems, fleets, solution.worths) if cut]
    if len(cuts) < len(fleets):
        return None
    return Joint(
        np.clip(solution.values[: len(decisions.lower)], decisions.lower, decisions.upper),
        [solution.values[columns] for columns in joined.columns],
        cuts,
    )
