"""One scenario's Pyomo model, and the record of what every market put into it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pyomo.core as pyo

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import InputError, PluginError
from evaopt.markets.declarations import Series
from evaopt.markets.outcomes import BidCurve, Product
from evaopt.markets.price_steps import PriceOutlook
from evaopt.markets.reserve import Group
from evaopt.markets.timetable import Timetable
from evaopt.study.horizon import Horizon

LOT_ROUNDING = 1e-9
BEYOND_REACH = 2.0  # a weighted sample of the cars can draw and hold a little more than the fleet

Expression = Any  # a number, or a linear Pyomo expression
Quantity = Literal["charge", "discharge", "baseline", "lowest", "highest"]  # the last two under full calls


@dataclass(frozen=True, eq=False)
class FleetReach:
    """The most that the fleet can draw and give in each step's clock hour, over all scenarios."""

    in_kw: Floats
    out_kw: Floats

    @classmethod
    def by_hour(cls, plugged_kw: Floats, horizon: Horizon) -> Self:
        """From a row for each of the two, with the power in each step."""
        hour = horizon.periods(60)
        return cls(*np.maximum.reduceat(plugged_kw, np.unique(hour, return_index=True)[1], axis=1)[:, hour])


@dataclass(frozen=True, eq=False)
class Total:
    """A variable for each step that the core ties to the sum over a group's cars."""

    quantity: Quantity
    group: Group
    variable: Any


@dataclass(frozen=True, eq=False)
class Holding:
    """One leg of one product, with the variable for each step that says how much of it the fleet holds."""

    is_up: bool
    headroom_ratio: float
    endurance_hours: float
    called_share: Floats
    group: Group
    variable: Any
    product: str = ""


@dataclass(frozen=True, eq=False)
class Bid:
    """What may be bid of one product. Arrays are by step."""

    name: str
    gate: str
    closings: Sequence[str]  # for each period, the stage of the tree at which it is bid
    period: Ints  # of each step
    is_delivered: Bools
    low_kw: Floats
    high_kw: Floats
    price: Series | None
    price_steps: int
    is_offer: bool  # it grows with the price, where a purchase shrinks
    min_kw: float = 0.0
    lot_kw: float = 0.0
    pay_as_bid: bool = False
    limit_prices: Sequence[float] | None = None
    adjusts: bool = False  # it may undo the energy positions of earlier gates

    @property
    def is_ladder(self) -> bool:
        """Whether every part of it has a limit price."""
        return self.pay_as_bid or self.limit_prices is not None

    @property
    def least(self) -> float:
        """The smallest bid other than 0: in lots if there are lots, and else in kW."""
        return math.ceil(self.min_kw / self.lot_kw - LOT_ROUNDING) if self.lot_kw else self.min_kw

    def delivers(self, period: int) -> bool:
        return bool(self._by_period[0][period])

    def range_kw(self, period: int) -> tuple[float, float]:
        """The tightest of its steps' limits."""
        delivers, low_kw, high_kw = self._by_period
        return (float(low_kw[period]), float(high_kw[period])) if delivers[period] else (0.0, 0.0)

    @cached_property
    def _by_period(self) -> tuple[Bools, Floats, Floats]:
        firsts = np.searchsorted(self.period, np.arange(self.period[-1] + 1))
        low_kw, high_kw = np.maximum.reduceat(self.low_kw, firsts), np.minimum.reduceat(self.high_kw, firsts)
        return self.is_delivered[firsts], low_kw, high_kw


@dataclass(frozen=True, eq=False)
class HeldCurve:
    """A period's bid that the user gave: a size at every price, or just one."""

    limits: Floats  # the prices between the sizes
    size_kw: Floats
    places: tuple[str, ...]  # its rows in the user's file
    is_award: bool = False


@dataclass(frozen=True, eq=False)
class CurveSizes:
    """A bid that depends on its own clearing price. `variable` has each period's sizes in turn, by rising price."""

    limits: list[Floats]  # for each period, the prices between its sizes
    period: Ints  # of each step
    unit_kw: float
    variable: Any

    def with_sizes(self, sizes: Floats) -> BidCurve:
        """From the values of `variable`."""
        size_kw = np.split(self.unit_kw * sizes, np.cumsum([len(each) + 1 for each in self.limits])[:-1])
        return BidCurve([self.limits[p] for p in self.period], [size_kw[p] for p in self.period])


@dataclass(frozen=True, eq=False)
class Position:
    market: str
    product: Product
    kw: list[Expression]
    shortfall_kw: list[Expression] | None = None
    curve: CurveSizes | None = None
    range_kw: tuple[list[Expression], list[Expression]] = ([], [])  # of energy: the least and the most, at any price


@dataclass(frozen=True, eq=False)
class Entry:
    """A cash term or a reported variable."""

    market: str
    values: Expression | list[Expression]
    units: str = ""
    long_name: str = ""


@dataclass(frozen=True, eq=False)
class Priced:
    """A part of a cash term that is a price series times a quantity."""

    term: str
    series: str
    per_price: list[Expression]  # for each step, the cash for each unit of the price


@dataclass(eq=False)
class Book:
    horizon: Horizon
    gates: tuple[str, ...]  # the stages of the tree
    series: Mapping[str, Floats]
    reach: FleetReach
    count_sessions: Callable[[Group], float] = lambda _: 0.0
    outlook: PriceOutlook | None = None  # without one, every bid is a single size
    nodes: Mapping[str, str] | None = field(default_factory=dict)  # the scenario's; None if it shares no decisions
    model: Any = field(default_factory=pyo.ConcreteModel)
    totals: dict[str, Total] = field(default_factory=dict)
    holdings: list[Holding] = field(default_factory=list)
    positions: dict[str, Position] = field(default_factory=dict)
    decisions: list[tuple[str, Any]] = field(default_factory=list)  # a stage, and a Pyomo variable decided there
    cash: dict[str, Entry] = field(default_factory=dict)
    priced: list[Priced] = field(default_factory=list)
    reports: dict[str, Entry] = field(default_factory=dict)
    bids: dict[str, Bid] = field(default_factory=dict)
    held: Mapping[tuple[str, int], HeldCurve] = field(default_factory=dict)  # by product and period
    held_reach: FleetReach | None = None  # wider than `reach` where an award exceeds that
    held_sizes: list[tuple[Any, float, HeldCurve]] = field(default_factory=list)  # a variable, and its given value
    timetable: Timetable = field(init=False)  # from `follow`, before any market builds

    def __post_init__(self) -> None:
        self.model.fleet = pyo.Block()
        self.model.markets = pyo.Block(pyo.Any)
        self.model.fleet.imbalance_kw = pyo.Var(self.steps)

    @property
    def steps(self) -> range:
        return range(self.horizon.step_count)

    def total(self, quantity: Quantity, group: Group) -> Any:
        """The variable for a fleet total. Each is made once, whichever markets ask for it."""
        key = f"{quantity}_kw" + "".join(f" {column}={list(group[column])}" for column in sorted(group))
        if key not in self.totals:
            variable = pyo.Var(self.model.fleet.imbalance_kw.index_set())  # a new set is slow to make
            self.model.fleet.add_component(key, variable)
            self.totals[key] = Total(quantity, group, variable)
        return self.totals[key].variable

    def follow(self, timetable: Timetable) -> None:
        self.timetable, self.gates = timetable, timetable.names

    def decide_at(self, gate: str, *variables: Any, step: int | None = None) -> None:
        closings = self.timetable.closing_names(gate)
        if step is None and closings[0] != gate:
            raise PluginError(f"the gate '{gate}' closes before every period, so `decide_at` needs a `step`.")
        if step is not None and step not in self.steps:
            raise PluginError(f"`decide_at` takes a `step` from 0 to {self.steps[-1]}, not {step!r}.")
        self.decisions.extend((closings[step or 0], variable) for variable in variables)

    def require_new_product(self, name: str, market: str) -> None:
        if earlier := self.positions.get(name):
            if earlier.market == market:
                raise PluginError(f"it bids the product '{name}' twice.")
            raise InputError(
                f"[markets.{earlier.market}] and [markets.{market}] both bid a product called '{name}'. "
                "Keep it in one of them."
            )

    def add_cash(self, market: str, term: str, amount: Expression) -> None:
        earlier = self.cash.get(term, Entry(market, 0.0))
        if earlier.market != market:
            raise PluginError(f"the cash term '{term}' already belongs to '{earlier.market}'. Give it another name.")
        self.cash[term] = Entry(market, earlier.values + amount)
