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
from evaopt.solver.choices import ProgressListener, SolveSettings, check_approach
from evaopt.solver.measures import Expectation, Measure, WorstCase
from evaopt.solver.methods import Solved, solve_tree
from evaopt.solver.nodes import decide_alone, share_decisions
from evaopt.solver.plan import Plan
from evaopt.solver.run import GAP_REACHED, Run, start_run
from evaopt.solver.team import Team, has_many_cars

_LARGE_COLUMNS = 30_000
_SOLVER_NOISE = 1e-6  # of the gap's denominator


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
        run.is_large = sum(model.size for model in problem.models) > _LARGE_COLUMNS
        if approach == "direct":
            answer = _Answer("none", problem.direct)
        elif approach == "expected-value":
            answer = _plan_for_the_mean(problem, run)
        elif approach == "perfect-information":
            answer = _plan_each_scenario(problem, run)
        else:
            answer = _plan_for_the_tree(problem, measure, run)

    answer = replace(answer, outcomes=problem.annotate(answer.outcomes))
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
    solved = _solve_alone(problem.mean_model(), run)
    run.announce("dispatching")
    team = Team(problem.models, run, interior=run.is_large and has_many_cars(problem.models))
    return _Answer(
        solved.method, team.outcomes(np.tile(solved.decisions, (len(problem.models), 1))), limit=solved.limit
    )


def _plan_each_scenario(problem: Problem, run: Run) -> _Answer:
    run.announce("solving each scenario")

    def plan(model: ScenarioModel) -> tuple[Outcome, float, str | None]:
        solved = _solve_alone(model, replace(run, pool=None))
        return solved.team.outcomes(solved.decisions[None])[0], solved.bound, solved.limit

    outcomes, bounds, limits = zip(*run.each(plan, problem.models), strict=True)
    return _Answer("ef", outcomes, float(problem.tree.probabilities @ bounds), next(filter(None, limits), None))


def _solve_alone(model: ScenarioModel, run: Run) -> Solved:
    return solve_tree(decide_alone(model), Expectation(np.ones(1)), "ef", run.aside(), must_finish=True)


def _plan_for_the_tree(problem: Problem, measure: Measure, run: Run) -> _Answer:
    tree = problem.tree
    decisions = share_decisions(problem.models, tree.probabilities, [scenario.nodes for scenario in tree.scenarios])
    solved = solve_tree(decisions, measure, run.settings.method, run)
    return _Answer(solved.method, solved.team.outcomes(solved.decisions[decisions.places]), solved.bound, solved.limit)


def _profits(outcomes: Sequence[Outcome]) -> Floats:
    return np.array([outcome.profit for outcome in outcomes])


def _checked_bound(objective: float, bound: float, run: Run) -> float:
    """A plan can pass its bound by the solver's tolerance. Any more, and the bound was no proof."""
    if run.gap(objective, bound) < -100 * _SOLVER_NOISE:
        warn(f"The solver's bound of {bound:.6g} lies below the plan's {objective:.6g}, so no bound is reported.")
        return math.inf
    return objective if bound < objective else bound
