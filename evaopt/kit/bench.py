"""Building a study's markets again and again with one thing changed, and comparing the builds by name."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from evaopt.arrays import Floats
from evaopt.errors import PluginError
from evaopt.markets.book import Book, FleetReach
from evaopt.markets.declarations import REAL_TIME, Series
from evaopt.markets.market import AnyMarket
from evaopt.markets.reserve import Group
from evaopt.markets.timetable import Timetable
from evaopt.model.compile import compile_book
from evaopt.model.linearise import variables_of
from evaopt.model.market_building import blaming, count_sessions, fill_book
from evaopt.model.problem import Problem, build_problem
from evaopt.scenarios.gates import make_timetable, merge_gates
from evaopt.scenarios.inputs.series import merge_series
from evaopt.scenarios.scenario import Scenario, ScenarioTree
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions


@dataclass(frozen=True)
class Part:
    """One variable, constraint, cash term or report."""

    market: str
    label: str  # such as "constraint 'cap'"
    stage: int  # the place of the last gate at which anything in it is decided
    numbers: Mapping[str, float]


Snapshot = Mapping[str, Part]


def take_snapshot(book: Book) -> Snapshot:
    """The book must have compiled, so that all of it is known to be linear."""
    real_time = book.gates.index(REAL_TIME)
    stages = {id(each): book.gates.index(gate) for gate, variable in book.decisions for each in _members(variable)}
    names = {id(each): name for name, _, each in named_members(book.model, pyo.Var)}
    # A constraint on a ladder or a curve binds the size that is accepted, which is known only after the auction.
    accepted = {
        id(each): min(stages[id(each)] + 1, real_time)
        for position in book.positions.values()
        if position.curve is not None
        for each in _members(position.curve.variable)
    }
    bound_at = stages | accepted

    def linear(expression: Any) -> tuple[dict[str, float], int]:
        form = generate_standard_repn(expression, quadratic=False)
        factors = {names[id(each)]: factor for each, factor in zip(form.linear_vars, form.linear_coefs, strict=True)}
        stage = max((bound_at.get(id(each), real_time) for each in form.linear_vars), default=real_time)
        return factors | {"constant": form.constant}, stage

    parts = {}
    for market, block in book.model.markets.items():
        for name, family, each in named_members(block, pyo.Var):
            low, high = (each.value, each.value) if each.fixed else each.bounds
            numbers = _limits(low, high) | {"integer": each.is_integer()}
            parts[name] = Part(market, f"variable '{family}'", stages.get(id(each), real_time), numbers)
        for name, family, each in named_members(block, pyo.Constraint):
            if each.active:
                factors, stage = linear(each.body)
                parts[name] = Part(market, f"constraint '{family}'", stage, factors | _limits(each.lb, each.ub))
    for kind, entries in (("cash term", book.cash), ("report", book.reports)):
        for name, entry in entries.items():
            for step, value in enumerate(entry.values if isinstance(entry.values, list) else [entry.values]):
                parts[f"{kind} {name} {step}"] = Part(entry.market, f"{kind} '{name}'", real_time, linear(value)[0])
    return parts


def differences(one: Snapshot, other: Snapshot) -> list[Part]:
    """The parts that differ or that only one has, at their earlier stage."""
    changed = []
    for name in {**one, **other}:
        versions = [snapshot[name] for snapshot in (one, other) if name in snapshot]
        if len(versions) == 1 or not _alike(*versions):
            changed.append(min(versions, key=lambda part: part.stage))
    return changed


def _alike(one: Part, other: Part) -> bool:
    return one.stage == other.stage and all(
        math.isclose(one.numbers.get(key, 0.0), other.numbers.get(key, 0.0), rel_tol=1e-9, abs_tol=1e-12)
        for key in {*one.numbers, *other.numbers}
    )


def named_members(block: Any, kind: Any) -> Iterator[tuple[str, str, Any]]:
    """Each member's full name, its family's short name, and itself."""
    for family in variables_of(block, whole=True) if kind is pyo.Var else block.component_objects(kind, active=True):
        prefix = family.name
        for index, member in family.items():
            yield f"{prefix}[{index}]", family.local_name, member


def _members(variable: Any) -> Iterable[Any]:
    return list(variable.values()) if variable.is_indexed() else [variable]


def _limits(low: float | None, high: float | None) -> dict[str, float]:
    return {"lower": -math.inf if low is None else low, "upper": math.inf if high is None else high}


@dataclass(frozen=True, eq=False)
class Bench:
    tree: ScenarioTree
    markets: Sequence[AnyMarket]  # taught, and in the core's order. Only copies are built, so these stay as they are
    fleet: FleetOptions

    @property
    def first(self) -> Scenario:
        return self.tree.scenarios[0]

    @cached_property
    def declared(self) -> Mapping[str, Series]:
        return merge_series(self.markets, merge_gates(self.markets))

    @property
    def timetable(self) -> Timetable:
        return make_timetable(merge_gates(self.markets), self.tree.horizon)

    @cached_property
    def base(self) -> Snapshot:
        """The first scenario, as the core builds it."""
        return self.snapshot(self.first.series)

    def count_sessions(self, group: Group) -> float:
        return count_sessions(self._alone.fleets[0].load(), group)

    def fresh_markets(self) -> list[AnyMarket]:
        return [_copy(market) for market in self.markets]

    def snapshot(self, series: Mapping[str, Floats], markets: Sequence[AnyMarket] | None = None) -> Snapshot:
        return take_snapshot(self.book(series, markets))

    def book(
        self,
        series: Mapping[str, Floats],
        markets: Sequence[AnyMarket] | None = None,
        count: Callable[[Group], float] | None = None,
    ) -> Book:
        own_series, reach = copy.deepcopy((dict(series), self._alone.reach))
        book = Book(self.tree.horizon, self.tree.gates, own_series, reach, count or self.count_sessions)
        return self._filled(book, markets)

    def steady_book(self, horizon: Horizon) -> Book:
        """For another horizon, in every step of which each series has its mean and the fleet its greatest reach."""
        ones, reach = np.ones(horizon.step_count), self._alone.reach
        series = {name: values.mean() * ones for name, values in self.first.series.items()}
        steady = FleetReach(reach.in_kw.max() * ones, reach.out_kw.max() * ones)
        return self._filled(Book(horizon, self.tree.gates, series, steady, self.count_sessions))

    def _filled(self, book: Book, markets: Sequence[AnyMarket] | None = None) -> Book:
        fill_book(book, markets or self.fresh_markets(), self.fleet, self.first.name)
        compile_book(book)
        return book

    def overwritten(self, book: Book) -> list[str]:
        """The shared arrays that a build of the first scenario changed."""
        pairs = {f"the series '{name}'": (values, book.series[name]) for name, values in self.first.series.items()}
        pairs["`desk.max_in_kw`"] = self._alone.reach.in_kw, book.reach.in_kw
        pairs["`desk.max_out_kw`"] = self._alone.reach.out_kw, book.reach.out_kw
        return [name for name, pair in pairs.items() if not np.array_equal(*pair)]

    def sessions(self, scenario: Scenario, markets: Sequence[AnyMarket]) -> pd.DataFrame:
        sessions = scenario.sessions.copy()
        for market in markets:
            with blaming(market, scenario.name):
                sessions = market.adjust_sessions(sessions)
                if not isinstance(sessions, pd.DataFrame):
                    raise PluginError(f"its `adjust_sessions` must return the sessions, not {type(sessions).__name__}.")
                if lost := [column for column in scenario.sessions if column not in sessions]:
                    raise PluginError(f"its `adjust_sessions` drops the column '{lost[0]}'. Keep every column.")
        return sessions

    @cached_property
    def _alone(self) -> Problem:
        # One scenario alone, or the core would refuse unlike decisions before the series behind them is found.
        self.sessions(self.first, self.fresh_markets())
        alone = replace(self.first, probability=1.0, series=copy.deepcopy(dict(self.first.series)))
        return build_problem(replace(self.tree, scenarios=(alone,)), self.fresh_markets(), self.fleet)


def _copy(market: AnyMarket) -> AnyMarket:
    try:
        return copy.deepcopy(market)
    except TypeError:  # it holds something like a lock or an open file
        return copy.copy(market)
