"""Bids that the user gives: whether the markets' own rules allow them, and what they earn."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import InputError, SolveError, warn
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import ProgramBuilder
from evaopt.model.held_bids import TOLERANCE_KW, GivenBids, refusal
from evaopt.model.market_program import MarketProgram
from evaopt.model.problem import Problem
from evaopt.risk.chance_constraints import ChanceConstraints
from evaopt.risk.objectives import Expectation
from evaopt.scenarios.scenario import Scenario
from evaopt.solver.evaluation import Evaluation, evaluate_decisions
from evaopt.solver.fleet_sampling import plan_for_the_tree
from evaopt.solver.limit_prices import LimitPrices
from evaopt.solver.master_problem import nearest_allowed
from evaopt.solver.nonanticipativity import NodeDecisions, decisions_of
from evaopt.solver.out_of_sample import delivering_first
from evaopt.solver.planning import Plan, grace_seconds, with_prices
from evaopt.solver.power_flow_check import within_feeder
from evaopt.solver.run import start_run
from evaopt.solver.settings import GAP_REACHED, ProgressListener, SolveSettings
from evaopt.study.schema import RiskTable

GIVEN = "given"  # the approach of a plan whose bids the user made

_BROKEN = 1e-6


def with_bids_held(problem: Problem, given: GivenBids, settings: SolveSettings, risk: RiskTable) -> Problem:
    """The problem in which these bids are no longer chosen. Raises an InputError if a rule forbids them."""
    problem = problem.holding(given).replicated()  # every rank checks every scenario's rules
    if _least_decisions(decisions_of(problem)) is None:
        faults = [
            fault
            for scenario, model in zip(problem.tree.scenarios, problem.models, strict=True)
            for fault in _broken_rules(problem, scenario, model.markets)
        ]
        unnamed = "no choice at the gates lets every scenario meet the markets' constraints with these bids."
        raise refusal(given.label, faults or [unnamed])
    if given.are_awards and risk.reliability and not problem.is_huge:
        return _with_firm_awards(problem, settings, risk)
    return problem


def evaluate_bids(
    problem: Problem, settings: SolveSettings, listener: ProgressListener | None, risk: RiskTable
) -> Plan:
    """Dispatch every scenario of a problem that holds all its bids."""
    assert problem.held is not None
    if names := _open_choices(problem):
        warn(
            f"Bids do not settle these decisions at the gates: {', '.join(names)}. Each is chosen once for each node, "
            "for the best expected profit on these scenarios."
        )
    job = partial(_dispatch, settings=settings, listener=listener, risk=risk, may_choose=bool(names))
    plan, check = within_feeder(problem, job, "the dispatch of the given bids")
    # With every bid held, the stochastic plan is this one, so it answers what a limit costs.
    priced = with_prices(replace(plan, approach="stochastic", feeder=check), problem, settings, RiskTable())
    if risk.reliability and priced.limit_prices is not None:
        priced = replace(priced, limit_prices=LimitPrices.unknown("none: chance constraints are not priced"))
    return replace(priced, approach=GIVEN)


def _dispatch(
    problem: Problem, settings: SolveSettings, listener: ProgressListener | None, risk: RiskTable, may_choose: bool
) -> Plan:
    assert problem.held is not None
    label, expectation = problem.held.label, Expectation(problem.tree.probabilities)
    problem, settings = delivering_first(problem, settings, risk)
    with start_run(GIVEN, settings, listener, problem.ranks) as run:
        run.direct_profit = expectation.of(Evaluation(problem.direct).profits)
        try:
            method, decisions, stop_reason = "none", _least_decisions(decisions_of(problem)), None
            if may_choose or decisions is None:
                run.is_large, run.grace_seconds = problem.is_huge, grace_seconds(problem.models)
                method, chosen = plan_for_the_tree(problem, expectation, run)
                decisions, stop_reason = chosen.decisions, chosen.stop_reason
            run.announce("dispatching")
            with nullcontext() if stop_reason == "interrupted" else run.all_or_nothing():
                run.is_large = True
                evaluation = evaluate_decisions(problem, expectation, decisions, run)
        except SolveError as error:
            if "infeasible" not in str(error):
                raise
            raise InputError(f"{label}: a market's constraint forbids these bids. {error}") from error
        status = "interrupted" if any(run.ranks.exchange(run.is_interrupted)) else stop_reason or GAP_REACHED
    outcomes = tuple(replace(each, deduction=0.0) for each in evaluation.outcomes)
    objective = expectation.of(Evaluation(outcomes).profits)
    return Plan(GIVEN, method, status, objective, math.nan, math.nan, run.seconds, outcomes, (), evaluation.estimate)


def _least_decisions(tree: NodeDecisions) -> Floats | None:
    """A row for each scenario: what is held, and the rest as near to 0 as the rules allow. None if they allow none."""
    if not len(tree.lower):
        return np.empty(tree.places.shape)
    values = nearest_allowed(tree, np.clip(0.0, tree.lower, tree.upper), tree.is_integer, is_held=False).values
    return None if values is None else tree.tidy(values)[tree.places]


def _open_choices(problem: Problem) -> list[str]:
    """The markets' own decisions at a gate that bear on cash or on real time."""
    tree, markets = decisions_of(problem), problem.models[0].markets
    is_open = (tree.is_linking & (tree.lower < tree.upper))[tree.places].any(axis=0)
    owners = dict.fromkeys(markets.owner_of(column) for column in markets.decisions.columns[is_open])
    return [f"'{name}' of the market '{market}'" for market, name in owners]


def _broken_rules(problem: Problem, scenario: Scenario, markets: MarketProgram) -> Iterator[str]:
    """Let each constraint among decisions give way at a cost, and name the bids that bear on those that do."""
    assert problem.held is not None
    rules = markets.program.with_rows(markets.rules)
    builder = ProgramBuilder(replace(rules, gain=np.zeros_like(rules.gain)))
    for sign in (1.0, -1.0):
        builder.add_entries(np.arange(rules.row_count), builder.add_columns(rules.row_count, gain=-1.0), sign)
    if (values := LiveProgram(builder.build()).solve().values) is None:
        return
    places = np.full(rules.column_count, None)
    held = problem.held.at(scenario.nodes)
    for product in problem.held.gates:
        for period, columns in enumerate(markets.size_columns(product)):
            for column in columns if (product, period) in held else ():
                places[column] = held[product, period].places
    uses, is_free = abs(rules.matrix), rules.lower < rules.upper
    for row in np.flatnonzero(rules.violation(values[: rules.column_count]) > _BROKEN):
        own = uses[[row]].toarray()[0] > 0
        # Two bids may conflict through a choice that both depend on, such as up or down.
        near = own | ((uses @ (own & is_free) > 0) @ uses > 0)
        named = dict.fromkeys(place for each in places[near] if each for place in each)
        market, name = markets.row_owners[markets.rules[row]]
        broken = f"the constraint '{name}' of the market '{market}'"
        yield f"{', '.join(named)}: this breaks {broken}." if named else f"with no bid, {broken} is broken."


def _with_firm_awards(problem: Problem, settings: SolveSettings, risk: RiskTable) -> Problem:
    """An award cannot be lowered to meet `reliability`, so it has first call on the cars, and later bids give way."""
    assert problem.held is not None and risk.reliability
    chances, tree = ChanceConstraints(problem, risk.reliability), decisions_of(problem)
    awarded = [each for each in chances.each if tree.lower[tree.places[each.scenarios[0], each.decision]] > 0]
    if not awarded:
        return problem
    outcomes = _dispatch(problem, settings, None, risk, may_choose=False).outcomes
    shortfall_kw = chances.shortfall_kw(outcomes)
    is_binding, is_firm, faults = chances.binding(shortfall_kw), np.zeros(chances.shape, dtype=bool), []
    for each in awarded:
        is_firm[each.scenarios[:, None], each.product, each.steps] = each.of(is_binding)
        if (each.of(shortfall_kw) * each.of(is_binding)).max() > TOLERANCE_KW:
            name, share = chances.products[each.product], each.shares @ (each.of(shortfall_kw).max(axis=1) <= _BROKEN)
            period = int(problem.models[0].markets.bids[name].period[each.steps[0]])
            places = problem.held.at(problem.tree.scenarios[each.scenarios[0]].nodes)[name, period].places
            faults.append(
                f"{', '.join(places)}: the fleet holds this award of '{name}' with a probability of {share:.0%}, and "
                f"risk.reliability asks for {risk.reliability:.0%}. Lower that key, or remove it."
            )
    if faults:
        raise refusal(problem.held.label, faults)
    by_name = {
        scenario.name: dict(zip(chances.products, own, strict=True))
        for scenario, own in zip(problem.tree.scenarios, is_firm, strict=True)
    }
    return replace(problem, held=replace(problem.held, is_firm=by_name))
