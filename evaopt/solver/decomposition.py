"""The method `ph` from start to end: hedge, finish with cuts, and settle the integers."""

import os
from collections.abc import Callable, Iterator
from itertools import islice

from evaopt.errors import SolveError
from evaopt.model.program import INF
from evaopt.solver.climbing import climb
from evaopt.solver.hedging import hedge
from evaopt.solver.master import Master
from evaopt.solver.measures import GuardedExpectation, Measure
from evaopt.solver.search import Search, Trial
from evaopt.solver.subproblem import failure

_MASTER_NODES = int(os.environ.get("NODES", 200))
_STEPS_AFTER_ROUNDING = int(os.environ.get("STEPS", 4))
_STALL_ROUNDS = int(os.environ.get("STALL", 10))
_STALL_SHRINKAGE = 0.9  # a search has stalled if that many rounds leave more than this share of its gap
_TIE_PENALTIES = (10.0, 1000.0)


def find_plan(search: Search) -> Trial:
    hedge(search)
    while not search.plans and not search.stop_reason():
        _try_best_guess(search, search.measure)  # each failure adds limits that exclude it
        search.record("finding a plan")
    if not search.plans:
        raise SolveError("Hedging found no bids that every scenario can follow. Try --method ef.")
    if not search.is_over():
        for bound in _improve(search, search.measure, lambda: search.gap):
            search.bound = min(search.bound, bound)
            search.record("cuts")
            if search.is_over():
                break
    return search.best(search.measure, search.plans)


def break_tie(search: Search, plan: Trial) -> Trial:
    """Among plans whose worst profit is as good as this one's, to within the gap, seek the best expected profit."""
    run, worst, probabilities = search.run, search.measure.of(plan.profits), search.decisions.probabilities
    allowed_gap = max(run.target_gap, search.gap)

    def best_tied() -> Trial:
        tied = [each for each in search.plans if run.gap(search.measure.of(each.profits), search.bound) <= allowed_gap]
        return max([plan, *tied], key=lambda each: float(probabilities @ each.profits))

    for penalty in _TIE_PENALTIES:
        measure, bound = GuardedExpectation(probabilities, worst, penalty), INF

        def gap() -> float:
            return run.gap(float(probabilities @ best_tied().profits), bound)  # noqa: B023

        for found in _improve(search, measure, gap):
            bound = min(bound, found)
            run.record("breaking ties", search.measure.of(best_tied().profits), search.bound)
            if gap() <= run.target_gap or search.stop_reason():
                return best_tied()
            if run.gap(measure.of(search.best(measure, search.plans).profits), bound) <= search.target_gap / 2:
                break  # the penalty is too mild to keep the worst profit up
        else:
            break
    return best_tied()


def _improve(search: Search, measure: Measure, gap: Callable[[], float]) -> Iterator[float]:
    """Step towards the measure's optimum, and yield a bound on it after each step."""
    run, has_integers = search.run, search.decisions.is_integer.any()
    relaxed = Master(search.pool, measure)
    yield relaxed.solve().bound
    best = search.best(measure, search.trials)
    for best in climb(search, measure, best, hold_integers=False):  # noqa: B020
        bound = relaxed.solve().bound
        yield bound
        if has_integers and run.gap(measure.of(best.profits), bound) <= search.target_gap / 2:
            break
    if not has_integers:
        return

    gaps = []
    search.evaluate(search.repair(best.decisions))
    while not search.stop_reason():
        start = search.best(measure, search.plans)
        for _ in islice(climb(search, measure, start, hold_integers=True), _STEPS_AFTER_ROUNDING):
            yield relaxed.solve().bound
        yield _try_best_guess(search, measure)
        gaps.append(gap())
        if len(gaps) > _STALL_ROUNDS and gaps[-1] > _STALL_SHRINKAGE * gaps[-1 - _STALL_ROUNDS]:
            return


def _try_best_guess(search: Search, measure: Measure) -> float:
    """Evaluate the whole-lot decisions that the cuts rate highest. Return the bound that their search proved."""
    run = search.run
    tolerance = search.target_gap / 4 * run.money_scale(search.objective)
    master = Master(
        search.pool, measure, relax=False, mip_rel_gap=0.0, mip_abs_gap=tolerance, mip_max_nodes=_MASTER_NODES
    )
    if search.plans:
        master.live.stop_when(lambda _: run.must_stop())
        master.start_from(search.best(measure, search.plans).decisions)
    solution = master.solve()
    if solution.status == "infeasible":
        raise failure("the scenarios together", solution)
    if solution.values is not None:
        guess = search.decisions.tidy(solution.values)
        trial = search.evaluate(guess)
        if trial.is_feasible and search.decisions.is_integer.any():
            for _ in islice(climb(search, measure, trial, hold_integers=True), _STEPS_AFTER_ROUNDING):
                pass
    return solution.bound
