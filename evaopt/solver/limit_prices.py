"""What one more kW of the site limit or of a feeder's limit is worth, once the bids have adapted to it.

A dispatch's duals cannot say: with the bids held, room for a larger bid is worth nothing. So these are the duals of the
extensive form, with the plan's integers held.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.fleet.site import is_overloaded
from evaopt.milp.highs import LiveProgram
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.model.scenario_model import ScenarioModel
from evaopt.risk.objectives import Measure
from evaopt.solver.fleet_sampling import first_sample_size
from evaopt.solver.nonanticipativity import NodeDecisions, share_decisions
from evaopt.solver.reserve_prices import EXACT_PRICE_COLUMNS
from evaopt.solver.run import Run

SITE_LIMIT = "site limit"
_NEAR = 0.1  # of a limit; a plan within the gap may stop short of one that binds at the optimum
_NUDGE = 1e-5  # of a limit: past HiGHS's tolerance, and short of the next kink
_SMALLEST_NUDGED_KW = 10.0
_MOST_HIGHS_COLUMNS = 100_000
_INTERIOR_GAP = 1e-6

_SLACK = "exact: no limit binds"
_EXACT = "exact: the total is the right-hand derivative"
_DUAL = "the interior-point method's dual: at a kink between the worth of one kW less and of one more"
_SHORT = "none: a limit keeps energy from the drivers, and no price of that energy is known. See site_limited_energy"


@dataclass(frozen=True, eq=False)
class LimitPrices:
    per_kw: dict[str, Floats]  # by step, for the site limit and each of the feeder's; one that is absent is worth 0
    note: str  # what the figures are, or why there are none
    is_known: bool = True

    @classmethod
    def unknown(cls, reason: str) -> "LimitPrices":
        return cls({}, reason, is_known=False)


@dataclass(frozen=True, eq=False)
class _Limit:
    """Its rows in one scenario's programme, and the step of each."""

    rows: Ints
    steps: Ints


def price_limits(
    problem: Problem, outcomes: Sequence[Outcome], measure: Measure, nodes: Sequence[Mapping[str, str]], run: Run
) -> LimitPrices:
    """Scenarios with the same `nodes` share their decisions. Nothing is solved unless a limit nearly binds."""
    return run.ranks.from_first(lambda: _price_limits(problem, outcomes, measure, nodes, run.alone()))


def _price_limits(
    problem: Problem, outcomes: Sequence[Outcome], measure: Measure, nodes: Sequence[Mapping[str, str]], run: Run
) -> LimitPrices:
    limits = [_limits_of(model, problem) for model in problem.models]
    near = {
        name
        for model, outcome, own in zip(problem.models, outcomes, limits, strict=True)
        for name, limit in own.items()
        if _is_near(model.markets, limit.rows, outcome.market_values)
    }
    if not near:
        return LimitPrices({}, _SLACK)
    size = first_sample_size(problem)
    if not problem.is_huge and sum(model.size for model in problem.models) <= EXACT_PRICE_COLUMNS:
        size = None
    models = problem.models if size is None else problem.sampled_models(0, size)
    if any(model.is_short_of_energy for model in models):
        return LimitPrices.unknown(_SHORT)
    held = [_with_integers_held(model, outcome) for model, outcome in zip(models, outcomes, strict=True)]
    decisions = share_decisions(held, problem.tree.probabilities, nodes)
    by_name = {name: [own[name] for own in limits] for name in sorted(near)}
    prices = _from_extensive_form(decisions, measure, by_name, problem.tree.horizon.step_count, run)
    if prices.is_known and size is not None:
        prices = replace(prices, note=f"estimated from {size} cars in each scenario; for those, {prices.note}")
    if prices.is_known and problem.held is not None:
        prices = replace(prices, note=f"{prices.note}. The given bids are held")
    if prices.is_known and decisions.has_integers:
        prices = replace(prices, note=f"{prices.note}. Lots and other integers are held")
    return prices


def _limits_of(model: ScenarioModel, problem: Problem) -> dict[str, _Limit]:
    markets, feeder = model.markets, problem.tree.feeder
    names, limits = np.array(["" if market else name for market, name in markets.row_owners]), {}
    if len(rows := np.flatnonzero(np.isin(names, ["import_limit", "export_limit"]))):
        # Where the other load passes the limit by itself, one more kW gives the cars nothing.
        helps = ~is_overloaded(problem.fleet, model.series, len(rows) // 2).ravel()
        limits[SITE_LIMIT] = _Limit(rows[helps], np.tile(np.arange(len(rows) // 2), 2)[helps])
    if feeder is not None and feeder.hyperplanes:
        # A hyperplane has a row for each call of the reserves that could be its worst.
        draws, gives = (feeder.rows.weights > 0).any(axis=1), (feeder.rows.weights < 0).any(axis=1)
        calls = np.where(draws & gives & bool(markets.holdings), 3, draws | gives)
        rows, steps = np.flatnonzero(names == "feeder"), np.repeat(feeder.rows.step, calls)
        owners = np.array(feeder.feeder.limit_names)[np.repeat(feeder.rows.limit, calls)]
        limits |= {name: _Limit(rows[owners == name], steps[owners == name]) for name in set(owners.tolist())}
    return limits


def _is_near(markets: MarketProgram, rows: Ints, values: Floats) -> bool:
    program = markets.program
    used_kw = program.matrix[rows] @ values[: program.column_count]
    lower, upper = program.row_lower[rows], program.row_upper[rows]
    room_kw = np.minimum(upper - used_kw, used_kw - lower)
    return bool((room_kw <= _NEAR * np.maximum(np.minimum(upper, -lower), 1.0)).any())


def _with_integers_held(model: ScenarioModel, outcome: Outcome) -> ScenarioModel:
    program = model.markets.program
    if not program.is_integer.any():
        return model
    held = program.holding(program.is_integer, np.round(outcome.market_values))
    return model.with_markets(replace(model.markets, program=held))


def _from_extensive_form(
    decisions: NodeDecisions, measure: Measure, limits: Mapping[str, Sequence[_Limit]], step_count: int, run: Run
) -> LimitPrices:
    def places(name: str, rows: Sequence[Ints]) -> Ints:
        return np.concatenate([own[limit.rows] for own, limit in zip(rows, limits[name], strict=True)])

    def by_step(name: str, duals: Floats) -> Floats:
        steps = np.concatenate([limit.steps for limit in limits[name]])
        return np.bincount(steps, np.abs(duals), step_count).astype(float)

    stopped = LimitPrices.unknown("none: the solve for them failed or was stopped")
    if decisions.column_count > EXACT_PRICE_COLUMNS and all(model.has_chains for model in decisions.models):
        if (found := _interior_duals(decisions, measure, run)) is None:
            return stopped
        duals, rows = found
        return LimitPrices({name: by_step(name, duals[places(name, rows)]) for name in limits}, _DUAL)
    if decisions.column_count > _MOST_HIGHS_COLUMNS:
        return LimitPrices.unknown("none: the extensive form is too large for HiGHS")

    joined = decisions.join([model.program for model in decisions.models])
    measure.maximise_in(joined.builder, joined.profits)
    program, per_kw = joined.builder.build(), {}
    live = LiveProgram(program, relax=True)
    live.stop_when(lambda _: run.must_stop())
    for name in limits:  # a hair wider, a limit is off its kink, and its duals add up to the right-hand derivative
        own = places(name, joined.rows)
        lower, upper = program.row_lower[own], program.row_upper[own]
        nudge_kw = _NUDGE * max(float(np.minimum(upper, -lower).max()), _SMALLEST_NUDGED_KW)
        live.set_row_bounds(own, lower - nudge_kw, upper + nudge_kw)
        if (nudged := live.solve().row_duals) is None:
            return stopped
        per_kw[name] = by_step(name, nudged[own])
        live.set_row_bounds(own, lower, upper)
    return LimitPrices(per_kw, _EXACT)


def _interior_duals(decisions: NodeDecisions, measure: Measure, run: Run) -> tuple[Floats, list[Ints]] | None:
    """The duals, and for each scenario the place among them of each of its markets' rows."""
    from evaopt.solver.interior.fleet_block import FleetBlock  # Numba is slow to import
    from evaopt.solver.interior.joint import solve_whole_tree

    markets = [model.markets for model in decisions.models]
    kept = [np.setdiff1d(np.arange(own.program.row_count), own.rules) for own in markets]
    programs = [own.program.with_rows(rows) for own, rows in zip(markets, kept, strict=True)]
    whole = solve_whole_tree(decisions, programs, list(map(FleetBlock, decisions.models)), measure, _INTERIOR_GAP, run)
    places = [np.full(own.program.row_count, -1) for own in markets]
    for own, rows, joined_rows in zip(places, kept, whole.joined.rows, strict=True):
        own[rows] = joined_rows[:-1]
    return (whole.solution.prices, places) if whole.is_usable else None
