"""Perfect information: each scenario is solved alone, as a wait-and-see problem."""

import math
from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import warn
from evaopt.model.distributing import share_outcomes
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.model.scenario_model import ScenarioModel
from evaopt.risk.objectives import Expectation
from evaopt.solver.evaluation import Evaluation, evaluate_on_fleet
from evaopt.solver.methods import Solved, solve_tree
from evaopt.solver.nonanticipativity import decide_alone
from evaopt.solver.run import Run
from evaopt.solver.scenario_solvers import suits_interior
from evaopt.solver.settings import STALLED

_FAIR_SHARES = 1.5  # of the time that is left, which one scenario may take, as others will need less
_BEST_PROFITS: WeakKeyDictionary[Problem, Floats] = WeakKeyDictionary()  # several approaches measure their regret


def plan_with_foresight(problem: Problem, run: Run) -> Evaluation:
    expectation = Expectation(problem.tree.probabilities)

    def plan(models: Sequence[ScenarioModel], _: bool) -> Evaluation:
        outcomes, bounds, stop_reason = _solve_each(models, run)
        return Evaluation(outcomes, expectation.of(bounds), stop_reason)

    return evaluate_on_fleet(problem, expectation, plan)


def best_profits(problem: Problem, run: Run) -> Floats:
    """What each scenario could earn with foresight. Proven bounds stand in, so that no regret is understated."""
    if problem.is_huge:
        return plan_with_foresight(problem, run).profits
    if problem in _BEST_PROFITS:
        return _BEST_PROFITS[problem]
    outcomes, bounds, stop_reason = _solve_each(problem.models, run)
    profits = np.array([b if math.isfinite(b) else own.profit for own, b in zip(outcomes, bounds, strict=True)])
    if stop_reason is None:
        _BEST_PROFITS[problem] = profits
    elif stop_reason == "time limit":
        warn("The time limit stopped the perfect-information search. Its bounds stand in, and overstate each regret.")
    elif stop_reason == STALLED:
        warn("The perfect-information search stalled. Its bounds stand in, and overstate each regret.")
    return profits


def solve_alone(model: ScenarioModel, run: Run) -> Solved:
    return solve_tree(decide_alone(model), Expectation(np.ones(1)), "ef", run.aside(), must_finish=True)


def _solve_each(models: Sequence[ScenarioModel], run: Run) -> tuple[Sequence[Outcome], Floats, str | None]:
    run.announce("solving each scenario")
    own, at_once = run.ranks.own(len(models)), run.settings.workers if run.pool else 1

    def plan(s: int) -> tuple[Outcome, float, str | None]:
        if run.pool is None:  # a listener is never called from another thread
            run.announce(f"solving scenario {s + 1} of {len(models)}")
        model, share = replace(models[s]), min(_FAIR_SHARES * at_once / (own.stop - s), 1.0)
        # The interior-point method leaves schedules that can be mended. HiGHS leaves nothing before its first plan.
        turn = run.limited_to(share) if suits_interior([model], run) else run.taking(share)
        solved = solve_alone(model, replace(turn.alone(), pool=None, is_patient=False))
        outcome = solved.solvers.outcomes(solved.decisions[None])[0]
        run.schedules.forget(model)
        return replace(outcome, curves={}), solved.bound, solved.stop_reason  # its sizes at other prices mean nothing

    planned = run.each(plan, own)
    outcomes = share_outcomes(run.ranks, [each[0] for each in planned])
    bounds, stop_reasons = zip(*run.ranks.share([each[1:] for each in planned]), strict=True)
    return outcomes, np.array(bounds), next(filter(None, stop_reasons), None)
