"""What a market builds with. It sees one scenario, and the fleet only as totals."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from evaopt.arrays import KW_PER_MW, Floats
from evaopt.errors import InputError, PluginError, warn
from evaopt.markets.bid_sizes import place_bid
from evaopt.markets.book import Bid, Book, Entry, Expression, Position, Priced
from evaopt.markets.declarations import Declaring, Series, as_tuple
from evaopt.markets.outcomes import Product
from evaopt.markets.periods import Periods, lay_out_periods, require_clock, require_steps
from evaopt.markets.reserve import Group, Reserve, ReserveOptions
from evaopt.markets.reserve_settlement import cash_terms, per_step, settle_reserve
from evaopt.study.hours import Hours

PerStep = Any  # anything that a step's number indexes: a list, an array, or a Pyomo variable over `desk.steps`


@dataclass(frozen=True)
class FleetTotals:
    """Totals of the whole fleet or of a group, from `Desk.fleet`. Powers are Pyomo variables in kW, indexed by step."""

    _book: Book
    _group: Group = field(default_factory=dict)

    @property
    def charge_kw(self) -> PerStep:
        """What the cars draw, at the meter."""
        return self._book.total("charge", self._group)

    @property
    def discharge_kw(self) -> PerStep:
        """What the cars feed back, at the meter."""
        return self._book.total("discharge", self._group)

    @property
    def baseline_kw(self) -> PerStep:
        """What the cars draw if no reserve is called."""
        return self._book.total("baseline", self._group)

    @property
    def session_count(self) -> float:
        """How many sessions there are, by their `count`. One that the horizon cuts counts with its part inside."""
        return self._book.count_sessions(self._group)

    def where(self, **values_by_column: Sequence[object]) -> "FleetTotals":
        """Narrow the totals to some of the cars.

        Args:
            **values_by_column: For a column of the sessions, the values that belong.

        Returns:
            The totals of the cars whose sessions match in every column.

        Example:
            >>> desk.fleet.where(product=["green", "blue"]).charge_kw[0]  # doctest: +SKIP
        """
        return FleetTotals(self._book, {**self._group, **values_by_column})


@dataclass(frozen=True)
class Offer:
    """A reserve bid and what becomes of it, in kW, indexed by step.

    Attributes:
        bid_kw: What is sold at this scenario's price.
        held_kw: The part of it that the cars hold.
        shortfall_kw: The rest, which is penalised.
        offered_kw: What is sold if every step of a ladder or curve is accepted. A cap on it holds at any price.
    """

    bid_kw: PerStep
    held_kw: PerStep
    shortfall_kw: PerStep
    offered_kw: PerStep = None


class Desk:
    """A market's place in one scenario's model.

    Variables on `block` are decided in real time, unless `decide_at` gives them to an earlier gate.

    evaopt makes the desk, and hands it to `Market.build`.

    Attributes:
        block: The market's own Pyomo block, for variables and linear constraints.
        steps: The steps' numbers, from 0.
        step_hours: The length of a step.
        fleet: The `FleetTotals` of all cars.
        max_in_kw: For each step, the most that the fleet can draw in its clock hour, over all scenarios.
        max_out_kw: Likewise, the most that it can feed back.
    """

    def __init__(self, book: Book, market: Declaring) -> None:
        self._book = book
        self._market = market.name
        self._declared = {series.name for series in market.series()}
        self.block = book.model.markets[market.name]
        self.steps = book.steps
        self.step_hours = book.horizon.step_hours
        self.fleet = FleetTotals(book)
        self.max_in_kw = (book.held_reach or book.reach).in_kw
        self.max_out_kw = (book.held_reach or book.reach).out_kw

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step on the local clock, with its zone."""
        return self._book.horizon.times.tz_convert(self._book.horizon.timezone)

    @property
    def imbalance_kw(self) -> PerStep:
        """The fleet's baseline less the energy positions of all markets."""
        return self._book.model.fleet.imbalance_kw

    def has(self, series: Series) -> bool:
        """Ask whether the study gives an optional series.

        Args:
            series: One that the market's `series()` lists.

        Returns:
            True if the series itself is given. Its fallback does not count.

        Raises:
            PluginError: The market does not list it.
        """
        if series.name not in self._declared:
            raise PluginError(f"it reads the series '{series.name}', which its `series()` does not list.")
        return series.name in self._book.series

    def read(self, series: Series) -> Floats:
        """Read a series in this scenario.

        Args:
            series: One that the market's `series()` lists.

        Returns:
            Its value in each step, or else its fallback's, in its own units.

        Raises:
            InputError: The study gives neither.
            PluginError: The market does not list it.
        """
        return self._book.series[self._given_name(series)]

    def periods(self, minutes: int = 60, starts_at: dt.time = dt.time(0)) -> list[int]:
        """Group the steps into periods of the local clock.

        Args:
            minutes: The length of a period. A block that holds a change of the clocks is an hour longer or shorter.
            starts_at: The local time at which the day's first period begins.

        Returns:
            For each step, the number of its period, from 0.

        Raises:
            InputError: A period would begin inside a step.
        """
        horizon = self._book.horizon
        require_clock(minutes, starts_at)
        # Periods shorter than a step leave each step on its own.
        length = minutes if horizon.step_minutes % minutes else horizon.step_minutes
        require_steps(horizon, f"[markets.{self._market}] groups steps", length, starts_at, ())
        return list(horizon.periods(length, starts_at).tolist())

    def cash(self, term: str, amount: Expression) -> None:
        """Add to a named cash term.

        Args:
            term: The cash term's name. It belongs to the first market that uses it.
            amount: A number or linear expression, in the study's currency. Money in is positive.

        Example:
            >>> desk.cash("fees", 2.5 * desk.fleet.session_count)  # doctest: +SKIP
        """
        self._book.add_cash(self._market, term, amount)

    def earn(self, term: str, price: Series | Floats | float, kw: PerStep) -> None:
        """Take in a price times a power. `robust-budget` can stress a `Series` times a position.

        Args:
            term: The cash term's name. It belongs to the first market that uses it.
            price: Per MW and hour, or per MWh: a series, an array by step, or a number.
            kw: The power in each step.

        Example:
            >>> desk.earn("retail", 120.0, desk.fleet.charge_kw)  # doctest: +SKIP
        """
        self._settle(term, price, kw, self.step_hours / KW_PER_MW)

    def pay(self, term: str, price: Series | Floats | float, kw: PerStep) -> None:
        """Pay out a price times a power: the opposite of `earn`.

        Args:
            term: The cash term's name. It belongs to the first market that uses it.
            price: Per MW and hour, or per MWh: a series, an array by step, or a number.
            kw: The power in each step.
        """
        self._settle(term, price, kw, -self.step_hours / KW_PER_MW)

    def report(self, name: str, values: Expression | PerStep, *, units: str, long_name: str) -> None:
        """Add a variable to the result.

        Args:
            name: The variable's name, which no other market may use.
            values: One linear expression, or one for each step.
            units: Its `units` attribute.
            long_name: Its `long_name` attribute.
        """
        if name in self._book.reports:
            raise PluginError(f"the variable '{name}' is already reported by '{self._book.reports[name].market}'.")
        per_step = isinstance(values, Sequence | np.ndarray) or getattr(values, "is_indexed", bool)()
        listed = [values[t] for t in self.steps] if per_step else values
        self._book.reports[name] = Entry(self._market, listed, units, long_name)

    def decide_at(self, gate: str, *variables: Any, step: int | None = None) -> None:
        """Have variables decided at a gate: scenarios that look alike there share their values (non-anticipativity).

        Args:
            gate: The name of a gate that some market lists.
            *variables: Pyomo variables on `block`, each with bounds.
            step: For a gate that closes before every period, a step of the period that they are decided for.
        """
        self._book.decide_at(gate, *variables, step=step)

    def buy_energy(
        self,
        product: str,
        gate: str,
        *,
        minutes: int = 60,
        price: Series | None = None,
        price_steps: int = 1,
        starts_at: dt.time = dt.time(0),
        hours: Hours | Sequence[Hours] = (),
        adjusts: bool = False,
    ) -> PerStep:
        """Open an energy position, within what the fleet can draw or give. Selling is negative.

        Args:
            product: The position's name, unique in the study.
            gate: The name of the gate at which it is bid.
            minutes: The length of a bid: a multiple of the step, such as 240 for blocks of four hours.
            price: For a curve, its clearing price, which `gate` must set.
            price_steps: Above 1, and with `price`, the bid is a curve of up to this many sizes, which buys less as the
                price rises.
            starts_at: The local time at which the day's first block begins.
            hours: If given, it is delivered only in these `Hours`.
            adjusts: If true, it may also undo the energy positions of earlier gates. It is then their sum with this one
                that stays within what the fleet can draw or give.

        Returns:
            The position in kW, by step. Nothing is paid for it until the market calls `pay`.

        Example:
            >>> bought_kw = desk.buy_energy("day_ahead", "day_ahead")  # doctest: +SKIP
            >>> desk.pay("energy", DAY_AHEAD_PRICE, bought_kw)  # doctest: +SKIP
        """
        self._book.require_new_product(product, self._market)
        in_kw, out_kw = self._book.reach.in_kw, self._book.reach.out_kw
        low_kw, high_kw = (-in_kw - out_kw, in_kw + out_kw) if adjusts else (-out_kw, in_kw)
        periods, closings = self._periods(product, gate, minutes, starts_at, hours)
        when = product, gate, closings, periods.number, periods.is_delivered
        bid = Bid(*when, low_kw, high_kw, price, price_steps, is_offer=False, adjusts=adjusts)
        placed = place_bid(self._book, self.block, bid)
        traded = Product(gate, minutes, False, periods.labels, closings=tuple(closings[p] for p in periods.number))
        range_kw = placed.dearest_kw, placed.cheapest_kw
        self._book.positions[product] = Position(self._market, traded, placed.kw, None, placed.curve, range_kw)
        return placed.kw

    def offer(
        self,
        reserve: Reserve,
        options: ReserveOptions,
        *,
        price_steps: int = 1,
        limit_prices: Sequence[float] | None = None,
    ) -> Offer:
        """Bid a reserve product, have the fleet hold it, and settle it.

            held + shortfall = bid
            cash = capacity price · bid − missing price · shortfall + held · Σ_legs ± called share · energy price

        Args:
            reserve: The product.
            options: The bid's least size and lot, and the price of a shortfall.
            price_steps: Above 1, the bid is a curve of up to this many sizes, which offers more as the capacity price
                rises. Under pay-as-bid it is the number of limit prices that evaopt chooses, which is otherwise 5.
            limit_prices: The bid is then a ladder, with a size at each of these. A size is accepted if its limit is at
                most the period's mean price, and one that is not accepted is no shortfall.

        Returns:
            The bid and what becomes of it, for constraints and cash terms of your own.
        """
        self._book.require_new_product(reserve.name, self._market)
        name, gate, most_kw = reserve.name, reserve.gate, self._book.reach.in_kw + self._book.reach.out_kw
        periods, closings = self._periods(name, gate, reserve.minutes, reserve.starts_at, reserve.hours)
        price = reserve.capacity_price if reserve.has_capacity_price else None
        when = name, gate, closings, periods.number, periods.is_delivered
        bid = Bid(*when, 0 * most_kw, most_kw, price, price_steps, is_offer=True, pay_as_bid=reserve.pay_as_bid)
        min_kw, lot_kw = options.min_bid_mw * KW_PER_MW, options.bid_step_mw * KW_PER_MW
        placed = place_bid(
            self._book, self.block, replace(bid, min_kw=min_kw, lot_kw=lot_kw, limit_prices=limit_prices)
        )
        settled = settle_reserve(self, reserve, options, placed, periods)
        product = Product(gate, reserve.minutes, True, periods.labels, cash_terms(reserve), reserve.real_time_market)
        product = replace(product, closings=tuple(closings[p] for p in periods.number))
        shortfall_kw = list(settled.shortfall_kw.values())
        self._book.positions[name] = Position(self._market, product, placed.kw, shortfall_kw, placed.curve)
        self._book.holdings += settled.holdings
        return Offer(placed.kw, settled.held_kw, settled.shortfall_kw, placed.dearest_kw)

    def _periods(
        self, product: str, gate: str, minutes: int, starts_at: dt.time, hours: Hours | Sequence[Hours]
    ) -> tuple[Periods, list[str]]:
        """Also the closing at which each is bid. One that has begun by then is not delivered."""
        horizon, timetable = self._book.horizon, self._book.timetable
        what = f"[markets.{self._market}] bids '{product}'"
        require_steps(horizon, what, minutes, starts_at, as_tuple(hours))
        periods = lay_out_periods(horizon, int(minutes), starts_at, as_tuple(hours))
        if periods.is_cut and minutes > 60:
            warn(
                f"{what} in blocks, and the horizon cuts one. It is bid and paid for its part inside, which flatters, "
                f"as the whole of it must be held. Begin and end the horizon with a block, as at {starts_at:%H:%M}."
            )
        closings, firsts = timetable.closing_names(gate), np.unique(periods.number, return_index=True)[1]
        is_delivered = periods.is_delivered & timetable.is_ahead(gate)[firsts][periods.number]
        return replace(periods, is_delivered=is_delivered), [closings[t] for t in firsts]

    def _given_name(self, series: Series) -> str:
        name = series.name if self.has(series) else series.fallback
        if name is None or name not in self._book.series:
            raise InputError(
                f"The market '{self._market}' needs the series '{series.name}'. "
                "Add a file that has it to [prices] files, or a number to [constants]."
            )
        return name

    def _settle(self, term: str, price: Series | Floats | float, kw: PerStep, mwh_per_kw: float) -> None:
        per_kw = (per_step(self, price) * mwh_per_kw).tolist()
        self.cash(term, pyo.quicksum(per_kw[t] * kw[t] for t in self.steps))
        if isinstance(price, Series):
            self._book.priced.append(Priced(term, self._given_name(price), [mwh_per_kw * kw[t] for t in self.steps]))
