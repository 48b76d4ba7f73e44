"""From a problem to a plan: choose positions as the approach says, then dispatch every scenario with them fixed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import warn
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.model.scenario import ScenarioModel
from evaopt.solver.balancing import balance
from evaopt.solver.choices import ProgressListener, SolveSettings, check_approach
from evaopt.solver.decomposition import break_tie, find_plan
from evaopt.solver.extensive import Found, solve_extensive
from evaopt.solver.measures import Expectation, GuardedExpectation, Measure, WorstCase
from evaopt.solver.nodes import NodeDecisions, decide_alone, share_decisions
from evaopt.solver.plan import Plan
from evaopt.solver.run import GAP_REACHED, Run, start_run
from evaopt.solver.search import Search
from evaopt.solver.subproblem import Subproblem

_AUTO_EXTENSIVE_COLUMNS = 30_000
_SOLVER_NOISE = 1e-6  # of the gap's denominator
_TIE_SHARE = 0.7  # of the gap that the worst case may use; the rest leaves room to raise the mean


@dataclass(frozen=True, eq=False)
class _Answer:
    method: str
    outcomes: Sequence[Outcome]
    bound: float = math.nan
    limit: str | None = None  # what cut the search short, if anything


def make_plan(
    problem: Problem, approach: str, settings: SolveSettings, on_progress: ProgressListener | None = None
) -> Plan:
    check_approach(approach)
    expectation = Expectation(problem.tree.probabilities)
    measure: Measure = WorstCase() if approach == "robust" else expectation
    with start_run(approach, settings, on_progress) as run:
        run.announce("building")
        run.direct_profit = expectation.of(_profits(problem.direct))
        if approach == "direct":
            answer = _Answer("none", problem.direct)
        elif approach == "expected-value":
            answer = _plan_for_the_mean(problem, run)
        elif approach == "perfect-information":
            answer = _plan_each_scenario(problem, run)
        else:
            answer = _plan_for_the_tree(problem, measure, run)

    objective = measure.of(_profits(answer.outcomes))
    bound = _checked_bound(objective, answer.bound, run)
    gap = run.gap(objective, bound)
    status = "interrupted" if run.is_interrupted else answer.limit
    status = status or ("stalled" if gap > run.target_gap + _SOLVER_NOISE else GAP_REACHED)
    return Plan(
        approach, answer.method, status, objective, bound, gap, run.seconds, tuple(answer.outcomes), tuple(run.history)
    )


def _plan_for_the_mean(problem: Problem, run: Run) -> _Answer:
    run.announce("solving the mean scenario")
    found = _solve_alone(problem.mean_model(), run)
    outcomes = _settle(problem.models, [found.decisions] * len(problem.models), run)
    return _Answer("ef", outcomes, limit=found.limit)


def _plan_each_scenario(problem: Problem, run: Run) -> _Answer:
    run.announce("solving each scenario")
    found = run.each(lambda model: _solve_alone(model, run), problem.models)
    outcomes = _settle(problem.models, [each.decisions for each in found], run)
    bound = float(problem.tree.probabilities @ [each.bound for each in found])
    return _Answer("ef", outcomes, bound, next((each.limit for each in found if each.limit), None))


def _solve_alone(model: ScenarioModel, run: Run) -> Found:
    decisions = decide_alone(model)
    found = solve_extensive(decisions, Expectation(np.ones(1)), run, must_finish=True)
    balanced = balance(decisions, found.values)
    return found if balanced is None else replace(found, decisions=balanced)


def _settle(models: Sequence[ScenarioModel], decisions: Sequence[Floats | None], run: Run) -> list[Outcome]:
    run.announce("dispatching")
    return run.each(lambda model, own: model.read_outcome(Subproblem(model).dispatch(own)), models, decisions)


def _plan_for_the_tree(problem: Problem, measure: Measure, run: Run) -> _Answer:
    tree = problem.tree
    decisions = share_decisions(problem.models, tree.probabilities, [scenario.nodes for scenario in tree.scenarios])
    subproblems = run.each(Subproblem, problem.models)
    method = run.settings.method
    if method == "auto":
        method = "ef" if decisions.column_count <= _AUTO_EXTENSIVE_COLUMNS else "ph"
    answer = _by_extensive_form(decisions, subproblems, measure, run) if method == "ef" else None
    # Stopped early, the extensive form may have nothing to show. Hedging has a plan and a bound after one pass.
    return answer or _by_hedging(decisions, subproblems, measure, run)


def _by_extensive_form(
    decisions: NodeDecisions, subproblems: Sequence[Subproblem], measure: Measure, run: Run
) -> _Answer | None:
    run.announce("solving the extensive form")
    found = solve_extensive(decisions, measure, run)
    if found.decisions is None or math.isinf(found.bound):
        return None
    outcomes, limit = _dispatch(decisions, subproblems, found.decisions, run), found.limit
    worst = measure.of(_profits(outcomes))
    run.record("extensive form", worst, found.bound)
    if isinstance(measure, WorstCase) and not limit:
        run.announce("breaking ties", worst, found.bound)
        guarded = GuardedExpectation(decisions.probabilities, worst - 1e-9 * run.money_scale(worst))
        tied = solve_extensive(decisions, guarded, run, start=found.decisions)
        limit = tied.limit
        if tied.decisions is not None:
            outcomes = _dispatch(decisions, subproblems, tied.decisions, run)
    return _Answer("ef", outcomes, found.bound, limit)


def _by_hedging(decisions: NodeDecisions, subproblems: Sequence[Subproblem], measure: Measure, run: Run) -> _Answer:
    has_ties = isinstance(measure, WorstCase)
    search = Search(decisions, subproblems, measure, run, run.target_gap * (_TIE_SHARE if has_ties else 1))
    run.announce("hedging")
    plan = find_plan(search)
    if has_ties and not search.stop_reason():
        plan = break_tie(search, plan)
    limit = search.stop_reason() if has_ties or search.gap > run.target_gap else None
    return _Answer("ph", _dispatch(decisions, subproblems, plan.decisions, run), search.bound, limit)


def _dispatch(decisions: NodeDecisions, subproblems: Sequence[Subproblem], vector: Floats, run: Run) -> list[Outcome]:
    last = run.history[-1] if run.history else None
    run.announce("dispatching", *((last.objective, last.bound) if last else ()))
    values = run.each(Subproblem.dispatch, subproblems, vector[decisions.places])
    if (balanced := balance(decisions, values)) is not None:
        values = run.each(Subproblem.dispatch, subproblems, balanced[decisions.places])
    return run.each(ScenarioModel.read_outcome, decisions.models, values)


def _profits(outcomes: Sequence[Outcome]) -> Floats:
    return np.array([outcome.profit for outcome in outcomes])


def _checked_bound(objective: float, bound: float, run: Run) -> float:
    """A plan can pass its bound by the solver's tolerance. Any more, and the bound was no proof."""
    if run.gap(objective, bound) < -100 * _SOLVER_NOISE:
        warn(f"The solver's bound of {bound:.6g} lies below the plan's {objective:.6g}, so no bound is reported.")
        return math.inf
    return objective if bound < objective else bound
