"""From the linear relaxation to the MILP: rounding and diving for a plan in whole lots, and branching for a bound."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from evaopt.arrays import Bools, Floats
from evaopt.milp.highs import PLAIN_BRANCHING
from evaopt.milp.program import INF
from evaopt.risk.objectives import Measure
from evaopt.solver import gap_shares
from evaopt.solver.benders import Candidate, Search, Step, trust_region_steps
from evaopt.solver.branch_and_cut import BranchingTree
from evaopt.solver.diagnosis import failure
from evaopt.solver.extensive_form import BRANCHING_COLUMNS, BRANCHING_NODES, solve_extensive
from evaopt.solver.master_problem import MasterProblem, nearest_allowed
from evaopt.solver.polishing import refit_positions

_STEPS_AFTER_ROUNDING = 4
_REFITS = 3
_WORTHY_REFIT = 0.1  # of the gap asked for; a refit that gains less is the last
_ROUNDED_SHARE = 0.3  # of the integers that are still open, in each stage
_JOINT_SHARE = 0.6  # likewise where each stage solves the whole tree
_NEARLY_WHOLE = 0.05  # an interior point is never quite whole
_QUICK_BRANCHING = {"mip_rel_gap": 0.0, "mip_max_nodes": 200, **PLAIN_BRANCHING}
_STALL_ROUNDS, _DEAR_STALL_ROUNDS = 10, 2  # the second for many cars, once the gap is narrow
_MASTER_STALL_ROUNDS = 3
_PATIENCE_UNDER_A_LIMIT = 4
_NARROW_GAP = 0.02
_STALL_SHRINKAGE = 0.96  # branching has stalled if that many rounds leave more than this share of the gap
_ERROR_SHRINKAGE = 0.5


def refit(search: Search, measure: Measure, best: Candidate) -> Iterator[Candidate]:
    """Fit the positions to the dispatch and the dispatch to the positions in turn, for as long as that pays."""
    run = search.run
    for _ in range(_REFITS):
        if search.stop_reason():
            return
        fitted = refit_positions(search.decisions, measure, best.decisions, best.market_values)
        if fitted is None or np.allclose(fitted, best.decisions):
            return
        candidate, before = search.evaluate(fitted), measure.of(best.profits)
        if not candidate.is_feasible or measure.of(candidate.profits) <= before:
            return
        yield (best := candidate)
        if run.gap(before, measure.of(best.profits)) < _WORTHY_REFIT * search.target_gap:
            return


def solve_relaxed(search: Search, measure: Measure, held: Floats | None = None) -> Candidate | None:
    """The whole tree by the interior-point method, with the decisions fixed that `held` does not leave NaN.

    The profits are only near enough to steer by. None if the method broke down.
    """
    from evaopt.solver.interior.joint import solve_jointly  # Numba is slow to import

    run, decisions = search.run, replace(search.decisions, held=held)
    subproblems: list[Any] = search.evaluators.subproblems
    joint = solve_jointly(decisions, subproblems, measure, gap_shares.ROUGH_SOLVE * search.target_gap, run)
    if joint is None:
        return None
    search.pool.add(joint.cuts)
    values = joint.decisions if held is None else np.where(np.isnan(held), joint.decisions, held)
    profits, slopes = decisions.profits(joint.market_values), search.pool.slopes[-1]
    search.candidates.append(Candidate(values, profits, slopes, joint.market_values))
    return search.candidates[-1]


def round_off(search: Search, measure: Measure, relaxed: Candidate, *, jointly: bool) -> Iterator[Candidate]:
    """Take the nearest allowed bids, which is enough where lots are small beside the fleet. Then dive.

    After each rounding the other decisions adapt: by cuts, or `jointly` by solving the whole tree again.
    """
    decisions = search.decisions

    def adapt(start: Floats, is_held: Bools) -> Iterator[Candidate]:
        found = solve_relaxed(search, measure, np.where(is_held, start, np.nan)) if jointly else None
        if found is None:
            if not (jointly and search.stop_reason()):
                yield from _polish(search, measure, search.evaluate(start), is_held)
            return
        if is_held[decisions.is_integer].all():
            search.dispatch(search.repair(found.decisions), found.slopes)
        yield found

    yield from adapt(search.repair(relaxed.decisions), decisions.is_integer)
    # Fractional diving: round the integers that are nearest to whole, let the others adapt, and repeat.
    best, is_held, share = relaxed, np.zeros_like(decisions.is_integer), _JOINT_SHARE if jointly else _ROUNDED_SHARE
    while (is_open := decisions.is_integer & ~is_held).any() and not search.stop_reason():
        distance = np.abs(best.decisions - np.round(best.decisions))
        in_doubt = np.sort(distance[is_open & (distance > (_NEARLY_WHOLE if jointly else 1e-6))])
        cutoff = in_doubt[math.ceil(share * len(in_doubt)) - 1] if len(in_doubt) else INF
        is_whole = is_held | (is_open & (distance <= cutoff))
        values = nearest_allowed(decisions, best.decisions, is_whole, is_held).values
        if values is None:
            return
        is_held = is_whole
        for best in adapt(np.where(is_held, decisions.tidy(values), values[: len(is_held)]), is_held):
            yield best


def branch(search: Search, measure: Measure) -> Iterator[Step]:
    """What gap is left comes from the integers. Branch and bound on a small extensive form, else on the master."""
    run, decisions = search.run, search.decisions
    run.announce("branching", search.objective, search.bound)
    if decisions.column_count <= BRANCHING_COLUMNS:
        start = search.best(measure, search.plans).decisions
        solve = partial(solve_extensive, decisions, measure, run.alone(), start=start, node_limit=BRANCHING_NODES)
        found = run.ranks.from_first(solve)
        if found.decisions is not None:
            search.dispatch(found.decisions, search.evaluate(found.decisions).slopes)
        yield Step("branching", found.bound)
        return
    tree, gaps = BranchingTree(search, measure, search.best(measure, search.candidates).decisions), list[float]()
    for whole in tree.grow():
        for _ in [None] if whole is None else _polish(search, measure, whole, decisions.is_integer):
            yield Step("branching on cuts", tree.bound)
        gaps.append(tree.bound - measure.of(search.best(measure, search.plans).profits))
        is_narrow = gaps[-1] <= _NARROW_GAP * run.money_scale(search.objective)
        rounds = _DEAR_STALL_ROUNDS if search.solvers.is_interior and is_narrow else _STALL_ROUNDS
        if not is_narrow and math.isfinite(run.seconds_left):  # the bound falls in fits, and the time was granted
            rounds *= _PATIENCE_UNDER_A_LIMIT
        if gaps[-1] <= 0 or _has_stalled(gaps, rounds):
            if not is_narrow:
                yield from _try_master_optima(search, measure, tree.bound)
            return
    if math.isfinite(tree.bound):
        yield Step("branching on cuts", tree.bound)


def _has_stalled(gaps: Sequence[float], rounds: int, shrinkage: float = _STALL_SHRINKAGE) -> bool:
    return len(gaps) > rounds and min(gaps[-rounds:]) >= shrinkage * min(gaps[:-rounds])


def _try_master_optima(search: Search, measure: Measure, bound: float) -> Iterator[Step]:
    """A best-first tree can stall before it reaches any whole lots. The master problem as a MILP always gives some.

    Its first optima lie where it has no cuts, and are poor. So it also goes on while they earn ever more nearly what it
    promises.
    """
    gaps, errors = list[float](), list[float]()
    while not search.stop_reason():
        gaps.append(bound - measure.of(search.best(measure, search.plans).profits))
        if _has_stalled(gaps, _MASTER_STALL_ROUNDS) and _has_stalled(errors, _MASTER_STALL_ROUNDS, _ERROR_SHRINKAGE):
            return
        guess, found = solve_integer_master(search, measure)
        bound = min(bound, found)
        error = bound - measure.of(guess.profits) if guess is not None and guess.is_feasible else INF
        errors.append(max(error, search.target_gap * search.run.money_scale(search.objective)))
        for _ in [None] if guess is None else _polish(search, measure, guess, search.decisions.is_integer):
            yield Step("branching on cuts", bound)


def solve_integer_master(search: Search, measure: Measure) -> tuple[Candidate | None, float]:
    """Solve the master problem as a MILP, and evaluate its decisions. Also return the bound that it proved."""
    run = search.run
    tolerance = search.target_gap / 4 * run.money_scale(search.objective)
    master = MasterProblem(search.pool, measure, relax=False, mip_abs_gap=tolerance, **_QUICK_BRANCHING)
    if search.plans:
        master.live.stop_when(lambda _: run.must_stop())
        master.start_from(search.best(measure, search.plans).decisions)
    solution = run.ranks.from_first(master.solve)  # a time limit would stop each rank's solve at a different point
    if solution.status == "infeasible":
        raise failure(solution, search.decisions.models)
    guess = None if solution.values is None else search.evaluate(search.decisions.tidy(solution.values))
    if guess is not None:
        search.confirm(guess)
    return guess, solution.bound


def _polish(search: Search, measure: Measure, candidate: Candidate, is_held: Bools) -> Iterator[Candidate]:
    best = candidate
    if candidate.is_feasible:
        for best in chain([candidate], refit(search, measure, candidate)):
            yield best
        fitted = best
        for best in islice(trust_region_steps(search, measure, fitted, is_held), _STEPS_AFTER_ROUNDING):
            yield best
    search.confirm(best)
    yield best
