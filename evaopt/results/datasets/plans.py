"""From plans on one scenario tree to the result dataset."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from evaopt.arrays import Floats
from evaopt.errors import warn
from evaopt.markets.market import AnyMarket
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.results.datasets.bid_curves import curve_values
from evaopt.results.datasets.estimates import dispatch_inputs, label_estimates, margins
from evaopt.results.datasets.feeder_figures import feeder_values
from evaopt.results.datasets.group_shares import group_cost, group_power_kw, groups_of
from evaopt.results.datasets.packing import Codebook
from evaopt.results.datasets.reports import with_reports
from evaopt.results.datasets.shadow_prices import reserve_price_values, site_price_values
from evaopt.results.variables import described
from evaopt.risk.measures import cvar
from evaopt.scenarios.reduction import scenario_distances
from evaopt.scenarios.scenario import ScenarioTree
from evaopt.solver.planning import Plan
from evaopt.solver.settings import DISTRIBUTIONALLY_ROBUST
from evaopt.study.schema import RiskTable

Values = dict[str, ArrayLike]

ROUNDING_KW = 1e-6
ROUNDING_KWH = 1e-3
ROUNDING_SHARE = 5e-4  # of the energy charged; the interior-point method leaves a trace in every car


def build_dataset(
    tree: ScenarioTree,
    markets: Sequence[AnyMarket],
    plans: Sequence[Plan],
    currency: str,
    problem: Problem | None = None,
    alpha: float = RiskTable().alpha,
) -> xr.Dataset:
    """The variables of a comparison, with `approach` as a dimension.

    The `problem` gives direct charging, and what stands in for the schedules of an estimate.
    """
    tail = partial(cvar, probabilities=tree.probabilities, alpha=alpha)
    values = {
        **_scenarios(tree),
        **_distances(tree, plans),
        **_series(tree, markets),
        **_cash(plans, tail),
        "cvar_alpha": alpha,
        **(_direct(problem.direct, tail) if problem else {}),
        **_positions(tree, plans),
        **_fleet(plans),
        **_groups(tree, plans),
        **_search(plans),
        **margins(plans),
        **feeder_values(plans),
        **(
            site_price_values(plans, tree.horizon.step_count)
            if problem and problem.fleet.site_limit_kw is not None
            else {}
        ),
    }
    if problem is not None and problem.is_huge:
        cars = dispatch_inputs(problem, plans, currency)
    else:
        cars = described(_schedules(tree, plans), currency)
    result = with_reports(described(values, currency).assign(cars.variables).assign_attrs(cars.attrs), plans, currency)
    label_estimates(result, plans)
    _warn_of_waste(result, tree.horizon.step_hours)
    return result


def _scenarios(tree: ScenarioTree) -> Values:
    values: Values = {
        "scenario": _text(scenario.name for scenario in tree.scenarios),
        "time": tree.horizon.times.tz_localize(None).as_unit("ns"),
        "probability": tree.probabilities,
        "gate_name": _text(tree.gates),
        "node": [_text(scenario.nodes[gate] for gate in tree.gates) for scenario in tree.scenarios],
    }
    for name in ("price_day", "charging_day", "pattern"):
        if any(name in scenario.origin for scenario in tree.scenarios):
            values[name] = _text(scenario.origin.get(name, "") for scenario in tree.scenarios)
    return values


def _distances(tree: ScenarioTree, plans: Sequence[Plan]) -> Values:
    if not any(plan.approach.partition(":")[0] == DISTRIBUTIONALLY_ROBUST for plan in plans):
        return {}
    return {
        "other_scenario": _text(each.name for each in tree.scenarios),
        "scenario_distance": scenario_distances(tree.scenarios, tree.horizon),
    }


def _series(tree: ScenarioTree, markets: Sequence[AnyMarket]) -> Values:
    units = {series.name: series.units for market in markets for series in market.series()}
    names = sorted({name for scenario in tree.scenarios for name in scenario.series})
    steps = tree.horizon.step_count
    return {
        "series": _text(names),
        "series_units": _text(units.get(name, "") for name in names),
        "input": [_stack(scenario.series, names, steps, absent=np.nan) for scenario in tree.scenarios],
    }


def _cash(plans: Sequence[Plan], tail: Callable[[Floats], float]) -> Values:
    terms = list(dict.fromkeys(term for outcome in _outcomes(plans) for term in outcome.cash))
    cash = _each(plans, lambda outcome: [outcome.cash.get(term, 0.0) for term in terms])
    profit = cash.sum(axis=-1)
    return {"term": _text(terms), "cash": cash, "profit": profit, "cvar": [tail(own) for own in profit]}


def _direct(outcomes: Sequence[Outcome], tail: Callable[[Floats], float]) -> Values:
    profit, unserved_kwh = np.array([(outcome.profit, outcome.unserved_kwh) for outcome in outcomes], dtype=float).T
    return {"direct_profit": profit, "direct_cvar": tail(profit), "direct_unserved_energy": unserved_kwh}


def _positions(tree: ScenarioTree, plans: Sequence[Plan]) -> Values:
    products = {name: product for outcome in _outcomes(plans) for name, product in outcome.products.items()}
    names, steps = list(products), tree.horizon.step_count
    is_reserve = np.array([product.is_reserve for product in products.values()], dtype=bool)
    position_kw = _each(plans, lambda outcome: _stack(outcome.position_kw, names, steps))
    shortfall_kw = _each(plans, lambda outcome: _stack(outcome.shortfall_kw, names, steps))

    closings = (name for each in products.values() for name in each.closings or [each.gate] * steps)
    expected_bid_kw = position_kw[:, :, is_reserve].sum(axis=(2, 3)) @ tree.probabilities
    expected_shortfall_kw = shortfall_kw.sum(axis=(2, 3)) @ tree.probabilities
    return {
        "product": _text(names),
        "gate": _text(product.gate for product in products.values()),
        "position_minutes": np.array([product.minutes for product in products.values()], dtype=np.int64),
        "is_reserve": is_reserve,
        "position_period": np.array([each.periods for each in products.values()], dtype=np.int64).reshape(-1, steps),
        "position_gate": _text(closings).reshape(-1, steps),
        "position": position_kw,
        **curve_values(plans, names, steps),
        "shortfall": shortfall_kw,
        **reserve_price_values(plans, names, tree.probabilities, steps),
        "delivered_share": 1 - expected_shortfall_kw / np.where(expected_bid_kw > ROUNDING_KW, expected_bid_kw, np.nan),
    }


def _fleet(plans: Sequence[Plan]) -> Values:
    def imbalance_kw(outcome: Outcome) -> Floats:
        report = outcome.reports.get("imbalance")
        return report.values if report else np.zeros_like(outcome.baseline_kw)

    return {
        "charge": _each(plans, lambda outcome: outcome.charge_kw),
        "discharge": _each(plans, lambda outcome: outcome.discharge_kw),
        "baseline": _each(plans, lambda outcome: outcome.baseline_kw),
        "imbalance": _each(plans, imbalance_kw),
        "unserved_energy": _each(plans, lambda outcome: outcome.unserved_kwh),
        "site_limited_energy": _each(plans, lambda outcome: outcome.site_limited_kwh),
        "extra_energy": _each(plans, lambda outcome: outcome.extra_kwh),
        "simultaneous_energy": _each(plans, lambda outcome: outcome.simultaneous_kwh),
    }


def _search(plans: Sequence[Plan]) -> Values:
    longest = max(len(plan.history) for plan in plans)
    history = np.full((len(plans), longest, 3), np.nan)
    for place, plan in enumerate(plans):
        for iteration, progress in enumerate(plan.history):
            history[place, iteration] = progress.objective, progress.bound, progress.gap
    return {
        "approach": _text(plan.approach for plan in plans),
        "status": _text(plan.status for plan in plans),
        "method": _text(plan.method for plan in plans),
        "objective": [float(plan.objective) for plan in plans],
        "bound": [float(plan.bound) for plan in plans],
        "gap": [float(plan.gap) for plan in plans],
        "iteration": np.arange(longest),
        "search_objective": history[..., 0],
        "search_bound": history[..., 1],
        "search_gap": history[..., 2],
    }


def _schedules(tree: ScenarioTree, plans: Sequence[Plan]) -> Values:
    """Scenarios have different cars, so their schedules are laid end to end along `row`."""
    schedules = [outcome.schedule for outcome in plans[0].outcomes]
    ids = Codebook()
    id_codes = [ids.codes(np.array(schedule.session_ids, dtype=object))[schedule.session] for schedule in schedules]
    row_counts = np.array([len(schedule.step) for schedule in schedules], dtype=np.int64)
    steps = np.concatenate([schedule.step for schedule in schedules])
    return {
        "vehicle_id": ids.known.to_numpy().astype(str),
        "schedule_first_row": np.cumsum(row_counts) - row_counts,
        "schedule_row_count": row_counts,
        "schedule_vehicle": np.concatenate(id_codes),
        "schedule_time": tree.horizon.times.tz_localize(None).as_unit("ns")[steps],
        "schedule_charge": [np.concatenate([one.schedule.charge_kw for one in plan.outcomes]) for plan in plans],
        "schedule_discharge": [np.concatenate([one.schedule.discharge_kw for one in plan.outcomes]) for plan in plans],
    }


def _groups(tree: ScenarioTree, plans: Sequence[Plan]) -> Values:
    if not any(outcome.groups for outcome in _outcomes(plans)):
        return {}
    names = list(dict.fromkeys(name for outcome in _outcomes(plans) for name in groups_of(outcome)))
    hours = tree.horizon.step_hours
    power_kw = _each(plans, lambda outcome: group_power_kw(outcome, names))
    return {
        "group": _text(names),
        "group_power": power_kw,
        "group_energy": hours * power_kw.sum(axis=-1),
        "group_cost": _each(plans, lambda outcome: group_cost(outcome, names, hours)),
    }


def _warn_of_waste(result: xr.Dataset, step_hours: float) -> None:
    rounding_kwh = ROUNDING_KWH + ROUNDING_SHARE * step_hours * result["charge"].values.sum(axis=-1)
    for approach, wasted_kwh, least_kwh in zip(
        result["approach"].values, result["simultaneous_energy"].values, rounding_kwh, strict=True
    ):
        if count := np.count_nonzero(wasted_kwh > least_kwh):
            warn(
                f"In {count} of {len(wasted_kwh)} scenarios of the {approach} plan, cars charge and discharge within "
                f"one step (up to {wasted_kwh.max():.3f} kWh). See simultaneous_energy; a higher wear_cost curbs it."
            )


def _outcomes(plans: Sequence[Plan]) -> Iterable[Outcome]:
    return (outcome for plan in plans for outcome in plan.outcomes)


def _each(plans: Sequence[Plan], pick: Callable[[Outcome], ArrayLike]) -> Floats:
    """What `pick` takes from an outcome, by approach and scenario."""
    return np.array([[pick(outcome) for outcome in plan.outcomes] for plan in plans], dtype=np.float64)


def _stack(rows: Mapping[str, Floats], names: Sequence[str], steps: int, absent: float = 0.0) -> Floats:
    stacked = np.full((len(names), steps), absent)
    for place, name in enumerate(names):
        stacked[place] = rows.get(name, absent)
    return stacked


def _text(labels: Iterable[str]) -> NDArray[np.str_]:
    return np.array(list(labels), dtype=str)
