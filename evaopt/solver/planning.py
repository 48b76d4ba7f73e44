"""From a problem to a plan: choose positions as the approach says, then dispatch every scenario with them fixed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import InputError, warn
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.model.scenario_model import ScenarioModel
from evaopt.risk.chance_constraints import ChanceConstraints, with_firm_real_time_offers
from evaopt.risk.choosing import configure_measure
from evaopt.risk.objectives import CompiledMeasure, Expectation, Measure
from evaopt.risk.price_budget import under_stress
from evaopt.solver.evaluation import Estimate, Evaluation, evaluate_decisions
from evaopt.solver.fleet_sampling import first_sample_size, plan_for_the_tree
from evaopt.solver.foresight import best_profits, plan_with_foresight, solve_alone
from evaopt.solver.limit_prices import LimitPrices, price_limits
from evaopt.solver.power_flow_check import FeederCheck, with_costs, within_feeder
from evaopt.solver.reliability import enforce_chances, plan_reliably
from evaopt.solver.reserve_prices import ReservePrices, price_reserves
from evaopt.solver.run import GRACE_SECONDS, Run, start_run
from evaopt.solver.scenario_solvers import has_many_cars
from evaopt.solver.settings import (
    APPROACHES,
    DIRECT,
    GAP_REACHED,
    PERFECT_INFORMATION,
    STALLED,
    UNMANAGED,
    Progress,
    ProgressListener,
    SolveSettings,
    read_approach,
)
from evaopt.solver.unmanaged import plan_unmanaged
from evaopt.study.schema import RiskTable
from evaopt.study.size_limits import EXACT_CARS

_LARGE_COLUMNS = 30_000
_SLOW_COLUMNS = 15_000  # with fewer, a first plan and its dispatch take a second or so, and are always finished
# Shares of the time that is left, for searches that other work follows.
_FORESIGHT_SHARE, _MEAN_SHARE, _FEEDER_ROUND_SHARE = 0.4, 0.4, 0.5
_EXACT_PATIENCE = 3  # with integers or few cars, `ef` keeps to HiGHS this much longer, as it is exact
_RELATIVE_SCALE = 0.05  # a gain or a regret can be small beside the bill, so the search goes on past the stated gap
_SOLVER_NOISE = 1e-6  # of the gap's denominator


@dataclass(frozen=True, eq=False)
class Plan:
    approach: str
    method: str  # the one that ran: "ph", "ef", or "none" for direct charging
    status: str  # "gap reached", or what stopped the search: "time limit", "iteration limit", "stalled" and so on
    objective: float
    bound: float  # NaN where the approach has none
    gap: float  # likewise
    seconds: float
    outcomes: tuple[Outcome, ...]  # in the order of the tree's scenarios
    history: tuple[Progress, ...]  # one entry for each iteration of the search
    estimate: Estimate | None = None  # None if the figures are those of all the real cars
    feeder: FeederCheck | None = None
    reserve_prices: ReservePrices | None = None  # these two are None until `with_prices`
    limit_prices: LimitPrices | None = None
    direct_scenarios: int = 0  # in how many the cars charge directly, for want of time


def make_plan(
    problem: Problem,
    name: str,
    settings: SolveSettings,
    on_progress: ProgressListener | None = None,
    risk: RiskTable | None = None,
) -> Plan:
    """The plan of the approach `name`, such as "cvar:0.8", dispatched in every scenario and held within the feeder."""
    whole = Run(name, settings)  # the time limit is for all of a feeder's rounds together

    def job(limited: Problem) -> Plan:
        share = 1.0 if problem.tree.feeder is None else _FEEDER_ROUND_SHARE
        return _plan_once(limited, name, settings, on_progress, risk, spent_seconds=whole.seconds, share=share)

    plan, check = within_feeder(problem, job, f"the {name} plan")
    if plan.direct_scenarios:
        warn(
            f"The {name} plan was stopped before it had dispatched {plan.direct_scenarios} of its {len(plan.outcomes)} "
            "scenarios, so their cars charge as under direct and hold no reserve. Its profit can be earned, but is far "
            "below what the approach can do. Allow more time."
        )
    return replace(plan, seconds=whole.seconds, feeder=check)


def with_prices(plan: Plan, problem: Problem, settings: SolveSettings, risk: RiskTable) -> Plan:
    """With the figures that only a result needs, and a backtest's day does not."""
    if plan.status == "interrupted":
        return plan
    planned = problem
    if plan.feeder is not None and plan.feeder.connection is not problem.tree.feeder:
        planned = problem.behind(plan.feeder.connection)
    with start_run(plan.approach, settings, None, problem.ranks, plan.seconds) as run:
        run.grace_seconds = grace_seconds(problem.models)
        plan = replace(
            plan,
            reserve_prices=price_reserves(planned, plan.outcomes, run),
            limit_prices=_limit_prices(plan, planned, risk, run),
        )
        if any(run.ranks.exchange(run.is_interrupted)):
            return replace(plan, status="interrupted")
    return price_feeder(plan, planned, settings, risk, run.seconds)


def _limit_prices(plan: Plan, problem: Problem, risk: RiskTable, run: Run) -> LimitPrices | None:
    """Only a plan that is the optimum of the tree's own programme has the duals of that programme."""
    if problem.fleet.site_limit_kw is None and plan.feeder is None:
        return None
    if not len(plan.outcomes[0].market_values):
        return LimitPrices.unknown("none: direct charging optimises nothing")
    if plan.status == "time limit":
        return LimitPrices.unknown("none: the time was up")
    if plan.approach == "expected-value" or any(outcome.deduction for outcome in plan.outcomes):
        return LimitPrices.unknown(f"none: the {plan.approach} plan maximises no measure of the scenarios' profits")
    nodes = [each.nodes for each in problem.tree.scenarios]
    if plan.approach == PERFECT_INFORMATION:
        nodes = [dict.fromkeys(each.nodes, each.name) for each in problem.tree.scenarios]
    elif risk.reliability:
        return LimitPrices.unknown("none: chance constraints are not priced")
    measure = measure_for(problem, plan.approach, risk, run)
    if run.stop_reason():
        return LimitPrices.unknown("none: the time was up")
    prices = price_limits(problem, plan.outcomes, measure, nodes, run)
    if prices.per_kw and isinstance(measure, CompiledMeasure) and risk.relative_to in (DIRECT, PERFECT_INFORMATION):
        return replace(prices, note=f"{prices.note}. The profits of {risk.relative_to} are held")
    return prices


def price_feeder(
    plan: Plan, problem: Problem, settings: SolveSettings, risk: RiskTable, spent_seconds: float = 0.0
) -> Plan:
    """With what the feeder costs, which takes one more plan that ignores it.

    Both are measured against the same profits. A regret would otherwise hide the cost, as foresight pays it too.
    """
    if plan.feeder is None or plan.status == "interrupted":
        return plan
    may_cost = plan.feeder.connection.hyperplanes and problem.models[0].markets.program.is_integer.any()
    if not (plan.feeder.binding_hours or may_cost):
        return replace(plan, feeder=replace(plan.feeder, cost=0.0))
    if plan.status == "time limit":  # the difference would be that of two unfinished searches
        return plan
    lifted = problem.behind(plan.feeder.connection.lifted())
    free = _plan_once(lifted, plan.approach, settings, None, risk, problem, spent_seconds)
    if free.status == "time limit":
        return plan
    if free.status == "interrupted":
        return replace(plan, status=free.status)
    return replace(plan, feeder=with_costs(plan.feeder, free.objective - plan.objective, problem, free.outcomes))


def _plan_once(
    problem: Problem,
    name: str,
    settings: SolveSettings,
    on_progress: ProgressListener | None,
    risk: RiskTable | None,
    measured_in: Problem | None = None,
    spent_seconds: float = 0.0,
    share: float = 1.0,
) -> Plan:
    approach, own_risk = read_approach(name)
    risk = (risk or RiskTable()).model_copy(update=own_risk)
    if name == "robust-budget" and not risk.budget:
        warn("risk.budget is 0, so the robust-budget plan is the stochastic plan. Set it, or ask for robust-budget:4.")
    with start_run(name, settings, on_progress, problem.ranks, spent_seconds) as run:
        run.announce("building")
        measure = measure_for(measured_in or problem, name, risk, run)
        run = run.taking(share)
        direct_profit, is_linear = run.direct_profit, not problem.models[0].markets.program.is_integer.any()
        if risk.relative_to and is_linear and isinstance(measure, CompiledMeasure):
            run.direct_profit *= _RELATIVE_SCALE
        if approach == DIRECT:
            method, evaluation = "none", Evaluation(problem.direct)
        elif approach == UNMANAGED:
            method, evaluation = plan_unmanaged(problem, run)
        elif approach == PERFECT_INFORMATION:
            method, evaluation = "ef", plan_with_foresight(problem, run)
        elif approach == "expected-value":
            # Flat, or chance constraints would lower each size by itself.
            problem = with_firm_real_time_offers(problem.flat) if risk.reliability else problem
            method, evaluation = "ef", _plan_for_the_mean(problem, measure, _chance_constraints(problem, risk), run)
        else:
            budget_hours = risk.budget if approach == "robust-budget" else 0.0
            method, evaluation = _plan_at_risk(
                problem.flat if budget_hours else problem, measure, budget_hours, risk, run
            )
        is_interrupted = any(run.ranks.exchange(run.is_interrupted))
        hurried, directly = zip(
            *run.ranks.exchange((run.schedules.has_stood_in, len(run.schedules.charged_directly))), strict=True
        )

    objective, run.direct_profit = measure.of(evaluation.profits), direct_profit
    bound = _checked_bound(objective, evaluation.bound, run)
    gap = run.gap(objective, bound)
    status = "interrupted" if is_interrupted else evaluation.stop_reason
    status = status or ("time limit" if any(hurried) and not gap <= run.target_gap else None)
    status = status or (STALLED if gap > run.target_gap + _SOLVER_NOISE else GAP_REACHED)
    outcomes, history = (
        tuple(evaluation.outcomes),
        tuple(replace(each, gap=run.gap(each.objective, each.bound)) for each in run.history),
    )
    plan = Plan(name, method, status, objective, bound, gap, run.seconds, outcomes, history, evaluation.estimate)
    return replace(plan, direct_scenarios=sum(directly))


def measure_for(problem: Problem, name: str, risk: RiskTable, run: Run | None = None) -> CompiledMeasure | Expectation:
    """What the approach `name` maximises. It also tells the run how large the problem is, in money and in columns."""
    run = run or Run(name, SolveSettings("ef"), ranks=problem.ranks)
    approach, own_risk = read_approach(name)
    expectation, direct_profits = Expectation(problem.tree.probabilities), Evaluation(problem.direct).profits
    run.direct_profit, run.is_large = expectation.of(direct_profits), _is_large(problem.models, run)
    run.grace_seconds = grace_seconds(problem.models)
    written = configure_measure(approach, risk.model_copy(update=own_risk), problem.tree, APPROACHES)
    if written is None:
        return expectation
    if risk.relative_to == PERFECT_INFORMATION:
        return CompiledMeasure(written, best_profits(problem, run.taking(_FORESIGHT_SHARE)))
    return CompiledMeasure(written, direct_profits if risk.relative_to == DIRECT else 0.0)


def grace_seconds(models: Sequence[ScenarioModel]) -> float:
    """How long solves may go on once the time is up. A small study's are brief, unless its dispatch has to branch."""
    if sum(model.size for model in models) > _SLOW_COLUMNS:
        return 0.0
    return GRACE_SECONDS if any(model.source.has_real_time_integers for model in models) else math.inf


def _is_large(models: Sequence[ScenarioModel], run: Run) -> bool:
    """Whether the interior-point method repays its loading: on this plan alone, or over many like it."""
    is_linear = not models[0].markets.program.is_integer.any()
    is_quick = is_linear and has_many_cars(models, is_repeated=run.settings.is_repeated)
    patience = _EXACT_PATIENCE if run.is_exact and not is_quick else 1
    if sum(model.size for model in models) > patience * _LARGE_COLUMNS:
        return True
    return run.settings.is_repeated and is_quick and all(model.has_chains for model in models)


def _chance_constraints(problem: Problem, risk: RiskTable) -> ChanceConstraints | None:
    if not (risk.reliability and ChanceConstraints(problem, risk.reliability).products):
        return None
    if problem.is_huge:
        raise InputError(
            f"risk.reliability needs all cars in one programme, which past {EXACT_CARS:,} cars × scenarios is too "
            "large. Remove it, or use fewer scenarios, or fewer cars with a larger fleet.scale."
        )
    return ChanceConstraints(problem, risk.reliability)


def _plan_at_risk(
    problem: Problem, measure: Measure, budget_hours: float, risk: RiskTable, run: Run
) -> tuple[str, Evaluation]:
    problem = with_firm_real_time_offers(problem) if risk.reliability else problem
    stressed = problem
    if budget_hours:
        plain = [model.markets for model in problem.replicated().models]
        stressed = problem.with_markets(under_stress(plain, problem.tree, budget_hours))
    chances = _chance_constraints(stressed, risk)
    method, evaluation = plan_reliably(chances, measure, run) if chances else plan_for_the_tree(stressed, measure, run)
    is_plain = stressed.models[0].markets.decisions.columns < problem.models[0].markets.column_count
    return method, replace(
        evaluation, outcomes=[replace(each, decisions=each.decisions[is_plain]) for each in evaluation.outcomes]
    )


def _plan_for_the_mean(problem: Problem, measure: Measure, chances: ChanceConstraints | None, run: Run) -> Evaluation:
    run.announce("solving the mean scenario")
    size = first_sample_size(problem)
    models = problem.models if size is None else problem.sampled_models(0, size)
    own = [models[s].load() for s in run.ranks.own(len(models))]
    fleets = run.ranks.collect([sessions.table.assign(count=sessions.count) for sessions in own])

    def solve(most: Mapping[int, float]) -> tuple[Floats, str | None]:
        mean = problem.mean_model(fleets)
        upper = mean.markets.program.upper.copy()
        upper[mean.markets.decisions.columns[list(most)]] = list(most.values())
        markets = replace(mean.markets, program=replace(mean.markets.program, upper=upper))
        solved = solve_alone(mean.with_markets(markets), run.alone().limited_to(_MEAN_SHARE))
        run.schedules.charged_directly.discard(mean.name)
        return np.tile(solved.decisions, (len(models), 1)), solved.stop_reason

    decisions, stop_reason = run.ranks.from_first(lambda: solve({}))
    run.announce("dispatching")
    with run.hurrying():
        evaluation = replace(evaluate_decisions(problem, measure, decisions, run), stop_reason=stop_reason)
    if chances is None:
        return evaluation
    # The energy was bought to suit bids that must now be lowered, so it is bought again.
    is_binding = chances.binding(chances.shortfall_kw(evaluation.outcomes))
    lowered = Evaluation(enforce_chances(chances, decisions, is_binding, run)).decisions.min(axis=0)
    again, stop_reason = run.ranks.from_first(
        lambda: solve({each.decision: lowered[each.decision] for each in chances.each})
    )
    return Evaluation(enforce_chances(chances, again, is_binding, run), stop_reason=stop_reason)


def _checked_bound(objective: float, bound: float, run: Run) -> float:
    """A plan can pass its bound by the solver's tolerance. Any more, and the bound was no proof."""
    if run.gap(objective, bound) < -100 * _SOLVER_NOISE:
        warn(f"The solver's bound of {bound:.6g} lies below the plan's {objective:.6g}, so no bound is reported.")
        return math.inf
    return objective if bound < objective else bound
