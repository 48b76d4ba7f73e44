"""One day's markets, on whatever series: forecast or actual."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.feeder.connection import Connection
from evaopt.markets.book import Book, FleetReach, Holding, Total
from evaopt.markets.market import AnyMarket
from evaopt.markets.price_steps import PriceOutlook
from evaopt.markets.reserve import Group
from evaopt.markets.state import Carried
from evaopt.markets.timetable import Timetable
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import INF, Program, ProgramBuilder
from evaopt.model.carrying import carrying, closing_state, tie_states
from evaopt.model.compile import compile_book
from evaopt.model.held_bids import HeldBids
from evaopt.model.market_building import fill_book, settle_directly
from evaopt.model.market_program import MarketProgram
from evaopt.scenarios.gates import make_timetable, merge_gates
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions


@dataclass(frozen=True, eq=False)
class DayMarkets:
    name: str
    horizon: Horizon
    gates: tuple[str, ...]
    markets: Sequence[AnyMarket]
    options: FleetOptions
    series: Mapping[str, Floats]
    reach: FleetReach
    count_sessions: Callable[[Group], float] = lambda _: 0.0
    outlook: PriceOutlook | None = None
    carried: Carried | None = None  # the markets' state as the day begins
    feeder: Connection | None = None
    held: HeldBids | None = None  # the user's own bids, whose curves have limit prices of their own
    nodes: Mapping[str, str] = field(default_factory=dict)  # at which they are read
    hides_later_bids: bool = False  # takes those given for a gate inside the day as 0, as they tell of the day's node

    @cached_property
    def timetable(self) -> Timetable:
        return make_timetable(merge_gates(self.markets), self.horizon)

    def compile(self) -> MarketProgram:
        book = self._book()
        fill_book(
            book,
            carrying(self.markets, self.carried),
            self.options,
            self.name,
            self.feeder.rows if self.feeder else None,
        )
        if self.hides_later_bids and book.held_sizes:
            later = {each.name for each in self.timetable.closings if each.at > self.horizon.start}
            hidden = {id(size) for gate, size in book.decisions if gate in later}
            for size in (size for size, _, _ in book.held_sizes if id(size) in hidden):
                size.bounds = 0.0, 0.0
        markets = compile_book(book)
        return replace(self.held, is_firm={}).fitted_into(markets, self.name) if self.held else markets

    def direct_bill(self, load_kw: Floats) -> tuple[dict[str, float], dict[str, float]]:
        """The cash for a load that nobody steers, and the state that it leaves."""
        settled = settle_directly(self._book(), carrying(self.markets, self.carried), self.name, load_kw, self.options)
        return settled.cash_at(np.zeros(settled.program.column_count)), closing_state(settled)

    def after(self, state: Mapping[str, float]) -> "DayMarkets":
        """The same day, if it began with this state."""
        return replace(self, carried=(self.carried or Carried(self.horizon.start)).after(state))

    def largest_allowed(self, columns: Sequence[int], wished: Floats) -> Floats:
        """The largest sizes that the markets' rules allow in these columns, up to those wished."""
        program, places = self._program, list(columns)
        upper, gain = program.upper.copy(), np.zeros(program.column_count)
        wished = np.where(program.is_integer[places], np.floor(wished + 1e-6), wished)
        upper[places], gain[places] = np.minimum(wished, upper[places]), 1.0
        allowed = LiveProgram(replace(program, upper=upper, gain=gain)).solve().values
        return 0 * wished if allowed is None else allowed[places]

    @cached_property
    def _program(self) -> Program:
        return self.compile().program

    def _book(self) -> Book:
        book = Book(self.horizon, self.gates, self.series, self.reach, self.count_sessions, self.outlook)
        if self.held is not None:
            book.held, book.held_reach = self.held.at(self.nodes), self.held.admitted_by(self.reach)
        return book


def bid_columns(markets: MarketProgram) -> Ints:
    """The decisions of every gate, and then the sizes of the reserves that are offered in real time."""
    return np.concatenate([markets.decisions.columns, *map(np.unique, markets.real_time_offers.values())])


def placed(markets: MarketProgram, decisions: Floats) -> Program:
    """With the bids fixed. Their rules are left out, as the plan has met them only up to a tolerance."""
    program = markets.program
    is_decision = np.isin(np.arange(program.column_count), markets.decisions.columns)
    return program.holding(is_decision, markets.values_of(decisions)).with_rows(_other_rows(markets))


def placed_owners(markets: MarketProgram) -> tuple[tuple[str, str], ...]:
    """The market and the constraint of each row that `placed` keeps."""
    return tuple(markets.row_owners[row] for row in _other_rows(markets))


def _other_rows(markets: MarketProgram) -> Ints:
    return np.setdiff1d(np.arange(markets.program.row_count), markets.rules)


def end_to_end(days: Sequence[MarketProgram]) -> tuple[Program, list[Total], list[Holding], list[Ints]]:
    """Successive days as one programme, with totals and holdings that run through them, and each day's columns."""
    builder, places = ProgramBuilder(), []
    for own in (day.program for day in days):
        places.append(builder.add_columns(own.column_count, own.lower, own.upper, own.gain, own.is_integer))
        builder.add_matrix(own.matrix, places[-1], own.row_lower, own.row_upper)
        builder.offset += own.offset
    tie_states(builder, zip(days, places, strict=True))

    def through(links: Sequence[Holding]) -> Ints:
        return np.concatenate([columns[link.variable] for columns, link in zip(places, links, strict=True)])

    # A day on which a feeder has room to spare lacks some totals, and gets free columns for them.
    by_day = [{(each.quantity, str(each.group)): each for each in day.totals} for day in days]
    totals = []
    for key, total in {key: total for own in by_day for key, total in own.items()}.items():
        columns = [
            at[own[key].variable] if key in own else builder.add_columns(len(day.totals[0].variable), -INF)
            for day, own, at in zip(days, by_day, places, strict=True)
        ]
        totals.append(replace(total, variable=np.concatenate(columns)))
    holdings = [
        replace(own[0], variable=through(own), called_share=np.concatenate([each.called_share for each in own]))
        for own in zip(*(day.holdings for day in days), strict=True)
    ]
    return builder.build(), totals, holdings, places
