"""The approach `unmanaged`: the cars charge as under `direct`, and only the purchase of their energy is planned.

The fleet's totals are then data, so each scenario's programme is its markets alone, however many cars there are.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import SolveError, warn
from evaopt.fleet.connection_limit import direct_kw
from evaopt.fleet.sessions import Sessions
from evaopt.model.distributing import distribute_markets, share_outcomes
from evaopt.model.market_building import review
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.model.scenario_model import ScenarioModel
from evaopt.risk.objectives import Expectation
from evaopt.solver.evaluation import Evaluation, dispatch_each
from evaopt.solver.methods import solve_tree
from evaopt.solver.nonanticipativity import share_decisions
from evaopt.solver.run import GRACE_SECONDS, Run


class UnmanageableError(SolveError):
    """A market's rules do not allow cars that charge on arrival."""


def plan_unmanaged(problem: Problem, run: Run) -> tuple[str, Evaluation]:
    """Also say which method ran. Gains are measured from this plan, so a linear one is solved exactly."""
    tree, models = problem.tree, _markets_alone(problem)
    decisions = share_decisions(models, tree.probabilities, [each.nodes for each in tree.scenarios])
    run.is_large, run.grace_seconds = False, GRACE_SECONDS if decisions.has_real_time_integers else math.inf
    method = run.settings.method if decisions.has_integers else "ef"
    try:
        solved = solve_tree(decisions, Expectation(tree.probabilities), method, run)
        settled = solved.solvers.outcomes(solved.decisions[decisions.places])
    except SolveError as error:
        cause = "The markets' rules may not allow cars that charge on arrival and hold no reserve."
        raise UnmanageableError(f"There is no unmanaged plan. {cause} {error}") from error
    if any(each.position_kw[name].any() for each in settled for name in each.shortfall_kw):
        warn("The unmanaged plan holds no reserve, so it pays the shortfall of every award. Gains over it flatter.")
    return solved.method, Evaluation(_with_cars(problem, settled), solved.bound, solved.stop_reason)


def settle_unmanaged(problem: Problem, decisions: Floats, run: Run) -> Evaluation:
    """Each scenario with its row of decisions fixed."""
    return Evaluation(_with_cars(problem, dispatch_each(_markets_alone(problem), decisions, run)[0]))


def _markets_alone(problem: Problem) -> list[ScenarioModel]:
    direct, no_rows = problem.direct, np.empty(0, dtype=np.int64)
    if problem.end_value is not None:  # its cars are never behind direct charging, at either end
        problem = replace(problem, end_value=None)
    models = problem.models

    def totals_kw(s: int) -> list[Floats]:
        model, whole_kw = models[s], direct[s].charge_kw
        own_kw = [whole_kw] * len(model.markets.totals)
        if any(total.group for total in model.markets.totals):
            cars = model.load()
            slot_kw = direct_kw(cars.as_direct())
            own_kw = [cars.total(slot_kw * cars.slots_of(total.group)) for total in model.markets.totals]
        return [kw * (total.quantity != "discharge") for total, kw in zip(model.markets.totals, own_kw, strict=True)]

    def alone(s: int) -> MarketProgram:
        markets = models[s].markets
        program, values, is_known = markets.program, np.zeros(markets.column_count), markets.fleet_columns.copy()
        for total, kw in zip(markets.totals, totals_kw(s), strict=True):
            values[total.variable] = kw
        for sizes in (sizes for name in markets.shortfall_kw for sizes in markets.size_columns(name)):
            values[sizes], is_known[sizes] = program.lower[sizes], True  # 0, unless it is an award
        # A limit on the cars alone is not this plan's to keep. It stands as direct charging leaves it.
        program = program.holding(is_known, values).without_idle_rows()
        return replace(markets, program=program, totals=(), holdings=())

    def no_cars(model: ScenarioModel) -> Sessions:
        return model.load().take(no_rows)

    pairs = zip(models, distribute_markets(problem.ranks, len(models), alone), strict=True)
    return [ScenarioModel(model.name, model.series, source, partial(no_cars, model), 0, 0) for model, source in pairs]


def _with_cars(problem: Problem, settled: Sequence[Outcome]) -> list[Outcome]:
    """The markets' part of these outcomes, and the cars' part of direct charging's."""

    def joined(s: int) -> Outcome:
        model, own = problem.models[s], settled[s]
        outcome = replace(
            problem.direct[s],
            cash=own.cash,
            position_kw=own.position_kw,
            # A real-time market lets a solver buy back and sell again at one price.
            shortfall_kw={name: np.minimum(kw, own.position_kw[name]) for name, kw in own.shortfall_kw.items()},
            reports=own.reports,
            decisions=own.decisions,
            curves=own.curves,
        )
        if problem.is_huge:
            return outcome
        return replace(outcome, reports=review(problem.markets, model.name, model.series, model.load(), outcome))

    return share_outcomes(problem.ranks, [joined(s) for s in problem.ranks.own(len(settled))])
