"""The markets' part of a scenario as arrays, and the reading of cash and positions from its columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from evaopt.arrays import Bools, Floats, Ints
from evaopt.markets.book import Bid, CurveSizes, Entry, Holding, Total
from evaopt.markets.outcomes import Product, Report
from evaopt.markets.reserve import Group
from evaopt.milp.program import Program


@dataclass(frozen=True, eq=False)
class Forms:
    """Linear expressions over the markets' columns, one in each row."""

    matrix: sparse.csr_array
    constant: Floats

    def at(self, values: Floats) -> Floats:
        return np.asarray(self.matrix @ values[: self.matrix.shape[1]] + self.constant)


@dataclass(frozen=True, eq=False)
class Decisions:
    """The columns that are decided before real time, gate by gate."""

    columns: Ints
    gates: tuple[str, ...]
    names: tuple[str, ...]


@dataclass(frozen=True)
class Term:
    market: str
    has_unpriced_position: bool = False  # it pays for a decision, and not by a price series times that decision


@dataclass(frozen=True, eq=False)
class MarketProgram:
    """The markets' part of a scenario. Totals, holdings and curves have their columns as `variable`."""

    program: Program
    owners: Mapping[int, tuple[str, str]]  # the market and the name of each variable, by its first column
    decisions: Decisions
    totals: tuple[Total, ...]
    holdings: tuple[Holding, ...]
    terms: Mapping[str, Term]
    cash: Forms
    products: Mapping[str, Product]
    position_kw: Mapping[str, Forms]
    shortfall_kw: Mapping[str, Forms]
    reports: Mapping[str, tuple[Forms, Entry]]  # an entry's `values` is the shape: () or (steps,)
    # For each price series, step and decision: the cash for each unit of the price and of the decision.
    exposures: Mapping[str, sparse.csr_array] = field(default_factory=dict)
    # What the objective counts beside the cash, given the columns' values.
    deductions: tuple[Callable[[Floats], float], ...] = ()
    row_owners: tuple[tuple[str, str], ...] = ()  # the market and the name of each row's constraint
    curves: Mapping[str, CurveSizes] = field(default_factory=dict)  # for the products that have one
    bids: Mapping[str, Bid] = field(default_factory=dict)  # each product's periods and rules on sizes

    @cached_property
    def rules(self) -> Ints:
        """The rows among decisions alone."""
        is_real_time = np.ones(self.program.column_count)
        is_real_time[self.decisions.columns] = 0.0
        return np.flatnonzero(abs(self.program.matrix) @ is_real_time == 0)

    @property
    def column_count(self) -> int:
        return self.program.column_count

    @property
    def leg_count(self) -> int:
        return len(self.holdings)

    @property
    def groups(self) -> list[Group]:
        return [*(each.group for each in self.totals), *(each.group for each in self.holdings)]

    @cached_property
    def fleet_columns(self) -> Bools:
        """Which columns the cars decide: the totals, and what is held of each reserve."""
        is_fleet = np.zeros(self.program.column_count, dtype=bool)
        for columns in (*(each.variable for each in self.totals), *(each.variable for each in self.holdings)):
            is_fleet[columns] = True
        return is_fleet

    @cached_property
    def real_time_offers(self) -> dict[str, Ints]:
        """The reserves whose size no gate decides, with the column of that size in each step."""
        sizes = {name: self.position_kw[name].matrix.indices for name in self.shortfall_kw}
        return {name: own for name, own in sizes.items() if not np.isin(own, self.decisions.columns).any()}

    @property
    def traded_in_real_time(self) -> list[str]:
        """The reserves of which the fleet may hold more or less than it sold, at no penalty."""
        return [name for name, product in self.products.items() if product.has_real_time_market]

    @property
    def has_real_time_integers(self) -> bool:
        return bool(np.delete(self.program.is_integer, self.decisions.columns).any())

    def unit_kw(self, product: str) -> float:
        """What a size of 1 stands for: a lot, or else 1 kW."""
        return float(self.position_kw[product].matrix.data[0])

    def size_columns(self, product: str) -> list[Ints]:
        """For each period, the columns of its sizes."""
        if curve := self.curves.get(product):
            return np.split(curve.variable, np.cumsum([len(each) + 1 for each in curve.limits])[:-1])
        return list(np.unique(self.position_kw[product].matrix.indices)[:, None])

    def owner_of(self, column: int) -> tuple[str, str]:
        """The market and the name of the variable that a column belongs to."""
        return self.owners[max(first for first in self.owners if first <= column)]

    def values_of(self, decisions: Floats) -> Floats:
        """A value for every column: these decisions, and 0 for the rest."""
        values = np.zeros(self.program.column_count)
        values[self.decisions.columns] = decisions
        return values

    def cash_at(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.terms, self.cash.at(values).tolist(), strict=True))

    def positions_at(self, values: Floats) -> dict[str, Floats]:
        return {name: forms.at(values) for name, forms in self.position_kw.items()}

    def shortfalls_at(self, values: Floats) -> dict[str, Floats]:
        missing_kw = {name: forms.at(values) for name, forms in self.shortfall_kw.items()}
        for leg in (leg for leg in self.holdings if leg.product in self.traded_in_real_time):
            # A solver may buy back and sell again at one price.
            net_kw = self.position_kw[leg.product].at(values) - values[leg.variable]
            missing_kw[leg.product] = np.minimum(missing_kw[leg.product], net_kw)
        return {name: np.maximum(kw, 0.0) for name, kw in missing_kw.items()}

    def reports_at(self, values: Floats) -> dict[str, Report]:
        return {
            name: Report(forms.at(values).reshape(entry.values), entry.units, entry.long_name)
            for name, (forms, entry) in self.reports.items()
        }

    def direct_positions(self, load_kw: Floats) -> dict[str, Floats]:
        """Direct charging buys its load as the first energy product, and offers nothing."""
        bought = next((name for name, product in self.products.items() if not product.is_reserve), None)
        return {name: load_kw if name == bought else np.zeros_like(load_kw) for name in self.products}
