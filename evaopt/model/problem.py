"""A study's scenarios as programmes, ready for any approach and method."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.errors import PluginError
from evaopt.markets.book import Book, Entry, FleetReach
from evaopt.markets.desk import Desk
from evaopt.markets.market import AnyMarket, Market
from evaopt.model.compile import compile_book
from evaopt.model.outcome import Outcome
from evaopt.model.review import count_sessions, review
from evaopt.model.scenario import ScenarioModel, follow_cars, read_reports
from evaopt.model.site import charge_directly
from evaopt.model.trading import CORE, IMBALANCE_NAME, blaming, fill_book
from evaopt.model.vehicles import Vehicles, lay_out_vehicles
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions
from evaopt.tree.scenario import Scenario, ScenarioTree


@dataclass(frozen=True, eq=False)
class Problem:
    tree: ScenarioTree
    markets: Sequence[AnyMarket]
    fleet: FleetOptions
    fleets: tuple[Vehicles, ...]  # for each scenario
    reach: FleetReach

    @cached_property
    def models(self) -> tuple[ScenarioModel, ...]:
        pairs = zip(self.tree.scenarios, self.fleets, strict=True)
        return tuple(self._model(scenario.name, scenario.series, vehicles) for scenario, vehicles in pairs)

    @cached_property
    def direct(self) -> tuple[Outcome, ...]:
        """Each scenario under direct charging."""
        return tuple(self._charge_directly(model) for model in self.models)

    def mean_model(self) -> ScenarioModel:
        """One scenario with the mean of each series, and every scenario's cars weighted by its probability."""
        probabilities, scenarios = self.tree.probabilities, self.tree.scenarios
        series = {
            name: probabilities @ np.array([each.series[name] for each in scenarios]) for name in scenarios[0].series
        }
        weighted = [
            vehicles.sessions.assign(count=vehicles.count * probability)
            for vehicles, probability in zip(self.fleets, probabilities, strict=True)
        ]
        sessions = pd.concat([each for each in weighted if len(each)] or weighted[:1], ignore_index=True)
        model = self._model("mean of all scenarios", series, lay_out_vehicles(sessions, self.tree.horizon, self.fleet))
        _check_same_decisions(self.models[0], model)
        return model

    def annotate(self, outcomes: Sequence[Outcome]) -> tuple[Outcome, ...]:
        """Each scenario's outcome, with the reports that the markets make once it is dispatched."""
        return tuple(
            replace(outcome, reports=review(self.markets, scenario.name, scenario.series, vehicles, outcome))
            for scenario, vehicles, outcome in zip(self.tree.scenarios, self.fleets, outcomes, strict=True)
        )

    def _book(self, series: Mapping[str, Floats], vehicles: Vehicles) -> Book:
        return Book(self.tree.horizon, self.tree.gates, series, self.reach, partial(count_sessions, vehicles))

    def _model(self, name: str, series: Mapping[str, Floats], vehicles: Vehicles) -> ScenarioModel:
        book = self._book(series, vehicles)
        fill_book(book, self.markets, self.fleet, name)
        return ScenarioModel(name, series, compile_book(book), vehicles)

    def _charge_directly(self, model: ScenarioModel) -> Outcome:
        charge_kw = charge_directly(model.vehicles)
        load_kw = model.vehicles.total(charge_kw)
        nothing_kw = np.zeros_like(load_kw)
        book = self._book(model.series, model.vehicles)
        book.reports["imbalance"] = Entry(CORE, list(nothing_kw), "kW", IMBALANCE_NAME)
        for market in self.markets:
            with blaming(market, model.name):
                market.settle_direct(Desk(book, market), load_kw)
        settled = compile_book(book)
        no_values = np.zeros(settled.program.column_count)
        products = model.markets.products
        bought = next((name for name, product in products.items() if not product.is_reserve), None)
        return Outcome(
            cash=dict(zip(settled.terms, settled.cash.at(no_values).tolist(), strict=True)),
            products=products,
            position_kw={name: load_kw if name == bought else nothing_kw for name in products},
            shortfall_kw=dict.fromkeys(model.markets.shortfall_kw, nothing_kw),
            baseline_kw=load_kw,
            reports=read_reports(settled, no_values),
            **follow_cars(model.vehicles, charge_kw, np.zeros_like(charge_kw)),
        )


def build_problem(tree: ScenarioTree, markets: Sequence[AnyMarket], fleet: FleetOptions) -> Problem:
    """Build and check every scenario's markets. Nothing is solved."""
    markets = [taught(market, tree) for market in sorted(markets, key=lambda market: market.name)]
    fleets = tuple(lay_out_vehicles(_adjusted(scenario, markets), tree.horizon, fleet) for scenario in tree.scenarios)
    problem = Problem(tree, markets, fleet, fleets, _reach(fleets, tree.horizon))
    for model in problem.models:
        _check_same_decisions(problem.models[0], model)
    return problem


def taught(market: AnyMarket, tree: ScenarioTree) -> AnyMarket:
    """The market once it has seen the tree's history. A copy learns, as one market may serve many trees."""
    if type(market).learn is Market.learn:
        return market  # and history is never read
    learner = copy.copy(market)
    with blaming(market, "history"):
        learner.learn(tree.history.copy(deep=False))
    return learner


def _adjusted(scenario: Scenario, markets: Sequence[AnyMarket]) -> pd.DataFrame:
    sessions = scenario.sessions
    for market in markets:
        with blaming(market, scenario.name):
            sessions = market.adjust_sessions(sessions.copy(deep=False))
    return sessions


def _reach(fleets: Sequence[Vehicles], horizon: Horizon) -> FleetReach:
    """The largest Σ count·P·a and Σ count·Pd·a over each hour's steps and all scenarios."""
    hour = horizon.periods(60)
    in_kw, out_kw = np.zeros((2, hour[-1] + 1))
    for cars in fleets:
        np.maximum.at(in_kw, hour, cars.total(cars.max_kw[cars.vehicle] * cars.share))
        np.maximum.at(out_kw, hour, cars.total(cars.max_discharge_kw[cars.vehicle] * cars.share))
    return FleetReach(in_kw[hour], out_kw[hour])


def _check_same_decisions(first: ScenarioModel, other: ScenarioModel) -> None:
    ours, theirs = first.markets.decisions, other.markets.decisions
    if (ours.names, ours.gates) != (theirs.names, theirs.gates):
        odd = sorted(set(zip(ours.names, ours.gates, strict=True)) ^ set(zip(theirs.names, theirs.gates, strict=True)))
        example = f", such as {odd[0][0]}" if odd else " in their order"
        raise PluginError(
            f"A market's decisions differ between the scenarios '{first.name}' and '{other.name}'{example}. "
            "Which decisions exist at a gate must not depend on a scenario's series."
        )
