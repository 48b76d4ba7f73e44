"""The markets as a controller sees them from one moment on: the past is fixed, and what no choice can touch is gone."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from evaopt.arrays import Bools, Floats, Ints
from evaopt.backtesting.controller import ControlState, DayPlan
from evaopt.backtesting.day_markets import DayMarkets, bid_columns, end_to_end
from evaopt.errors import EvaoptError
from evaopt.markets.book import FleetReach, Holding, Total
from evaopt.milp.program import Program, ProgramBuilder
from evaopt.model.carrying import closing_state
from evaopt.model.market_program import MarketProgram

# The order of priorities, in units of the dearest kW of the day. Money comes after these.
_LIMIT_NOW, _LIMIT_LATER, _RESERVE_NOW = 3e3, 1e3, 1.0
_RESERVE_PER_COST = 100.0  # by what a missing kW would cost, so that a cheap reserve gives way to a dear one
_LEEWAY_KW = 1e-7
_CONNECTION_ROWS = (("", "import_limit"), ("", "feeder"))


@dataclass(frozen=True, eq=False)
class MarketWindow:
    """The markets' programme for the steps to come. Totals and holdings count those steps from 0."""

    program: Program
    row_owners: list[tuple[str, str]]
    totals: list[Total]
    holdings: list[Holding]
    bids: Ints  # the column of each of the state's `decisions`; −1 where it is fixed, or nothing depends on it


class LookAhead:
    """Past the day's end it expects the same bids and prices again.

    `series` take the place of the forecast's, where they are not NaN. `ties_morrow` starts tomorrow from the state
    that today leaves.
    """

    def __init__(self, plan: DayPlan, series: Mapping[str, Floats], reach: FleetReach, ties_morrow: bool) -> None:
        self.plan, self._series = plan, series
        expected = replace(plan.markets, reach=reach)
        today = tomorrow = self._priced(expected)
        self.has_state = bool(state := closing_state(today))
        if state and ties_morrow:
            tomorrow = self._morrow(expected.after(state), today)
        # A market's own columns may be in any unit, so the scale is that of a kW which is left unbalanced or unheld.
        gain, is_open = today.program.gain, np.isinf(today.program.upper)
        dearest = max(np.abs(gain[is_open]).max(initial=0.0), 0.1 * expected.horizon.step_hours)
        self._days = [
            replace(day, program=replace(day.program, gain=day.program.gain / dearest)) for day in (today, tomorrow)
        ]
        self.today = self._days[0]
        self._missing_cost = {name: -(forms.matrix @ gain) / dearest for name, forms in today.shortfall_kw.items()}
        self._spans = [end_to_end(self._days[:1]), end_to_end(self._days)]

    def window(self, now: ControlState, end: int) -> MarketWindow:
        """Up to the step `end`, after which the cars do nothing."""
        day_count = 1 + (end > self.plan.markets.horizon.step_count)
        (markets, totals, holdings, places), step = self._spans[day_count - 1], now.step
        lower, upper, gain = markets.lower.copy(), markets.upper.copy(), markets.gain.copy()
        bids, is_placed = bid_columns(self.today), np.isfinite(now.decisions)
        lower[bids[is_placed]] = upper[bids[is_placed]] = now.decisions[is_placed]
        for columns in places[1:]:
            again = columns[self._days[1].decisions.columns]
            lower[again] = upper[again] = self.plan.decisions
        for total, kw in zip(totals, now.past_kw[: len(totals)], strict=True):
            lower[total.variable[:step]] = upper[total.variable[:step]] = kw
        for holding, kw in zip(holdings, now.past_kw[len(totals) :], strict=True):  # a market may cap their sum
            if holding.product not in self.today.traded_in_real_time:  # the forecast may accept less of a ladder
                kw = np.minimum(kw, self.today.position_kw[holding.product].at(upper)[:step])
            lower[holding.variable[:step]] = upper[holding.variable[:step]] = np.maximum(kw - _LEEWAY_KW, 0.0)
        links = np.array([each.variable for each in totals] + [leg.variable for leg in holdings])
        lower[links[:, end:]] = upper[links[:, end:]] = 0.0

        values = np.zeros(self.today.program.column_count)
        values[bids] = now.decisions
        for product, leg in {each.product: leg for leg, each in enumerate(holdings)}.items():
            if product in self.today.traded_in_real_time:  # holding more or less of it is a trade like any other
                continue
            held, bid_kw = holdings[leg].variable, self.today.position_kw[product].at(values)
            if self.plan.delivers_first:  # what is not yet offered is weighed by money alone
                is_bid = np.resize(np.isfinite(bid_kw), len(held))
                is_bid[len(bid_kw) :] = product not in self.today.real_time_offers
                gain[held] += _RESERVE_PER_COST * np.resize(self._missing_cost[product], len(held)) * is_bid
                gain[held[step]] += _RESERVE_NOW * is_bid[step]
            if now.done_kw is not None:  # what was missing until now cannot be made up for
                done_kw = now.cars.count @ (now.done_kw[2 + leg] + _LEEWAY_KW)
                upper[held[step]] = done_kw + (1 - now.elapsed) * max(bid_kw[step], 0.0)

        whole = replace(markets, lower=lower, upper=upper, gain=gain)
        owners = [owner for day in self._days[:day_count] for owner in day.row_owners]
        program, rows, place = _part_around(whole, links[:, step:end].ravel(), bids[~is_placed])
        owners = [owners[row] if row < len(owners) else ("", "state") for row in rows]
        if self.plan.is_limited:
            program = _with_dear_overload(program, owners, place[links[:, step]])
        return MarketWindow(
            program,
            owners,
            [replace(each, variable=place[each.variable[step:end]]) for each in totals],
            [
                replace(each, variable=place[each.variable[step:end]], called_share=each.called_share[step:end])
                for each in holdings
            ],
            place[bids],
        )

    def _priced(self, expected: DayMarkets) -> MarketProgram:
        """At the mean of the cash under the high and the low prices, since no decision can wait to see which come."""

        def compiled(series: Mapping[str, Floats]) -> MarketProgram:
            given = {name: np.where(np.isnan(own), series[name], own) for name, own in self._series.items()}
            return replace(expected, series={**series, **given}).compile()

        each = [compiled(series) for series in self.plan.forecast.low_and_high]
        if any(own.has_real_time_integers or own.owners != each[0].owners for own in each[1:]):
            each = [compiled(expected.series)]  # their columns differ
        gain = np.mean([own.program.gain for own in each], axis=0)
        return replace(each[0], program=replace(each[0].program, gain=gain))

    def _morrow(self, expected: DayMarkets, today: MarketProgram) -> MarketProgram:
        """Markets with a state start from today's, on tomorrow's date, since a month may end tonight."""
        dated = replace(expected, horizon=replace(expected.horizon, start=expected.horizon.end))
        with suppress(EvaoptError):  # today's bids and series may not fit that date
            if _layout(tomorrow := self._priced(dated)) == _layout(today):
                return tomorrow
        return self._priced(expected)


def _layout(markets: MarketProgram) -> tuple[object, ...]:
    totals = [(each.quantity, str(each.group)) for each in markets.totals]
    return markets.decisions.names, totals, [each.product for each in markets.holdings]


def _part_around(program: Program, *wanted: Ints) -> tuple[Program, Ints, Ints]:
    """The wanted columns and all that rows tie to them; its rows in the whole; and each column's place in it, or −1.

    Other fixed columns become constants. So a rule among bids that are placed goes too, which a plan has met only up to
    a tolerance.
    """
    columns, is_free = np.concatenate(wanted), program.upper > program.lower
    is_free[columns] = True
    entries, size = program.matrix.tocoo(), program.column_count + program.row_count
    ties: Bools = is_free[entries.col]
    graph = sparse.coo_array((ties[ties], (entries.col[ties], program.column_count + entries.row[ties])), (size, size))
    part = connected_components(graph, directed=False)[1]
    is_kept = np.isin(part, part[columns])
    kept, rows = np.flatnonzero(is_kept[: program.column_count]), np.flatnonzero(is_kept[program.column_count :])
    place, matrix = np.full(program.column_count, -1), program.matrix[rows]
    place[kept] = np.arange(len(kept))
    fixed = matrix @ np.where(is_free, 0.0, program.lower)
    own = Program(
        program.gain[kept],
        0.0,
        program.lower[kept],
        program.upper[kept],
        program.is_integer[kept],
        matrix[:, kept],
        program.row_lower[rows] - fixed,
        program.row_upper[rows] - fixed,
    )
    return own, rows, place


def _with_dear_overload(program: Program, owners: list[tuple[str, str]], present: Ints) -> Program:
    """The connection gives way, at a price that no market outweighs, and least readily in the `present` columns' step.

    A kW of overload stands for energy that a driver would go without. Unlike a lowered target, it leaves each car a
    chain of its own, as the interior-point method needs.
    """
    builder, rows = ProgramBuilder(program), np.flatnonzero([owner in _CONNECTION_ROWS for owner in owners])
    is_now = np.diff(program.matrix[rows][:, present].indptr) > 0
    builder.add_entries(rows, builder.add_columns(len(rows), gain=-np.where(is_now, _LIMIT_NOW, _LIMIT_LATER)), -1.0)
    return builder.build()
