"""Plans in which each reserve bid is fully held with at least a given probability."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import SolveError
from evaopt.model.outcome import Outcome
from evaopt.model.promises import Promises
from evaopt.solver.extensive import solve_extensive
from evaopt.solver.guiding import plan_for_the_tree
from evaopt.solver.judging import Verdict, dispatch_each
from evaopt.solver.measures import GuardedExpectation, Measure, leaves_ties, tie_floors
from evaopt.solver.nodes import Joined, NodeDecisions, decisions_of
from evaopt.solver.run import Run
from evaopt.solver.search.master import nearest_allowed
from evaopt.solver.subproblems.team import Team, suits_interior

_BRANCHING_COLUMNS = 8_000  # up to here, HiGHS chooses who is excused
_BRANCHING_NODES = 2_000
_SEARCH_SEVERITY = 2.0  # a mild fine keeps the cuts well scaled
_TRIMMING_SEVERITY = 100.0
# Shares of a bid, tried in turn: a shortfall too small to give up a lot for, and a margin on bids of any size.
_LEEWAY = ((1e-4, 0.0), (1e-7, 1e-6), (0.0, 1e-3))


def plan_reliably(promises: Promises, measure: Measure, run: Run) -> tuple[str, Verdict]:
    """A plan that ignores the promises gives a bound, and shows which scenarios are best excused from each."""
    promises = replace(promises, problem=promises.capped())
    method, verdict = plan_for_the_tree(promises.problem, measure, run)
    shortfall_kw = promises.shortfall_kw(verdict.outcomes)
    if promises.are_kept(shortfall_kw):
        return method, verdict
    run.announce("holding every promise")
    is_binding, found = promises.binding(shortfall_kw), verdict
    if not run.stop_reason():
        _, found = plan_for_the_tree(promises.fined(is_binding, _SEARCH_SEVERITY), measure, run.aside())
    verdict = Verdict(keep_promises(promises, found.decisions, is_binding, run), verdict.bound)
    is_small = decisions_of(promises.problem).column_count <= _BRANCHING_COLUMNS
    if is_small and run.gap(measure.of(verdict.profits), verdict.bound) > run.accuracy and not run.stop_reason():
        verdict = _by_branching(promises, verdict, measure, run)
    objective, limit = measure.of(verdict.profits), run.stop_reason() or "reliability heuristic"
    run.record("holding every promise", objective, verdict.bound)
    is_reached = run.gap(objective, verdict.bound) <= run.target_gap + 1e-6
    return method, verdict if is_reached else replace(verdict, limit=limit)


def keep_promises(promises: Promises, decisions: Floats, is_binding: Bools, run: Run) -> Sequence[Outcome]:
    """Lower each bid to what its binding scenarios can hold, and dispatch them so that they do.

    A car that holds less is no worse off, so what could be held before can still be held.
    """
    fined, firm = promises.fined(is_binding, _TRIMMING_SEVERITY), promises.firm(is_binding)
    missing_kw = promises.shortfall_kw(dispatch_each(fined.models, decisions, run)[0]) * is_binding
    tree, team = decisions_of(firm), Team(firm.models, run, interior=suits_interior(firm.models, run))
    wished = np.zeros(len(tree.lower))
    wished[tree.places] = decisions
    for trace, margin in _LEEWAY:
        upper = tree.upper.copy()
        for each in promises.each:
            place = tree.places[each.scenarios[0], each.decision]
            held = max(wished[place] - each.of(missing_kw).max() / each.unit_kw, 0.0)
            upper[place] = np.floor(held * (1 + trace)) if tree.is_integer[place] else held * (1 - margin)
        lowered = replace(tree, upper=upper)
        values = nearest_allowed(lowered, np.minimum(wished, upper), tree.is_integer, is_held=False).values
        if values is not None and all(own is not None for own in team.dispatch(lowered.tidy(values)[tree.places])):
            return team.outcomes(lowered.tidy(values)[tree.places])
    raise SolveError(
        "No bids were found that meet [risk] reliability. A market may demand more reserve than the cars can hold."
    )


def _by_branching(promises: Promises, known: Verdict, measure: Measure, run: Run) -> Verdict:
    solved = run.ranks.from_first(partial(_branch, promises, measure, run.alone()))
    if solved is None:
        return known
    decisions, is_binding, bound = solved
    found = Verdict(keep_promises(promises, decisions, is_binding, run))
    is_worse = run.gap(measure.of(found.profits), measure.of(known.profits)) > 1e-7
    return Verdict((known if is_worse else found).outcomes, min(known.bound, bound))


def _branch(promises: Promises, measure: Measure, run: Run) -> tuple[Floats, Bools, float] | None:
    """Each scenario's decisions, where each bid binds, and a bound. None if HiGHS was stopped with no plan."""
    tree, excuses = decisions_of(promises.problem), np.full(promises.shape, -1)
    solve = partial(
        solve_extensive,
        tree,
        run=run,
        node_limit=None if run.is_yardstick else _BRANCHING_NODES,
        extend=partial(_add_excuses, promises, tree, excuses),
    )
    found = solve(measure)
    if found.decisions is None or found.values is None:
        return None
    bound = found.bound
    if leaves_ties(measure, tree.has_curves) and not found.limit:
        floor = tie_floors(measure, found.values[tree.profit_columns]) - 1e-9 * run.money_scale(found.objective)
        tied = solve(GuardedExpectation(tree.probabilities, floor), start=found.decisions)
        found = found if tied.decisions is None else tied
    assert found.decisions is not None and found.values is not None
    return found.decisions[tree.places], found.values[excuses] < 0.5, bound


def _add_excuses(promises: Promises, tree: NodeDecisions, excuses: Ints, joined: Joined) -> None:
    """shortfall ≤ largest bid · excused   and   Σ share · excused ≤ 1 − reliability. `excuses` gets their columns."""
    builder = joined.builder
    pairs = zip(joined.columns, tree.models, strict=True)
    shortfalls = np.array([columns[promises.shortfall_columns(model.markets)] for columns, model in pairs])
    for each in promises.each:
        excused = builder.add_columns(len(each.scenarios), upper=each.shares <= promises.spare_share, is_integer=True)
        excuses[each.scenarios[:, None], each.product, each.steps] = excused[:, None]
        builder.add_entries(builder.add_rows(1, upper=promises.spare_share), excused, each.shares)
        rows = builder.add_rows(len(excused) * len(each.steps), upper=0.0).reshape(len(excused), -1)
        builder.add_entries(rows, each.of(shortfalls), 1.0)
        largest_kw = each.unit_kw * tree.upper[tree.places[each.scenarios[0], each.decision]]
        builder.add_entries(rows, excused[:, None], -largest_kw)
