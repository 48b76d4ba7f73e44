"""What holding one more MW of a reserve costs, with every bid held: the shadow price of  held + shortfall = bid."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from evaopt.arrays import KW_PER_MW, Floats, Ints
from evaopt.milp.deadline import AbandonedError
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import INF
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.model.scenario_model import ScenarioModel
from evaopt.solver.run import Run

EXACT_PRICE_COLUMNS = 30_000  # in all scenarios together; beyond, a solve for each bid would outlast the search
_NUDGE_KW = 1e-4  # for each car that a session stands for: past HiGHS's tolerance, and short of the next kink
_NO_BID = 0.002  # of the fleet's reach; the interior-point method's dual of a smaller bid is mostly its barrier

_EXACT = "exact: the right-hand derivative"
_DUAL = (
    "the dispatch's dual, as the study is large: approximate, and at a kink between the cost of one MW less and of "
    "one more. NaN where next to nothing is bid, as the dual then has no lower limit"
)


@dataclass(frozen=True, eq=False)
class ReservePrices:
    per_mw_hour: dict[str, Floats]  # for each reserve, by scenario and step
    note: str  # what the figures are, or why there are none


@dataclass(frozen=True, eq=False)
class _Deliveries:
    """The rows  factor · (held + shortfall − bid) = 0,  for each reserve in turn and each step."""

    rows: Ints
    factors: Floats
    missing_cost: Floats  # of a kW that is not held; infinite where a market has further rules for it

    @classmethod
    def of(cls, markets: MarketProgram) -> "_Deliveries":
        program, names = markets.program, np.array([name for _, name in markets.row_owners])
        rows = np.concatenate([np.flatnonzero(names == f"{name}_delivery") for name in markets.shortfall_kw])
        columns = np.concatenate([forms.matrix.indices for forms in markets.shortfall_kw.values()])
        uses = np.bincount(program.matrix.indices, minlength=program.column_count)[columns]
        is_free = (uses == 1) & np.isinf(program.upper[columns])
        return cls(rows, program.matrix[rows, columns], np.where(is_free, -program.gain[columns], INF))


def price_reserves(problem: Problem, outcomes: Sequence[Outcome], run: Run) -> ReservePrices:
    models, names = problem.models, list(problem.models[0].markets.shortfall_kw)
    if not names or not len(outcomes[0].market_values):
        return ReservePrices({}, "none: the plan offers no reserve")
    if not problem.is_huge and sum(model.size for model in models) <= EXACT_PRICE_COLUMNS:
        own = None
        with suppress(AbandonedError), run.abandoning():
            own = run.each(lambda s: _right_hand_costs(models[s], outcomes[s]), run.ranks.own(len(models)))
        if any(run.ranks.exchange(own is None)) or own is None:
            return ReservePrices({}, "none: the time was up")
        costs, note = run.ranks.share(own), _EXACT
    else:
        least_kw = _NO_BID * (problem.reach.in_kw + problem.reach.out_kw)
        places = run.ranks.own(len(models))
        costs = run.ranks.share([_dual_costs(models[s].markets, outcomes[s], least_kw) for s in places])
        note = _DUAL + (". In a huge fleet it is rougher still" if problem.is_huge else "")
    by_reserve = np.reshape(costs, (len(models), len(names), -1)).swapaxes(0, 1)
    return ReservePrices(dict(zip(names, by_reserve * KW_PER_MW / problem.tree.horizon.step_hours, strict=True)), note)


def _right_hand_costs(model: ScenarioModel, outcome: Outcome) -> Floats:
    """Optimal bids sit on kinks, where a dual is not unique. So each row is nudged in turn, from the last basis."""
    markets, program, deliveries = model.markets, model.program, _Deliveries.of(model.markets)
    is_held = program.is_integer.copy()
    for columns in (markets.decisions.columns, *markets.real_time_offers.values()):
        is_held[columns] = True
    values = np.zeros(program.column_count)
    values[: markets.program.column_count] = outcome.market_values[: markets.program.column_count]
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[markets.rules], row_upper[markets.rules] = -INF, INF  # as in the dispatch
    live = LiveProgram(replace(program.holding(is_held, values), row_lower=row_lower, row_upper=row_upper), relax=True)
    duals = live.solve().row_duals
    if duals is None:
        return np.full(len(deliveries.rows), np.nan)

    # One more kW costs no less than any dual says, and no more than going without it.
    costs = np.where(_can_hold(model), -duals[deliveries.rows] * deliveries.factors, deliveries.missing_cost)
    is_open = np.isinf(costs) | (costs < deliveries.missing_cost - 1e-10)
    nudge_kw = _NUDGE_KW * model.distinct.count.max(initial=1.0)
    costs[is_open] = -live.gains_of_shifts(deliveries.rows[is_open], nudge_kw * deliveries.factors[is_open]) / nudge_kw
    return costs + 0.0


def _can_hold(model: ScenarioModel) -> Floats:
    """For each reserve in turn and each step, whether any car that may hold it is plugged in throughout."""
    sessions = model.distinct
    can = {name: np.zeros(sessions.horizon.step_count, dtype=bool) for name in model.markets.shortfall_kw}
    for leg, held in zip(model.markets.holdings, model.car_columns.held, strict=True):
        can[leg.product][sessions.step[held >= 0]] = True
    return np.concatenate(list(can.values()))


def _dual_costs(markets: MarketProgram, outcome: Outcome, least_kw: Floats) -> Floats:
    deliveries = _Deliveries.of(markets)
    if not len(outcome.row_duals):
        return np.full(len(deliveries.rows), np.nan)
    costs = np.minimum(-outcome.row_duals[deliveries.rows] * deliveries.factors, deliveries.missing_cost)
    is_bid = np.concatenate([outcome.position_kw[name] > least_kw for name in markets.shortfall_kw])
    has_no_cars = np.tile(least_kw == 0, len(markets.shortfall_kw)) & np.isfinite(deliveries.missing_cost)
    return np.where(has_no_cars, deliveries.missing_cost, np.where(is_bid, costs, np.nan))
