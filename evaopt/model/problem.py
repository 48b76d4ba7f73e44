"""A study's scenarios as programmes, ready for any approach and method."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.errors import PluginError, warn
from evaopt.feeder.connection import Connection
from evaopt.fleet.from_table import lay_out_sessions
from evaopt.fleet.nights import crosses, cut_nights, cyclic_rows, has_nights
from evaopt.fleet.sampling import RealFleet, count_distinct
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.site import warn_of_overload
from evaopt.markets.book import Book, FleetReach
from evaopt.markets.declarations import SITE_LOAD
from evaopt.markets.market import AnyMarket, Market
from evaopt.model.carrying import closing_state, is_carried
from evaopt.model.compile import compile_book
from evaopt.model.distributing import distribute_markets, held_here, share_outcomes
from evaopt.model.end_value import EndValue, UnitCost, unit_costs, value_the_ends
from evaopt.model.held_bids import GivenBids, HeldBids, hold_bids
from evaopt.model.market_building import adjusted_sessions, blaming, count_sessions, fill_book, review, settle_directly
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome
from evaopt.model.scenario_model import ScenarioModel
from evaopt.ranks import ALONE, Ranks
from evaopt.scenarios.scenario import Scenario, ScenarioTree
from evaopt.study.schema import FleetOptions
from evaopt.study.size_limits import EXACT_CARS, FEWEST_ESTIMATED_CARS

_POOLED_CARS = 120_000  # in all scenarios together
_SMALLEST_POOL = 1_200
_ENOUGH_FOR_A_MEAN = 5_000  # sessions
_MEAN = "mean of all scenarios"
_ONE_DAY_OF_MANY = (
    "A market keeps a state from day to day. A charge on it, such as a month's demand charge, falls on this horizon in "
    "full, so neither profit nor gain repeats each day. A backtest adds the days up."
)
_EVERY_DAY_AFRESH = (
    "A market keeps a state from day to day, but here every day starts afresh. So a monthly demand charge is paid, and "
    "saved, on each day. Divide it by the days of a month for a rough figure, or run a backtest."
)


@dataclass(frozen=True, eq=False)
class Problem:
    """Every rank has a model for each scenario, but builds only the markets and the cars that it is asked for."""

    tree: ScenarioTree
    markets: Sequence[AnyMarket]
    fleet: FleetOptions
    ranks: Ranks
    fleets: Sequence[RealFleet]  # for each scenario
    car_counts: Sequence[int]
    reach: FleetReach
    held: HeldBids | None = None  # bids that are given, and so not chosen
    end_value: EndValue | None = None  # without one, stays are prorated or wrap

    @property
    def is_huge(self) -> bool:
        """Whether the fleet is too large for its programmes to be built, so that samples stand in for them."""
        return sum(self.car_counts) > EXACT_CARS and bool(np.mean(self.car_counts) >= FEWEST_ESTIMATED_CARS)

    @property
    def pool_size(self) -> int:
        """How many cars of a mean scenario can be sampled."""
        return min(_pool_size(self.tree), int(np.mean(self.car_counts)))

    @cached_property
    def models(self) -> tuple[ScenarioModel, ...]:
        scenarios, fleets = self.tree.scenarios, self.fleets

        def build(s: int) -> MarketProgram:
            name = scenarios[s].name
            return self._compile(name, self.write_book(name, scenarios[s].series, scenarios[s].nodes, fleets[s].load))

        def count_cars_and_slots(s: int) -> tuple[int, int]:
            if self.is_huge:
                return self.car_counts[s], fleets[s].slot_count
            return count_distinct(fleets[s].load(), held_here(sources[s]).groups)

        sources = distribute_markets(self.ranks, len(fleets), build)
        counts = self.ranks.share([count_cars_and_slots(s) for s in self.ranks.own(len(fleets))])
        return tuple(
            ScenarioModel(scenario.name, scenario.series, source, fleet.load, cars, slots, self.markets)
            for scenario, fleet, source, (cars, slots) in zip(scenarios, fleets, sources, counts, strict=True)
        )

    @cached_property
    def direct(self) -> tuple[Outcome, ...]:
        """Each scenario under direct charging."""
        return tuple(share_outcomes(self.ranks, [self._charge_directly(s) for s in self.ranks.own(len(self.fleets))]))

    @cached_property
    def flat(self) -> "Problem":
        """The same decisions, with each curve held to one size at every price."""
        if self.tree.outlook is None or not self.models[0].markets.curves:
            return self
        flat = replace(self, tree=replace(self.tree, outlook=replace(self.tree.outlook, is_flat=True)))
        vars(flat).update(direct=self.direct)
        return flat

    def with_markets(self, programs: Sequence[MarketProgram]) -> "Problem":
        """The same cars under other programmes, whose first columns are those of the present ones."""
        changed, pairs = copy.copy(self), zip(self.models, programs, strict=True)
        vars(changed).update(models=tuple(model.with_markets(own) for model, own in pairs), direct=self.direct)
        return changed

    def replicated(self) -> "Problem":
        """With every scenario's markets on every rank, for work in which each rank reads them all."""
        if self.ranks.size == 1:
            return self
        return self.with_markets(self.ranks.share([self.models[s].markets for s in self.ranks.own(len(self.fleets))]))

    def holding(self, given: GivenBids) -> "Problem":
        """The same problem with the user's bids in place of its own. Raises an InputError if a row is no bid here."""
        return replace(self, held=hold_bids(given, self.models[0].markets.bids, self.reach, self.tree))

    def behind(self, feeder: Connection) -> "Problem":
        """The same problem under other limits of its feeder."""
        tree = replace(self.tree, feeder=feeder)
        return build_problem(tree, self.markets, self.fleet, self.ranks, self.reach, self.held, self.end_value)

    def sampled_models(self, start: int, size: int) -> list[ScenarioModel]:
        """The same markets, each with `size` cars from its pool. A scenario with too few to sample keeps its own."""

        def sampled(model: ScenarioModel, fleet: RealFleet, real_cars: int) -> ScenarioModel:
            if real_cars < start + size or model.car_count <= size:
                return replace(model)
            slots = model.slot_count * size // model.car_count
            return replace(model, load=lambda: fleet.pool.sample(start, size), car_count=size, slot_count=slots)

        return [sampled(*each) for each in zip(self.models, self.fleets, self.car_counts, strict=True)]

    def mean_model(self, fleets: Sequence[pd.DataFrame]) -> ScenarioModel:
        """One scenario with the mean of each series, and each scenario's sessions weighted by its probability."""
        name, series, scenarios = _MEAN, _mean_series(self.tree), self.tree.scenarios
        cars = _on_the_tree(_weighted(fleets, self.tree.probabilities), series, self.tree, self.fleet, self.end_value)
        if self.held is not None:
            self.held.require_one_node()
        markets = self._compile(name, self.write_book(name, series, scenarios[0].nodes, lambda: cars, is_mean=True))
        model = ScenarioModel.of(name, series, markets, cars)
        _check_same_decisions(self.models[0], model)
        return model

    def _book(self, series: Mapping[str, Floats], load: Callable[[], Sessions]) -> Book:
        cars, tree = cache(load), self.tree
        return Book(tree.horizon, tree.gates, series, self.reach, lambda group: count_sessions(cars(), group))

    def write_book(
        self,
        name: str,
        series: Mapping[str, Floats],
        nodes: Mapping[str, str],
        load: Callable[[], Sessions],
        *,
        is_mean: bool = False,
    ) -> Book:
        """One scenario's markets in Pyomo."""
        load = cache(load)
        book, outlook = self._book(series, load), self.tree.outlook
        book.outlook = replace(outlook, is_flat=True) if outlook and is_mean else outlook
        book.nodes = None if is_mean else nodes
        if self.held is not None:
            book.held, book.held_reach = self.held.at(nodes), self.held.admitted_by(self.reach)
        fill_book(book, self.markets, self.fleet, name, self.tree.feeder.rows if self.tree.feeder else None)
        if self.end_value is not None:
            self.end_value.add_cash(book, load(), self._unit_costs(name, series, load))
        if self.held is not None:
            self.held.require_allowed(book)
        return book

    def _unit_costs(self, name: str, series: Mapping[str, Floats], load: Callable[[], Sessions]) -> UnitCost:
        return unit_costs(partial(self._book, series, load), self.markets, name, self.fleet)

    def _compile(self, name: str, book: Book) -> MarketProgram:
        markets = replace(compile_book(book), bids=book.bids)
        return markets if self.held is None else self.held.fitted_into(markets, name)

    def _charge_directly(self, s: int) -> Outcome:
        model, cars = self.models[s], self.fleets[s].direct(with_schedule=not self.is_huge)
        load_kw = cars["charge_kw"]
        settled = settle_directly(self._book(model.series, model.load), self.markets, model.name, load_kw, self.fleet)
        no_values = np.zeros(settled.program.column_count)
        outcome = Outcome(
            cash=settled.cash_at(no_values),
            products=model.markets.products,
            position_kw=model.markets.direct_positions(load_kw),
            shortfall_kw=dict.fromkeys(model.markets.shortfall_kw, np.zeros_like(load_kw)),
            baseline_kw=load_kw,
            reports=settled.reports_at(no_values),
            **cars,
        )
        if self.is_huge:
            return outcome
        return replace(outcome, reports=review(self.markets, model.name, model.series, model.load(), outcome))


def build_problem(
    tree: ScenarioTree,
    markets: Sequence[AnyMarket],
    fleet: FleetOptions,
    ranks: Ranks = ALONE,
    least_reach: FleetReach | None = None,
    held: HeldBids | None = None,
    end_value: EndValue | None = None,
) -> Problem:
    """Build and check every scenario's markets. No plan is made.

    To try another problem's plans here, give its `reach` as `least_reach`, and its `end_value`.
    """
    markets = [taught(market, tree) for market in sorted(markets, key=lambda market: market.name)]
    if tree.horizon.edges == "carry" and end_value is None:
        end_value = _end_value(tree, markets, fleet)
    fleets = [
        RealFleet(partial(_lay_out, scenario, markets, tree, fleet, end_value), _pool_size(tree), seed)
        for seed, scenario in enumerate(tree.scenarios)
    ]
    own_counts, own_reach_kw = [], np.zeros((2, tree.horizon.step_count))
    if least_reach is not None:
        own_reach_kw = np.array([least_reach.in_kw, least_reach.out_kw])
    for s in ranks.own(len(fleets)):
        cars = fleets[s].load()
        own_counts.append(int(cars.car.max(initial=-1)) + 1)
        own_reach_kw = np.maximum(own_reach_kw, cars.plugged_kw())
        if sum(own_counts) * ranks.size > EXACT_CARS and own_counts[-1] >= FEWEST_ESTIMATED_CARS:
            fleets[s].let_go()
    reach = FleetReach.by_hour(np.max(ranks.exchange(own_reach_kw), axis=0), tree.horizon)
    problem = Problem(tree, markets, fleet, ranks, fleets, ranks.share(own_counts), reach, held, end_value)
    for s in ranks.own(len(fleets)):
        _check_same_decisions(problem.models[0], problem.models[s])
    warn_of_overload(fleet, (scenario.series for scenario in tree.scenarios), tree.horizon.step_count)
    if closing_state(problem.models[0].markets) and not is_carried(markets):
        warn(_EVERY_DAY_AFRESH if tree.repeats else _ONE_DAY_OF_MANY)
    return problem


def taught(market: AnyMarket, tree: ScenarioTree) -> AnyMarket:
    """The market once it has seen the tree's history. A copy learns, as one market may serve many trees."""
    if type(market).learn is Market.learn:
        return market  # and history is never read
    learner = copy.copy(market)
    with blaming(market, "history"):
        learner.learn(tree.history.copy(deep=False))
    return learner


def _pool_size(tree: ScenarioTree) -> int:
    return max(_POOLED_CARS // len(tree.scenarios), _SMALLEST_POOL)


def _lay_out(
    scenario: Scenario, markets: Sequence[AnyMarket], tree: ScenarioTree, fleet: FleetOptions, ends: EndValue | None
) -> Sessions:
    sessions = adjusted_sessions(scenario.sessions, markets, scenario.name)
    return _on_the_tree(sessions, scenario.series, tree, fleet, ends)


def _on_the_tree(
    sessions: pd.DataFrame, series: Mapping[str, Floats], tree: ScenarioTree, fleet: FleetOptions, ends: EndValue | None
) -> Sessions:
    cars = _connected(lay_out_sessions(sessions, tree.horizon, fleet, uncut=ends is not None), series, tree)
    return cars if ends is None else cut_nights(cars, ends.last_night.share)


def _connected(cars: Sessions, series: Mapping[str, Floats], tree: ScenarioTree) -> Sessions:
    feeder = tree.feeder.rows if tree.feeder else None
    return replace(cars, site_load_kw=series.get(SITE_LOAD.name), feeder=feeder, ends_at_target=tree.repeats)


def _mean_series(tree: ScenarioTree) -> dict[str, Floats]:
    scenarios = tree.scenarios
    return {
        name: tree.probabilities @ np.array([each.series[name] for each in scenarios]) for name in scenarios[0].series
    }


def _weighted(fleets: Sequence[pd.DataFrame], shares: Floats) -> pd.DataFrame:
    weighted = [own.assign(count=own["count"] * share) for own, share in zip(fleets, shares, strict=True)]
    return pd.concat([each for each in weighted if len(each)] or weighted[:1], ignore_index=True)


def _end_value(tree: ScenarioTree, markets: Sequence[AnyMarket], fleet: FleetOptions) -> EndValue | None:
    """None if no stay crosses an end. Of a large fleet, only some scenarios' cars are drawn for it."""
    tables: dict[int, pd.DataFrame] = {}
    for s in np.random.default_rng(0).permutation(np.flatnonzero(tree.probabilities)).tolist():
        if sum(map(len, tables.values())) < _ENOUGH_FOR_A_MEAN:
            tables[s] = tree.scenarios[s].sessions
    if not any(has_nights(table, tree.horizon) for table in tables.values()):
        return None
    fleets = [adjusted_sessions(table, markets, tree.scenarios[s].name) for s, table in tables.items()]
    chance, series = tree.probabilities[list(tables)], _mean_series(tree)
    table = _weighted(fleets, chance / chance.sum())
    cars = _connected(lay_out_sessions(table, tree.horizon, fleet, uncut=True), series, tree)
    ends = (0, tree.horizon.step_count)
    if not any(crosses(cars, edge).any() for edge in ends):
        return None
    plugged_kw = np.max([cars.take(cyclic_rows(cars, edge)).plugged_kw() for edge in ends], axis=0)
    mean = Problem(tree, markets, fleet, ALONE, (), (), FleetReach.by_hour(plugged_kw, tree.horizon))
    inside = cache(lambda: lay_out_sessions(table, tree.horizon, fleet))
    book = mean.write_book(_MEAN, series, tree.scenarios[0].nodes, inside, is_mean=True)
    value = value_the_ends(cars, compile_book(book), mean._unit_costs(_MEAN, series, inside))
    if value is None:
        warn("The markets' rules allow no mean day that ends as it began, so stays that cross an end are prorated.")
    return value


def _check_same_decisions(first: ScenarioModel, other: ScenarioModel) -> None:
    ours, theirs = first.markets.decisions, other.markets.decisions
    if (ours.names, ours.gates) != (theirs.names, theirs.gates):
        odd = sorted(set(zip(ours.names, ours.gates, strict=True)) ^ set(zip(theirs.names, theirs.gates, strict=True)))
        example = f", such as {odd[0][0]}" if odd else " in their order"
        raise PluginError(
            f"A market's decisions differ between the scenarios '{first.name}' and '{other.name}'{example}. "
            "Which decisions exist at a gate must not depend on a scenario's series."
        )
