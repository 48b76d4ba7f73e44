"""Solving under chance constraints: greedy scenario discarding with a penalty, then the big-M MILP if it is small."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import SolveError
from evaopt.model.outcome import Outcome
from evaopt.risk.chance_constraints import ChanceConstraints
from evaopt.risk.objectives import Measure, leaves_ties
from evaopt.solver.evaluation import Evaluation, dispatch_each
from evaopt.solver.extensive_form import BRANCHING_COLUMNS, BRANCHING_NODES, solve_extensive, tie_breaker
from evaopt.solver.fleet_sampling import plan_for_the_tree
from evaopt.solver.master_problem import nearest_allowed
from evaopt.solver.nonanticipativity import Joined, NodeDecisions, decisions_of
from evaopt.solver.run import Run
from evaopt.solver.scenario_solvers import ScenarioSolvers, suits_interior

_SEARCH_SEVERITY = 2.0  # a mild fine keeps the cuts well scaled
_RELAXED_SHARE, _FINED_SHARE = 0.4, 0.7  # of the time that is left
# Shares of a bid, tried in turn: a shortfall too small to give up a lot for, and a margin on bids of any size.
_LEEWAY = ((1e-4, 0.0), (1e-7, 1e-6), (0.0, 1e-3))


def plan_reliably(chances: ChanceConstraints, measure: Measure, run: Run) -> tuple[str, Evaluation]:
    """Relaxing the chance constraints gives a bound, and shows which scenarios are best allowed to violate each."""
    chances = replace(chances, problem=chances.capped())
    method, evaluation = plan_for_the_tree(chances.problem, measure, run.taking(_RELAXED_SHARE))
    shortfall_kw = chances.shortfall_kw(evaluation.outcomes)
    if chances.are_met(shortfall_kw):
        return method, evaluation
    run.announce("meeting the chance constraints")
    is_binding, found = chances.binding(shortfall_kw), evaluation
    if not run.stop_reason():
        _, found = plan_for_the_tree(
            chances.fined(is_binding, _SEARCH_SEVERITY), measure, run.aside().taking(_FINED_SHARE)
        )
    evaluation = Evaluation(enforce_chances(chances, found.decisions, is_binding, run), evaluation.bound)
    is_small = decisions_of(chances.problem).column_count <= BRANCHING_COLUMNS
    if is_small and run.gap(measure.of(evaluation.profits), evaluation.bound) > run.accuracy and not run.stop_reason():
        evaluation = _by_branching(chances, evaluation, measure, run)
    objective, stop_reason = measure.of(evaluation.profits), run.stop_reason() or "reliability heuristic"
    run.record("meeting the chance constraints", objective, evaluation.bound)
    is_reached = run.gap(objective, evaluation.bound) <= run.target_gap + 1e-6
    return method, evaluation if is_reached else replace(evaluation, stop_reason=stop_reason)


def enforce_chances(chances: ChanceConstraints, decisions: Floats, is_binding: Bools, run: Run) -> Sequence[Outcome]:
    """Lower each bid to what its binding scenarios can hold, and dispatch them so that they do.

    A car that holds less is no worse off, so what could be held before can still be held.
    """
    with run.hurrying():
        return _enforce(chances, decisions, is_binding, run)


def _enforce(chances: ChanceConstraints, decisions: Floats, is_binding: Bools, run: Run) -> Sequence[Outcome]:
    fined, firm = chances.fined(is_binding), chances.firm(is_binding)
    missing_kw = chances.shortfall_kw(dispatch_each(fined.models, decisions, run)[0]) * is_binding
    tree, solvers = decisions_of(firm), ScenarioSolvers(firm.models, run, interior=suits_interior(firm.models, run))
    wished = np.zeros(len(tree.lower))
    wished[tree.places] = decisions
    for trace, margin in _LEEWAY:
        upper = tree.upper.copy()
        for each in chances.each:
            place = tree.places[each.scenarios[0], each.decision]
            held = max(wished[place] - each.of(missing_kw).max() / each.unit_kw, 0.0)
            upper[place] = np.floor(held * (1 + trace)) if tree.is_integer[place] else held * (1 - margin)
        lowered = replace(tree, ceiling=upper)
        values = nearest_allowed(lowered, np.minimum(wished, upper), tree.is_integer, is_held=False).values
        if values is not None and all(own is not None for own in solvers.dispatch(lowered.tidy(values)[tree.places])):
            return solvers.outcomes(lowered.tidy(values)[tree.places])
    raise SolveError(
        "No bids were found that meet [risk] reliability. A market may demand more reserve than the cars can hold."
    )


def _by_branching(chances: ChanceConstraints, known: Evaluation, measure: Measure, run: Run) -> Evaluation:
    solved = run.ranks.from_first(partial(_branch, chances, measure, run.alone()))
    if solved is None:
        return known
    decisions, is_binding, bound = solved
    found = Evaluation(enforce_chances(chances, decisions, is_binding, run))
    is_worse = run.gap(measure.of(found.profits), measure.of(known.profits)) > 1e-7
    return Evaluation((known if is_worse else found).outcomes, min(known.bound, bound))


def _branch(chances: ChanceConstraints, measure: Measure, run: Run) -> tuple[Floats, Bools, float] | None:
    """Each scenario's decisions, where each bid binds, and a bound. None if HiGHS was stopped with no plan."""
    tree, violations = decisions_of(chances.problem), np.full(chances.shape, -1)
    solve = partial(
        solve_extensive,
        tree,
        run=run,
        node_limit=None if run.is_exact else BRANCHING_NODES,
        extend=partial(_add_violations, chances, tree, violations),
    )
    found = solve(measure)
    if found.decisions is None or found.values is None:
        return None
    bound = found.bound
    if leaves_ties(measure, tree.has_own_decisions) and not found.stop_reason:
        guarded = tie_breaker(tree, measure, found.values[tree.profit_columns], run.money_scale(found.objective))
        tied = solve(guarded, start=found.decisions)
        found = found if tied.decisions is None else tied
    assert found.decisions is not None and found.values is not None
    return found.decisions[tree.places], found.values[violations] < 0.5, bound


def _add_violations(chances: ChanceConstraints, tree: NodeDecisions, violations: Ints, joined: Joined) -> None:
    """Big-M rows, with binaries z put in `violations`:  shortfall ≤ largest bid · z,  Σ share · z ≤ 1 − reliability"""
    builder = joined.builder
    pairs = zip(joined.columns, tree.models, strict=True)
    shortfalls = np.array([columns[chances.shortfall_columns(model.markets)] for columns, model in pairs])
    for each in chances.each:
        is_violated = builder.add_columns(
            len(each.scenarios), upper=each.shares <= chances.spare_share, is_integer=True
        )
        violations[each.scenarios[:, None], each.product, each.steps] = is_violated[:, None]
        builder.add_entries(builder.add_rows(1, upper=chances.spare_share), is_violated, each.shares)
        rows = builder.add_rows(len(is_violated) * len(each.steps), upper=0.0).reshape(len(is_violated), -1)
        builder.add_entries(rows, each.of(shortfalls), 1.0)
        largest_kw = each.unit_kw * tree.upper[tree.places[each.scenarios[0], each.decision]]
        builder.add_entries(rows, is_violated[:, None], -largest_kw)
