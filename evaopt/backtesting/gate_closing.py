"""The gates that close during a day: what is public at each, and the controller's bids within the markets' rules."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.backtesting.controller import Controller, ControlState
from evaopt.backtesting.day_markets import DayMarkets, bid_columns
from evaopt.errors import PluginError, SolveError
from evaopt.fleet.sessions import Sessions
from evaopt.markets.book import FleetReach
from evaopt.markets.declarations import Series
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import Program, ProgramBuilder
from evaopt.model.market_program import MarketProgram

_SURPRISE = 4.0  # times the scenarios' peak power
_OVERBID = 1e3  # how much worse a kW too many of a reserve is than a kW too few, as it may not be held
_LOT_ROUNDING = 1e-4  # the interior-point method stops a little short of a whole lot
_TOLERANCES = 1e-7, 1e-3  # a plan meets the rules only up to its solver's


class DayGates:
    """`values` has a number for each column of the day's markets, and NaN for a bid that is still open.

    `markets` are the `actual` ones, compiled, and `expected` those on the forecast.
    `planned` are the plan's decisions at the nodes that the day will reach, so each is shown only as its gate closes.
    """

    def __init__(
        self,
        actual: DayMarkets,
        markets: MarketProgram,
        expected: DayMarkets,
        declared: Mapping[str, Series],
        planned: Floats,
    ) -> None:
        self._actual, self._markets, self._expected, self._declared = actual, markets, expected, declared
        self._reach, self._rules = expected.reach, dict[bytes, MarketProgram]()
        self._planned, self._bids = planned, bid_columns(markets)
        horizon = actual.horizon
        steps_to = {each.name: (each.at - horizon.start) / horizon.step for each in actual.timetable.closings}
        self._closes = np.array([max(steps_to[gate], 0.0) for gate in markets.decisions.gates])
        for name, product in markets.products.items():  # what cannot be bid is not open
            idle = markets.position_kw[name].matrix[np.flatnonzero(np.array(product.periods) < 0)].indices
            self._closes[np.isin(markets.decisions.columns, idle)] = 0.0
        self.values = markets.values_of(np.where(self._closes > 0, np.nan, planned))
        self.values[self._bids[len(planned) :]] = np.nan

    @property
    def widest_reach(self) -> FleetReach:
        """Up to which a controller may wish to bid, as more cars may come before a gate than any scenario has."""
        reach, factor = self._expected.reach, _SURPRISE * self._closes.any()
        return FleetReach(*(np.maximum(kw, factor * kw.max()) for kw in (reach.in_kw, reach.out_kw)))

    def plan_by(self, time: float) -> Floats:
        """The plan's decisions at the gates that have closed by then, and 0 at the others."""
        return np.where(self._closes <= time, self._planned, 0.0)

    def seen(self, now: ControlState, time: float) -> ControlState:
        """With the bids that are placed, and the series that are public at that time."""
        horizon, timetable = self._actual.horizon, self._actual.timetable
        at = horizon.start + pd.Timedelta(seconds=round(60 * horizon.step_minutes * time))
        series = {
            name: np.where(timetable.is_public(self._declared[name], at), values, np.nan)
            for name, values in self._actual.series.items()
        }
        return replace(now, decisions=self.values[self._bids], series=series)

    def close_until(self, until: float, controller: Controller, now: ControlState, coming: Sessions) -> None:
        """Close the gates of `now`'s step up to that time. Each sees those of `coming` who have plugged in by then."""
        is_open = np.isnan(self.values[self._markets.decisions.columns])
        for time in np.unique(self._closes[is_open & (self._closes <= until) & (self._closes < now.step + 1)]).tolist():
            then = replace(now, cars=coming.take(coming.arrival <= time), elapsed=time - now.step, done_kw=None)
            closing, controller.plan = self._closes == time, replace(controller.plan, decisions=self.plan_by(time))
            then, wished = self.seen(then, time), self._planned.copy()
            if len(asked := np.flatnonzero(closing & ~self._is_curve)):
                wished[asked] = self._asked(controller, then, asked)
            self.values[self._markets.decisions.columns[closing]] = _nearest_allowed(
                self._rules_at(then), then.decisions[: len(wished)], closing, wished[closing], self._actual.name
            )

    def offer_in_real_time(self, controller: Controller, now: ControlState) -> None:
        """Size the offers whose period begins with this step. With no car there yet, they are 0."""
        sizes = [int(own[now.step]) for own in self._markets.real_time_offers.values()]
        due = [column for column in sizes if np.isnan(self.values[column])]
        if not len(now.cars):
            self.values[due] = 0.0
        elif due:
            closing = np.flatnonzero(np.isin(self._bids, due))
            wished = np.maximum(self._asked(controller, self.seen(now, now.step), closing), 0.0)
            columns = self._bids[closing]
            self.values[columns] = self._expected.largest_allowed(columns.tolist(), wished)

    def final_values(self) -> Floats:
        """A gate that closes after the day keeps the plan's decisions."""
        values, columns = self.values.copy(), self._markets.decisions.columns
        values[columns] = np.where(np.isnan(values[columns]), self._planned, values[columns])
        return np.nan_to_num(values)

    def _asked(self, controller: Controller, now: ControlState, closing: Ints) -> Floats:
        wished = np.asarray(controller.bid(now, closing), dtype=float)
        if wished.shape != closing.shape or not np.isfinite(wished).all():
            raise PluginError(
                f"The policy {controller.label} is at fault: on {self._actual.name}, step {now.step + 1}, it must bid "
                f"{len(closing)} finite sizes, not {wished.shape}."
            )
        return wished

    @cached_property
    def _is_curve(self) -> Bools:
        """A controller expects one price, and so has nothing to say on a curve's other sizes. They stay the plan's."""
        sizes = [column for curve in self._markets.curves.values() for column in curve.variable]
        return np.isin(self._markets.decisions.columns, sizes)

    def _rules_at(self, now: ControlState) -> MarketProgram:
        """The markets on what is public, within the reach of the scenarios and of the cars that have come."""
        horizon, series = self._actual.horizon, self._expected.series
        came = FleetReach.by_hour(
            replace(now.cars, leaves=np.minimum(now.cars.due, horizon.step_count)).plugged_kw(), horizon
        )
        self._reach = FleetReach(np.maximum(self._reach.in_kw, came.in_kw), np.maximum(self._reach.out_kw, came.out_kw))
        if self._do_rules_read_series:
            series = {name: np.where(np.isnan(own), series[name], own) for name, own in now.series.items()}
        if (key := np.array([self._reach.in_kw, self._reach.out_kw, *series.values()]).tobytes()) not in self._rules:
            self._rules = {key: replace(self._expected, series=series, reach=self._reach).compile()}
        return self._rules[key]

    @cached_property
    def _do_rules_read_series(self) -> bool:
        """Most do not, which spares building the markets again at every gate."""
        ours, theirs = (
            _among_decisions(replace(self._expected, series=own).compile())
            for own in (self._expected.series, self._actual.series)
        )
        limits = [np.r_[each.lower, each.upper, each.row_lower, each.row_upper] for each in (ours, theirs)]
        return not np.array_equal(*limits) or bool((ours.matrix != theirs.matrix).nnz)


def _among_decisions(markets: MarketProgram) -> Program:
    """The rules, with a column for each decision and no objective."""
    program, columns = markets.program.with_rows(markets.rules), markets.decisions.columns
    builder = ProgramBuilder()
    own = builder.add_columns(
        len(columns), program.lower[columns], program.upper[columns], 0.0, program.is_integer[columns]
    )
    builder.add_matrix(program.matrix[:, columns], own, program.row_lower, program.row_upper)
    return builder.build()


def _nearest_allowed(markets: MarketProgram, decisions: Floats, closing: Bools, wished: Floats, day: str) -> Floats:
    """The closing decisions that keep to the rules, given those that are placed, and leave the later ones a way to."""
    rules, is_placed, own = _among_decisions(markets), np.isfinite(decisions), markets.decisions.columns[closing]
    rules = rules.with_rows(np.flatnonzero(abs(rules.matrix) @ ~is_placed)).holding(is_placed, decisions)
    weight, is_offer, is_integer = np.ones(len(own)), np.zeros(len(own), dtype=bool), rules.is_integer[closing]
    for name, product in markets.products.items():
        is_size = np.isin(own, np.concatenate(markets.size_columns(name)))
        weight[is_size], is_offer[is_size] = markets.unit_kw(name), product.is_reserve
    wished = np.where(is_integer & (abs(wished - np.round(wished)) < _LOT_ROUNDING), np.round(wished), wished)
    builder = ProgramBuilder(replace(rules, is_integer=rules.is_integer & ~is_placed))
    rows = builder.add_rows(len(own), wished, wished)
    builder.add_entries(rows, np.flatnonzero(closing), 1.0)
    builder.add_entries(rows, builder.add_columns(len(own), gain=-weight), 1.0)
    builder.add_entries(rows, builder.add_columns(len(own), gain=-weight * np.where(is_offer, _OVERBID, 1.0)), -1.0)
    for tolerance in _TOLERANCES:
        values = LiveProgram(builder.build(), mip_rel_gap=1e-9, primal_feasibility_tolerance=tolerance).solve().values
        if values is not None:
            found = values[: len(closing)][closing]
            return np.where(is_integer, np.round(found), found) + 0.0
    gate = markets.decisions.gates[int(closing.argmax())]
    raise SolveError(f"On {day}, the markets' rules allow no bid at '{gate}' after the earlier ones.")
