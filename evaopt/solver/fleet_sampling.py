"""Fleet sampling: a sample average approximation over a large fleet's cars, whose plan is evaluated on other cars."""

from dataclasses import replace

import numpy as np

from evaopt.errors import InputError
from evaopt.model.problem import Problem
from evaopt.risk.objectives import Measure
from evaopt.solver import gap_shares
from evaopt.solver.evaluation import Evaluation, evaluate_decisions, is_one_of_many, spare_cars
from evaopt.solver.methods import solve_tree
from evaopt.solver.nonanticipativity import decisions_of
from evaopt.solver.run import Run
from evaopt.study.size_limits import EXACT_CARS

_SEARCHED_CARS = 6_000  # in all scenarios together
_SMALLEST_SAMPLE = 150
_LEAST_SAVING = 3  # a sample is worth the trouble if the fleet is this many times as large
_GROWTH = 4
_MARGIN_FOR_A_PROOF = 2  # times the smallest sample, where a miss would cost a second proof on every car


def first_sample_size(problem: Problem) -> int | None:
    """None if the fleet is small enough to be searched whole."""
    size = min(max(_SEARCHED_CARS // len(problem.models), _SMALLEST_SAMPLE), spare_cars(problem))
    return size if problem.is_huge or _is_worth_it(problem, size) else None


def plan_for_the_tree(problem: Problem, measure: Measure, run: Run) -> tuple[str, Evaluation]:
    """Also say which method ran. A sample that leaves too large a gap is followed by a larger one."""
    if run.settings.solver is not None and problem.is_huge:
        raise InputError(
            f"--solver takes every car, and the study has more than {EXACT_CARS:,} cars × scenarios. Leave it out, or "
            "use fewer scenarios, or fewer cars with a larger fleet.scale."
        )
    method, real = run.settings.method, decisions_of(problem)
    size = first_sample_size(problem) if method != "ef" or problem.is_huge else None
    if size is not None and problem.is_huge and not is_one_of_many(problem, run):
        size = min(max(size, _MARGIN_FOR_A_PROOF * _SMALLEST_SAMPLE), spare_cars(problem))
    best: tuple[str, Evaluation] | None = None
    while size is not None:
        aside = replace(
            run, settings=replace(run.settings, gap=gap_shares.SAMPLE * run.settings.gap), history=[], is_on_sample=True
        )
        sampled = solve_tree(replace(real, models=problem.sampled_models(0, size)), measure, method, aside)
        run.announce("evaluating the plan on other cars")
        evaluation = evaluate_decisions(problem, measure, sampled.decisions[real.places], run, sampled.slopes)
        best = _better(measure, best, sampled.method, evaluation)
        objective, bound = measure.of(best[1].profits), best[1].bound
        run.record("sampling", objective, bound)
        if run.gap(objective, bound) <= run.target_gap:
            return best
        # Where integers kept the sample's own gap open, more cars would not close it.
        left_open = run.ranks.exchange(aside.history[-1:])[0][0].gap - aside.target_gap if real.has_integers else 0.0
        larger = min(_GROWTH * size, spare_cars(problem))
        can_grow = larger >= 2 * size and _is_worth_it(problem, larger)
        stop_reason = run.stop_reason() or sampled.stop_reason
        if stop_reason or run.gap(objective, bound) <= run.target_gap + left_open:
            return best[0], replace(best[1], stop_reason=stop_reason)
        if problem.is_huge and not can_grow:
            return best[0], replace(best[1], stop_reason="sample limit")
        size = larger if can_grow else None
    solved = solve_tree(real, measure, method, run)
    evaluation = Evaluation(solved.solvers.outcomes(solved.decisions[real.places]), solved.bound)
    method, evaluation = _better(measure, best, solved.method, evaluation)
    is_reached = run.gap(measure.of(evaluation.profits), evaluation.bound) <= run.target_gap
    return method, replace(evaluation, stop_reason=None if best and is_reached else solved.stop_reason)


def _better(
    measure: Measure, best: tuple[str, Evaluation] | None, method: str, new: Evaluation
) -> tuple[str, Evaluation]:
    """The better plan, with the lower bound. Picking among estimates would pick luck, so there the newer holds.

    A proof is never given up for an estimate.
    """
    if best is None or best[1].estimate is not None:
        return method, new
    if new.estimate is not None:
        return best
    method, evaluation = max((method, new), best, key=lambda each: measure.of(each[1].profits))
    return method, replace(evaluation, bound=min(new.bound, best[1].bound))


def _is_worth_it(problem: Problem, size: int) -> bool:
    return bool(np.mean([model.car_count for model in problem.models]) >= _LEAST_SAVING * size > 0)
