"""One day's markets, on whatever series: forecast or actual."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.markets.book import Book, FleetReach, Holding, Total
from evaopt.markets.curves import PriceOutlook
from evaopt.markets.market import AnyMarket
from evaopt.markets.reserve import Group
from evaopt.model.compile import compile_book
from evaopt.model.market_program import MarketProgram
from evaopt.model.program import Program, ProgramBuilder
from evaopt.model.trading import fill_book, settle_directly
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions


@dataclass(frozen=True, eq=False)
class Trading:
    name: str
    horizon: Horizon
    gates: tuple[str, ...]
    markets: Sequence[AnyMarket]
    options: FleetOptions
    series: Mapping[str, Floats]
    reach: FleetReach
    count_sessions: Callable[[Group], float]
    outlook: PriceOutlook | None = None

    def compile(self) -> tuple[MarketProgram, list[Group]]:
        book = self._book()
        fill_book(book, self.markets, self.options, self.name)
        return number_groups(compile_book(book))

    def direct_cash(self, load_kw: Floats) -> dict[str, float]:
        settled = settle_directly(self._book(), self.markets, self.name, load_kw)
        return settled.cash_at(np.zeros(settled.program.column_count))

    def _book(self) -> Book:
        return Book(self.horizon, self.gates, self.series, self.reach, self.count_sessions, self.outlook)


def number_groups(markets: MarketProgram) -> tuple[MarketProgram, list[Group]]:
    """The programme with its groups as columns of `Stays.member`, and the groups that those stand for."""
    groups: list[Group] = []

    def numbered(group: Group) -> Group:
        if group and group not in groups:
            groups.append(group)
        return {str(groups.index(group)): [True]} if group else {}

    totals = tuple(replace(each, group=numbered(each.group)) for each in markets.totals)
    holdings = tuple(replace(each, group=numbered(each.group)) for each in markets.holdings)
    return replace(markets, totals=totals, holdings=holdings), groups


def placed(markets: MarketProgram, decisions: Floats) -> Program:
    """With the bids fixed. Their rules are left out, as the plan has met them only up to a tolerance."""
    program = markets.program
    is_decision = np.isin(np.arange(program.column_count), markets.decisions.columns)
    other_rows = np.setdiff1d(np.arange(program.row_count), markets.rules)
    return program.holding(is_decision, markets.values_of(decisions)).with_rows(other_rows)


def end_to_end(days: Sequence[MarketProgram]) -> tuple[Program, list[Total], list[Holding], list[Ints]]:
    """Successive days as one programme, with totals and holdings that run through them, and each day's columns."""
    builder, places = ProgramBuilder(), []
    for own in (day.program for day in days):
        places.append(builder.add_columns(own.column_count, own.lower, own.upper, own.gain, own.is_integer))
        builder.add_matrix(own.matrix, places[-1], own.row_lower, own.row_upper)
        builder.offset += own.offset

    def through(links: Sequence[Total | Holding]) -> Ints:
        return np.concatenate([columns[link.variable] for columns, link in zip(places, links, strict=True)])

    totals = [replace(own[0], variable=through(own)) for own in zip(*(day.totals for day in days), strict=True)]
    holdings = [
        replace(own[0], variable=through(own), called_share=np.concatenate([each.called_share for each in own]))
        for own in zip(*(day.holdings for day in days), strict=True)
    ]
    return builder.build(), totals, holdings, places
