"""A plan's bids, operated step by step on scenarios, on the same footing as the plan's own dispatch.

The cars, their energy at the horizon's ends and the cash terms are the plan's. Only the foresight is gone: the
controller's futures are the fitted scenarios, and it is never told which day it is in.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from evaopt.arrays import Floats
from evaopt.backtesting.bidding import public_at_start
from evaopt.backtesting.controller import MakeController
from evaopt.backtesting.day_markets import DayMarkets, bid_columns
from evaopt.backtesting.forecast import Forecast, make_forecast
from evaopt.backtesting.scenario_cars import OperatedCars, operated_cars
from evaopt.backtesting.settlement import Account, Metered, owed_price, settle
from evaopt.backtesting.simulator import Simulator
from evaopt.errors import InputError, warn
from evaopt.fleet.sessions import Sessions
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.ranks import Ranks
from evaopt.scenarios.inputs.read import Inputs
from evaopt.study.size_limits import EXACT_CARS

_NOISE_KWH = 1e-5  # for one car: what the solver's tolerance leaves behind


@dataclass(frozen=True)
class OperatedDay:
    profit: float
    unserved_kwh: float
    owed_cash: float  # the part of the profit that pays for what cars got less than under direct charging
    bid_kw: float  # of reserve, summed over products and steps
    shortfall_kw: float

    @classmethod
    def of(cls, settled: Outcome | Account, unserved_kwh: float, owed_cash: float = 0.0) -> Self:
        bid_kw = sum(float(settled.position_kw[name].sum()) for name in settled.shortfall_kw)
        shortfall_kw = sum(float(kw.sum()) for kw in settled.shortfall_kw.values())
        return cls(sum(settled.cash.values()) + owed_cash, unserved_kwh, owed_cash, bid_kw, shortfall_kw)


def require_operable(problem: Problem) -> None:
    if problem.is_huge:
        raise InputError(
            f"--operate steers every car, and the study has more than {EXACT_CARS:,} cars × scenarios. Use fewer "
            "scenarios, or fewer cars with a larger fleet.scale."
        )
    if any(fleet.load().follows_trip.any() for fleet in problem.fleets):
        warn(
            "--operate steers each stay of a car with trips on its own, while a plan may move energy between stays. "
            "So the operated figures understate such a plan."
        )


@dataclass(frozen=True, eq=False)
class Rehearsal:
    fitted: Problem
    days: Problem  # the held-out scenarios, or else the fitted ones again
    inputs: Inputs
    controller: MakeController
    delivers_first: bool

    def run(
        self, decisions: Mapping[str, Floats], tell: Callable[[int], None], ranks: Ranks
    ) -> dict[str, list[OperatedDay]]:
        """Each plan has a row of decisions for each day. `tell` hears how many days this rank has done."""
        own = []
        for done, day in enumerate(ranks.own(len(self.days.models))):
            tell(done)
            own.append(self._run_day(day, [rows[day] for rows in decisions.values()]))
        days = ranks.share(own)
        return {name: [day[at] for day in days] for at, name in enumerate(decisions)}

    @cached_property
    def _arrivals(self) -> dict[int, Sessions]:
        likely = np.flatnonzero(self.fitted.tree.probabilities).tolist()
        return {s: operated_cars(self.fitted, s).sessions for s in likely}

    def _forecast(self, day: int) -> Forecast:
        model = self.days.models[day]
        cleared = public_at_start(model.series, self.inputs, self.fitted.tree)
        arrivals = {s: cars.in_groups(model.markets.groups) for s, cars in self._arrivals.items()}
        return make_forecast(self.fitted, cleared, self.inputs.declared, arrivals)

    def _run_day(self, day: int, plans: Sequence[Floats]) -> list[OperatedDay]:
        days, tree, model = self.days, self.days.tree, self.days.models[day]
        actual = DayMarkets(
            f"the scenario '{model.name}'",
            tree.horizon,
            tree.gates,
            days.markets,
            days.fleet,
            model.series,
            days.reach,
            outlook=tree.outlook,
            feeder=tree.feeder,
            held=days.held,
            nodes=tree.scenarios[day].nodes,
        )
        cars, forecast = operated_cars(days, day), self._forecast(day)
        simulator, sessions = Simulator(actual, cars.sessions, self.inputs.declared), cars.sessions
        efficiency = days.fleet.charge_efficiency

        def operate(decisions: Floats) -> OperatedDay:
            run = partial(simulator.run, self.controller, forecast, decisions, delivers_first=self.delivers_first)
            opening_kwh = cars.opening_kwh
            if len(cars.mornings):  # a first lap finds what the evening hands to the morning
                opening_kwh = cars.handed_on(run(opening_kwh).energy_kwh)
            metered = run(opening_kwh)
            values = _in_the_plans_columns(metered, simulator.markets, model.markets, cars)
            account = settle(model.markets, replace(metered, values=values), actual.name.capitalize())
            short_kwh = (cars.owed_kwh - metered.energy_kwh) * cars.has_left
            lacking_kwh = float(sessions.count @ (short_kwh * (short_kwh > _NOISE_KWH))) / efficiency
            behind_kwh = float(sessions.count @ (opening_kwh - cars.handed_on(metered.energy_kwh))) / efficiency
            owed_kwh = max(lacking_kwh - days.direct[day].site_limited_kwh, 0.0) + max(behind_kwh, 0.0)
            if owed_kwh <= _NOISE_KWH * sessions.count.sum():
                return OperatedDay.of(account, cars.unreachable_kwh + lacking_kwh)
            price = owed_price(simulator.actual, sessions, simulator.run_uncontrolled(opening_kwh)[0])
            return OperatedDay.of(account, cars.unreachable_kwh + lacking_kwh, -price * owed_kwh)

        return [operate(decisions) for decisions in plans]


def _in_the_plans_columns(metered: Metered, ours: MarketProgram, plans: MarketProgram, cars: OperatedCars) -> Floats:
    """The bids, the fleet's totals and what it held, for the plan's own programme to settle."""
    values = np.zeros(plans.program.column_count)
    values[bid_columns(plans)] = metered.values[bid_columns(ours)]
    for leg, own in zip(plans.holdings, ours.holdings, strict=True):
        values[leg.variable] = metered.values[own.variable]
    totals = {(each.quantity, str(each.group)): each.variable for each in ours.totals}
    for total in plans.totals:
        if (own_columns := totals.get((total.quantity, str(total.group)))) is not None:
            values[total.variable] = metered.values[own_columns]
        elif total.quantity == "charge":  # of the cars that go on past the end, where only the sum is priced
            values[total.variable[-1]] = cars.carried_kw(metered.energy_kwh)
    return values
