"""Chance constraints on reserve bids: which scenarios must hold each bid, and the programmes that make them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evaopt.arrays import Bools, Floats, Ints
from evaopt.fleet.constraints import most_held_kw
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.model.scenario_model import ScenarioModel

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ChanceConstraint:
    """One product's bid for one period, at one node of its gate. A curve makes one for each of its sizes."""

    product: int  # a place among the reserve products
    steps: Ints
    scenarios: Ints  # those of the node whose price picks this size
    shares: Floats  # of their probability
    decision: int  # a place among a scenario's decisions
    unit_kw: float

    def of(self, values: NDArray[Any]) -> NDArray[Any]:
        """From an array over scenario, reserve product and step, a row for each of `scenarios`."""
        return np.asarray(values[self.scenarios, self.product][:, self.steps])


@dataclass(frozen=True, eq=False)
class ChanceConstraints:
    """Arrays are over scenario, reserve product and step."""

    problem: Problem
    reliability: float

    @property
    def spare_share(self) -> float:
        """The probability with which a bid may fall short."""
        return 1 - self.reliability + _ROUNDING

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.problem.models), len(self.products), self.problem.tree.horizon.step_count

    @cached_property
    def products(self) -> list[str]:
        markets = self.problem.models[0].markets
        return [name for name in markets.shortfall_kw if name not in markets.real_time_offers]

    @cached_property
    def each(self) -> list[ChanceConstraint]:
        return [constraint for place in range(len(self.products)) for constraint in self._of_product(place)]

    @cached_property
    def most_kw(self) -> Floats:
        """What the cars could hold if they did nothing else; never too little."""
        models, ranks = self.problem.models, self.problem.ranks
        own = [[_most_kw(models[s], name) for name in self.products] for s in ranks.own(len(models))]
        return np.array(ranks.share(own))

    def shortfall_kw(self, outcomes: Sequence[Outcome]) -> Floats:
        return np.array([[outcome.shortfall_kw[name] for name in self.products] for outcome in outcomes])

    def shortfall_columns(self, markets: MarketProgram) -> Ints:
        return np.array([markets.shortfall_kw[name].matrix.indices for name in self.products])

    def are_met(self, shortfall_kw: Floats) -> bool:
        falls_short = [(each.shares, each.of(shortfall_kw).max(axis=1) > _ROUNDING) for each in self.each]
        return all(shares @ is_short <= self.spare_share for shares, is_short in falls_short)

    def binding(self, shortfall_kw: Floats) -> Bools:
        """Where a bid must be held, after discarding the scenarios that fall shortest, then those that hold least."""
        is_binding = np.ones(shortfall_kw.shape, dtype=bool)
        for each in self.each:
            short_kw, spare = each.of(shortfall_kw).max(axis=1).round(3), self.spare_share
            for row in np.lexsort((each.of(self.most_kw).min(axis=1), -short_kw)):
                if each.shares[row] <= spare:
                    spare -= each.shares[row]
                    is_binding[each.scenarios[row], each.product, each.steps] = False
        return is_binding

    def capped(self) -> Problem:
        """With quantile cuts: no bid above what enough scenarios could hold. They exclude no feasible plan."""
        programs = [model.markets for model in self.problem.models]
        upper = [own.program.upper.copy() for own in programs]
        for each in self.each:
            most_kw = each.of(self.most_kw).min(axis=1)
            order = np.argsort(most_kw)
            violated = np.searchsorted(np.cumsum(each.shares[order]), self.spare_share, side="right")
            cap = most_kw[order[violated]] / each.unit_kw if violated < len(order) else np.inf
            for s in each.scenarios:
                column = programs[s].decisions.columns[each.decision]
                is_whole = programs[s].program.is_integer[column]
                upper[s][column] = min(upper[s][column], np.floor(cap + _ROUNDING) if is_whole else cap)
        pairs = zip(programs, upper, strict=True)
        return self.problem.with_markets([replace(own, program=replace(own.program, upper=up)) for own, up in pairs])

    def fined(self, is_binding: Bools, severity: float = 100.0) -> Problem:
        """A binding kW that is missing costs `severity` times the most that any kW earns in the whole tree."""
        programs = [model.markets for model in self.problem.models]
        changed = []
        for markets, own, probability in zip(programs, is_binding, self.problem.tree.probabilities, strict=True):
            columns = self.shortfall_columns(markets)[own]
            changed.append(with_fine(markets, columns, severity * self._dearest_kw / probability))
        return self.problem.with_markets(changed)

    def firm(self, is_binding: Bools) -> Problem:
        changed = []
        for model, own in zip(self.problem.models, is_binding, strict=True):
            upper = model.markets.program.upper.copy()
            upper[self.shortfall_columns(model.markets)[own]] = 0.0
            changed.append(replace(model.markets, program=replace(model.markets.program, upper=upper)))
        return self.problem.with_markets(changed)

    @cached_property
    def _dearest_kw(self) -> float:
        """The mean over the scenarios of the largest price on a missing or held kW."""
        largest = []
        for model in self.problem.models:
            markets = model.markets
            columns = np.r_[self.shortfall_columns(markets).ravel(), np.flatnonzero(markets.fleet_columns)]
            largest.append(np.abs(markets.program.gain[columns]).max())
        return max(float(self.problem.tree.probabilities @ largest), 1e-6)

    def _of_product(self, place: int) -> Iterator[ChanceConstraint]:
        tree, markets, name = self.problem.tree, self.problem.models[0].markets, self.products[place]
        unit_kw = markets.unit_kw(name)
        picked = np.array([_picked_decisions(model.markets, name) for model in self.problem.models])
        for decision in np.unique(picked).tolist():
            nodes = np.array([scenario.nodes[markets.decisions.gates[decision]] for scenario in tree.scenarios])
            steps, picks = np.flatnonzero((picked == decision).any(axis=0)), (picked == decision).any(axis=1)
            for node in np.unique(nodes[picks]):
                scenarios = np.flatnonzero(picks & (nodes == node))
                shares = tree.probabilities[scenarios] / tree.probabilities[scenarios].sum()
                yield ChanceConstraint(place, steps, scenarios, shares, decision, unit_kw)


def with_firm_real_time_offers(problem: Problem) -> Problem:
    """A size that is chosen in real time is bid in one scenario only, so any reliability asks that it be held."""
    problem, programs = problem.replicated(), []  # a chance constraint spans the scenarios
    for markets in (model.markets for model in problem.models):
        upper = markets.program.upper.copy()
        for name in markets.real_time_offers:
            upper[markets.shortfall_kw[name].matrix.indices] = 0.0
        programs.append(replace(markets, program=replace(markets.program, upper=upper)))
    return problem.with_markets(programs) if programs[0].real_time_offers else problem


def _picked_decisions(markets: MarketProgram, product: str) -> Ints:
    """For each step, the place among the decisions of the size that is the position."""
    columns = markets.position_kw[product].matrix.indices
    return np.asarray((columns[:, None] == markets.decisions.columns).argmax(axis=1))


def with_fine(markets: MarketProgram, columns: Ints, fine: float) -> MarketProgram:
    """Each unit of these columns lowers the objective by `fine`, and changes no cash."""
    gain = markets.program.gain.copy()
    gain[columns] -= fine
    deductions = (*markets.deductions, lambda values: fine * float(values[columns].sum()))
    return replace(markets, program=replace(markets.program, gain=gain), deductions=deductions)


def _most_kw(model: ScenarioModel, product: str) -> Floats:
    cars, legs = model.load(), [each for each in model.markets.holdings if each.product == product]
    held_kw = [most_held_kw(cars, leg, with_energy=True) * (cars.share == 1) * cars.slots_of(leg.group) for leg in legs]
    return np.asarray(np.min([cars.total(kw) for kw in held_kw], axis=0))
