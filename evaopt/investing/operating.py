"""What given cars, or a given battery, earn in the markets over the picked weeks. No tariff enters here."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import PluginError
from evaopt.investing.year import Day, Year
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.solver.planning import make_plan

UNSERVED = "unserved_energy"
OWN_TERMS = (UNSERVED, "tariff", "upkeep")


@dataclass(frozen=True, eq=False)
class Operation:
    """Arrays have the total of each picked week. Energy is at the meter."""

    cash: Mapping[str, Floats]
    served_kwh: Floats  # what drivers drove on and were given: the tariff is paid on this alone
    unserved_kwh: Floats
    bid_kwh: Mapping[str, Floats]  # each reserve's bids times their hours
    missing_kwh: Floats  # the part of all of those that was not held
    binding_hours: Mapping[str, float]  # in a year, for each limit of the feeder
    largest_excess: float
    voltage_pu: Floats  # the lowest and the highest at each node of the feeder
    statuses: frozenset[str]

    @property
    def profit(self) -> Floats:
        return np.asarray(sum(self.cash.values()))

    def times(self, factor: float) -> "Operation":
        return replace(
            self,
            cash={term: factor * each for term, each in self.cash.items()},
            served_kwh=factor * self.served_kwh,
            unserved_kwh=factor * self.unserved_kwh,
            bid_kwh={product: factor * each for product, each in self.bid_kwh.items()},
            missing_kwh=factor * self.missing_kwh,
        )


def operate(year: Year, approach: str, problem_of: Callable[[Day], Problem]) -> Operation:
    days = year.ranks.share([_operate_day(year, day, problem_of(day), approach) for day in year.own_days])
    binding_hours: Counter[str] = Counter()
    for day in days:
        binding_hours.update(day.binding_hours)
    return Operation(
        cash=_add_up([day.cash for day in days]),
        served_kwh=np.sum([day.served_kwh for day in days], axis=0),
        unserved_kwh=np.sum([day.unserved_kwh for day in days], axis=0),
        bid_kwh=_add_up([day.bid_kwh for day in days]),
        missing_kwh=np.sum([day.missing_kwh for day in days], axis=0),
        binding_hours=dict(binding_hours.most_common()),
        largest_excess=max(day.largest_excess for day in days),
        voltage_pu=_extremes(np.array([day.voltage_pu for day in days])),
        statuses=frozenset().union(*(day.statuses for day in days)),
    )


def _operate_day(year: Year, day: Day, problem: Problem, approach: str) -> Operation:
    plan = make_plan(problem, approach, year.settings, None, year.study.risk)
    if plan.status == "interrupted":
        raise KeyboardInterrupt
    outcomes, hours = plan.outcomes, year.horizon.step_hours
    if taken := [term for term in OWN_TERMS if term in outcomes[0].cash]:
        raise PluginError(f"A market has the cash term '{taken[0]}', which invest needs for itself. Rename it.")
    probabilities = problem.tree.probabilities.reshape(len(day.weeks), -1)

    def by_week(values: Sequence[float]) -> Floats:
        totals = np.zeros(len(year.weeks.weights))
        totals[day.weeks] = np.average(np.reshape(values, probabilities.shape), axis=1, weights=probabilities)
        return totals

    cash = {term: by_week([each.cash[term] for each in outcomes]) for term in outcomes[0].cash}
    # The next day starts with full cars again, so energy that is missing tonight must not have been free.
    prices = [max(year.table.unserved_cost, _cost_per_kwh(each, hours)) for each in problem.direct]
    cash[UNSERVED] = by_week([-price * each.unserved_kwh for price, each in zip(prices, outcomes, strict=True)])
    feeder, days_in_year = plan.feeder, float(year.weeks.weights[day.weeks].sum())
    return Operation(
        cash=cash,
        served_kwh=by_week([_served_kwh(each, problem) for each in outcomes]),
        unserved_kwh=by_week([each.unserved_kwh for each in outcomes]),
        bid_kwh={
            product: by_week([hours * each.position_kw[product].sum() for each in outcomes])
            for product in outcomes[0].shortfall_kw
        },
        missing_kwh=by_week([hours * sum(kw.sum() for kw in each.shortfall_kw.values()) for each in outcomes]),
        binding_hours={name: days_in_year * own for name, own in feeder.binding_hours.items()} if feeder else {},
        largest_excess=feeder.largest_excess if feeder else 0.0,
        voltage_pu=_extremes(feeder.voltage_pu) if feeder else np.empty((2, 0)),
        statuses=frozenset([plan.status]),
    )


def _extremes(voltage_pu: Floats) -> Floats:
    all_but_nodes = tuple(range(voltage_pu.ndim - 1))
    return np.array([voltage_pu.min(axis=all_but_nodes), voltage_pu.max(axis=all_but_nodes)])


def _served_kwh(outcome: Outcome, problem: Problem) -> float:
    """What was charged, less what went back out with its losses, and less what is left over beyond the targets."""
    round_trip = problem.fleet.charge_efficiency * problem.fleet.discharge_efficiency
    kept_kw = outcome.charge_kw.sum() - outcome.discharge_kw.sum() / round_trip
    return float(problem.tree.horizon.step_hours * kept_kw - outcome.extra_kwh)


def _cost_per_kwh(direct: Outcome, step_hours: float) -> float:
    charged_kwh = step_hours * float(direct.charge_kw.sum())
    return -direct.profit / charged_kwh if charged_kwh > 0 else 0.0


def _add_up(tables: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: np.sum([table[name] for table in tables if name in table], axis=0) for name in names}
