"""Which method suits a tree, and running it.

HiGHS solves a small extensive form whole. Any other search opens with progressive hedging or the interior-point
method, goes on with Benders cuts, and ends by rounding and branching.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from evaopt.arrays import Floats
from evaopt.errors import SolveError
from evaopt.milp.deadline import AbandonedError, abandon_if_due
from evaopt.milp.program import INF
from evaopt.model.lot_cuts import with_lot_cuts
from evaopt.risk.objectives import GuardedExpectation, Measure, count_rows, leaves_ties
from evaopt.solver import gap_shares
from evaopt.solver.benders import Candidate, Search, Step, trust_region_steps
from evaopt.solver.extensive_form import Found, solve_extensive, tie_breaker
from evaopt.solver.last_resort import salvage
from evaopt.solver.leading import Leader
from evaopt.solver.master_problem import MasterProblem
from evaopt.solver.nonanticipativity import Joined, NodeDecisions
from evaopt.solver.polishing import balance
from evaopt.solver.progressive_hedging import hedge
from evaopt.solver.rounding import branch, refit, round_off, solve_integer_master, solve_relaxed
from evaopt.solver.run import Run
from evaopt.solver.scenario_solvers import ScenarioSolvers, count_links, search_from_first, suits_interior
from evaopt.solver.settings import COLD_HEDGING, STALLED

_MOST_LINKS = 1_200  # the interior-point method's work grows with their cube
_ROUNDED_ANSWER = 100  # times the usual leeway in a tie, as some solvers write only eight digits
_TIE_PENALTIES = (10.0, 1000.0)
_TIE_STEPS = 20  # in a large study, where steps are dear and the last ones gain little
_FIRST_PLAN_SHARE = 0.75  # of a time limit; if HiGHS has no plan by then, hedging gets the rest
_SPARE_STEPS = 3  # that a large study takes past the gap that was asked for, to make room for breaking ties


Opening = Callable[[Search, Measure], None]  # leaves cuts in the search, and a plan if it can


@dataclass(frozen=True, eq=False)
class Solved:
    method: str
    decisions: Floats
    bound: float
    stop_reason: str | None  # what cut the search short, if anything
    solvers: ScenarioSolvers
    slopes: Floats | None = None  # for each scenario, the multipliers that give the Lagrangian bound


def solve_tree(
    decisions: NodeDecisions, measure: Measure, method: str, run: Run, *, must_finish: bool = False
) -> Solved:
    """`must_finish` is for a lone scenario, the least that can be solved. On a sample, the result always has slopes."""
    many_cars = suits_interior(decisions.models, run)
    if run.ranks.size > 1 and not isinstance(run.ranks, Leader):

        def search(led: Run) -> dict[str, Any]:
            own = led.alone() if method == "ef" else led  # one programme cannot be shared out
            return vars(solve_tree(decisions, measure, method, own)) | {"solvers": None}

        shared = ScenarioSolvers(decisions.models, run, interior=many_cars)
        return replace(Solved(**search_from_first(shared, run, search)), solvers=shared)
    has_few_links = count_links(decisions.models[0]) <= _MOST_LINKS
    can_join = run.is_large and run.settings.solver is None and (many_cars or (not must_finish and has_few_links))
    can_join = can_join and _may_join(decisions, measure, method, run)
    if method == "auto":
        method = "ef" if can_join or (run.ranks.size == 1 and not run.is_large) else "ph"
    # Rounding solves each scenario many times, which for few cars is quickest from the simplex method's last basis.
    solvers = ScenarioSolvers(decisions.models, run, interior=many_cars or (can_join and not decisions.has_integers))
    solved = None
    if can_join:
        solved = _by_search(method, _open_jointly, decisions, solvers, measure, run)
    elif method == "ef" and not run.is_on_sample:
        solved = _as_one_programme(decisions, solvers, measure, run, must_finish)
    # Stopped early, HiGHS may have nothing to show. Hedging has a plan and a bound after one pass.
    solved = solved or _by_search("ph", hedge, decisions, solvers, measure, run)
    if run.is_on_sample:
        return solved
    run.announce_latest("dispatching")
    with run.hurrying():
        dispatched = solvers.dispatch(solved.decisions[decisions.places])
        if (balanced := run.ranks.from_first(lambda: _balance_in_time(decisions, dispatched, run))) is None:
            return solved
        solvers.dispatch(balanced[decisions.places])
    return replace(solved, decisions=balanced)


def _may_join(decisions: NodeDecisions, measure: Measure, method: str, run: Run) -> bool:
    """Whether the interior-point method may take the whole tree. The measure's rows make a dense block too."""
    has_few_rows = count_rows(measure) <= max(_MOST_LINKS, 2 * len(decisions.models))
    is_allowed = method != COLD_HEDGING and run.ranks.size == 1
    return is_allowed and has_few_rows and all(model.has_chains for model in decisions.models)


def _balance_in_time(decisions: NodeDecisions, dispatched: Sequence[Floats | None], run: Run) -> Floats | None:
    with suppress(AbandonedError), run.abandoning():
        abandon_if_due()
        return balance(decisions, dispatched)
    return None


def _as_one_programme(
    decisions: NodeDecisions, solvers: ScenarioSolvers, measure: Measure, run: Run, must_finish: bool
) -> Solved | None:
    run.announce("solving the extensive form")
    found = _solve_whole(decisions, measure, run, must_finish=must_finish)
    if found.decisions is None or (math.isinf(found.bound) and run.settings.solver is None):
        return None
    solved = Solved("ef", found.decisions, found.bound, found.stop_reason, solvers)
    with run.hurrying():
        profits = decisions.profits(solvers.dispatch(found.decisions[decisions.places]))
    objective = measure.of(profits)
    run.record("extensive form", objective, found.bound)
    if not leaves_ties(measure, decisions.has_own_decisions) or found.stop_reason not in (None, STALLED):
        return solved
    run.announce_latest("breaking ties")
    leeway = 1 if run.settings.solver is None else _ROUNDED_ANSWER
    guarded = tie_breaker(decisions, measure, profits, leeway * run.money_scale(objective))
    tied = _solve_whole(decisions, guarded, run, start=found.decisions)
    stop_reason = found.stop_reason if tied.stop_reason in (None, STALLED) else tied.stop_reason
    return replace(
        solved, decisions=found.decisions if tied.decisions is None else tied.decisions, stop_reason=stop_reason
    )


def _solve_whole(
    decisions: NodeDecisions, measure: Measure, run: Run, *, start: Floats | None = None, must_finish: bool = False
) -> Found:
    """HiGHS's schedules are kept, for there may be no time to dispatch its plan."""
    joined: list[Joined] = []
    try:
        with run.abandoning(_FIRST_PLAN_SHARE if start is None else 1.0):
            found = solve_extensive(decisions, measure, run, start=start, must_finish=must_finish, extend=joined.append)
    except AbandonedError:
        return Found(None, INF, run.stop_reason(), -INF, None)
    if run.may_abandon and found.values is not None:
        for model, columns in zip(decisions.models, joined[0].columns, strict=True):
            run.schedules.add(model, found.values[columns])
    return found


def _by_search(
    method: str, opening: Opening, decisions: NodeDecisions, solvers: ScenarioSolvers, measure: Measure, run: Run
) -> Solved:
    has_ties = leaves_ties(measure, decisions.has_own_decisions)
    search = Search(decisions, solvers, measure, run, run.target_gap * (gap_shares.WORST_CASE if has_ties else 1))
    run.announce("hedging" if opening is hedge else "solving the extensive form")
    slopes, is_alone = None, run.ranks.size == 1
    try:
        # A sample's plan has yet to be evaluated on other cars, which is not worth doing for a last resort.
        with run.abandoning(only_if=lambda: is_alone and (search.plans or not run.is_on_sample)):
            plan = find_plan(search, opening)
            slopes = search.proving_slopes(plan)
            if has_ties and not search.stop_reason():
                plan = break_tie(search, plan, None if opening is hedge else opening)
    except AbandonedError:
        plan = salvage(search, has_ties) or find_plan(search, opening)
        slopes = search.proving_slopes(plan) if slopes is None and run.is_on_sample else slopes
    stop_reason = search.stop_reason() if has_ties or search.gap > run.target_gap else None
    return Solved(method, plan.decisions, search.bound, stop_reason, solvers, slopes)


def _open_jointly(search: Search, measure: Measure) -> None:
    from evaopt.solver.interior.joint import solve_jointly  # Numba is slow to import

    run, decisions = search.run, search.decisions
    search.tighten()
    solvers = search.evaluators
    if not solvers.is_interior:
        change = None if solvers is search.solvers else with_lot_cuts
        solvers = ScenarioSolvers(decisions.models, run, interior=True, change=change)
    subproblems: list[Any] = solvers.subproblems
    joint = solve_jointly(decisions, subproblems, measure, gap_shares.JOINT * min(search.target_gap, run.accuracy), run)
    if joint is None:
        if not search.plans:
            hedge(search, measure)
        return
    search.pool.add(joint.cuts)
    if run.is_on_sample and not decisions.has_integers:
        search.assume(joint.decisions, joint.market_values)
    elif decisions.has_integers and not decisions.has_real_time_integers:
        # The relaxed optimum only steers the rounding, so its profits need no solve of their own.
        slopes, profits = search.pool.slopes[-1], decisions.profits(joint.market_values)
        search.candidates.append(Candidate(joint.decisions, profits, slopes, joint.market_values))
        search.dispatch(search.repair(joint.decisions), slopes)
    else:
        search.propose(joint.decisions)
    search.tighten_bound()
    search.record("extensive form")


def find_plan(search: Search, opening: Opening) -> Candidate:
    opening(search, search.measure)
    while not search.plans and not search.stop_reason():
        solve_integer_master(search, search.measure)  # each failure adds feasibility cuts that exclude it
        search.record("finding a plan")
    if not search.plans:
        raise SolveError("Hedging found no bids that every scenario can follow. Try --method ef.")
    if not search.is_over():
        spare_steps = _SPARE_STEPS
        for stage, bound in _improve(search, search.measure):
            search.bound = min(search.bound, bound)
            search.record(stage)
            spare_steps -= search.run.is_large and search.gap <= search.run.target_gap
            if search.is_over() or not spare_steps:
                break
    return search.best(search.measure, search.plans)


def break_tie(search: Search, plan: Candidate, opening: Opening | None) -> Candidate:
    """Among plans whose worst outcomes are as good as this one's, to within the gap, seek the best expected profit."""
    run, worst, probabilities = search.run, search.measure.of(plan.profits), search.decisions.probabilities
    allowed_gap = max(run.target_gap, search.gap)

    def best_tied() -> Candidate:
        tied = [each for each in search.plans if run.gap(search.measure.of(each.profits), search.bound) <= allowed_gap]
        return max([plan, *tied], key=lambda each: float(probabilities @ each.profits))

    if opening is not None:  # it solves the whole tree at once, so no search need follow
        leeway = gap_shares.TIE_LEEWAY * run.accuracy * run.money_scale(worst)
        opening(search, GuardedExpectation(probabilities, search.measure, worst - leeway))
        return best_tied()
    for penalty in _TIE_PENALTIES:
        measure, bound = GuardedExpectation(probabilities, search.measure, worst, penalty), INF
        for _, found in islice(_improve(search, measure), _TIE_STEPS if run.is_large else None):
            bound = min(bound, found)
            run.record("breaking ties", search.measure.of(best_tied().profits), search.bound)
            if run.gap(float(probabilities @ best_tied().profits), bound) <= run.target_gap or search.stop_reason():
                return best_tied()
            if run.gap(measure.of(search.best(measure, search.plans).profits), bound) <= search.target_gap / 2:
                break  # the penalty is too mild to keep the worst profit up
        else:
            break
    return best_tied()


def _improve(search: Search, measure: Measure) -> Iterator[Step]:
    """Step towards the measure's optimum, for as long as anything helps."""
    run, decisions = search.run, search.decisions
    has_integers = decisions.has_integers
    has_only_lots = has_integers and not decisions.has_real_time_integers
    # With many cars a cut costs half as much as solving the whole tree, which gains far more.
    is_joint = has_only_lots and search.solvers.is_interior and _may_join(decisions, measure, run.settings.method, run)
    if has_only_lots and not is_joint:
        yield from (Step("rounding", INF) for _ in refit(search, measure, search.best(measure, search.plans)))
    relaxed, start = MasterProblem(search.pool, measure), search.best(measure, search.candidates)
    if search.tighten() and not (is_joint and solve_relaxed(search, measure)):
        search.evaluate(start.decisions)
    best = start = search.best(measure, search.candidates)
    yield Step("cuts", relaxed.solve().bound)
    for best in () if is_joint else trust_region_steps(search, measure, start):
        bound = relaxed.solve().bound
        yield Step("cuts", bound)
        if has_integers and run.gap(measure.of(best.profits), bound) <= search.target_gap / 2:
            break
    if has_integers:
        for _ in round_off(search, measure, best, jointly=is_joint):
            yield Step("rounding", relaxed.solve().bound)
        yield from branch(search, measure)
