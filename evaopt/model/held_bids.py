"""The user's bids as curves that a problem holds, once each row is checked against its product's rules."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from evaopt.arrays import KW_PER_MW, Bools, Floats
from evaopt.errors import InputError, gathered, suggest, warn
from evaopt.files.bids import BidRow
from evaopt.markets.book import Bid, Book, FleetReach, HeldCurve
from evaopt.markets.declarations import REAL_TIME
from evaopt.markets.price_steps import limit_of_row
from evaopt.model.market_program import MarketProgram
from evaopt.scenarios.scenario import ScenarioTree

TOLERANCE_KW = 1e-3  # a size this near to a limit or a whole lot is on it, so one written to the watt is allowed
_ROUNDING_KW = 1e-5  # what a curve's rows can lose together in a file
_MOST_NAMED = 30

Slot = tuple[str, str, int]  # a product, a node of its gate, and a period


@dataclass(frozen=True, eq=False)
class GivenBids:
    label: str  # the file's name
    rows: Sequence[BidRow]
    are_awards: bool  # what has no row is then still to be chosen; otherwise it is 0


@dataclass(frozen=True, eq=False)
class HeldBids:
    label: str
    gates: Mapping[str, Sequence[str]]  # of each product, the closing of each period
    curves: Mapping[Slot, HeldCurve]  # a period that is held is held at every node, with the same limits
    reach: FleetReach  # the fleet's, or more where an award exceeds it
    # By scenario and reserve, the steps in which an award may not fall short.
    is_firm: Mapping[str, Mapping[str, Bools]] = field(default_factory=dict)

    def at(self, nodes: Mapping[str, str]) -> dict[tuple[str, int], HeldCurve]:
        """One scenario's, by product and period."""
        return {
            (product, period): curve
            for (product, node, period), curve in self.curves.items()
            if nodes[self.gates[product][period]] == node
        }

    def admitted_by(self, reach: FleetReach) -> FleetReach:
        return FleetReach(np.maximum(reach.in_kw, self.reach.in_kw), np.maximum(reach.out_kw, self.reach.out_kw))

    def require_one_node(self) -> None:
        first: dict[tuple[str, int], HeldCurve] = {}
        for (product, _, period), curve in self.curves.items():
            if not np.array_equal(first.setdefault((product, period), curve).size_kw, curve.size_kw):
                raise InputError(
                    f"{self.label}: the bids for '{product}' differ by node, and expected-value plans on one mean "
                    "scenario. Give one node's bids, without the column 'node', or use another approach."
                )

    def require_allowed(self, book: Book) -> None:
        """A market may narrow a bid's bounds after it has opened it."""
        faults = [
            f"{', '.join(curve.places) or 'a period with no row'}: this is outside the bounds that its market sets on "
            f"'{size.name}'."
            for size, given, curve in book.held_sizes
            if size.lb > given + _ROUNDING_KW or size.ub < given - _ROUNDING_KW or (size.fixed and size.value != given)
        ]
        if faults:
            raise refusal(self.label, faults)
        for size, given, _ in book.held_sizes:
            size.bounds = given, given

    def fitted_into(self, markets: MarketProgram, scenario: str) -> MarketProgram:
        """With the firm steps, and with room in each limit for the rounding of a bid that lies right on it."""
        program = markets.program
        upper, rounding = program.upper.copy(), np.zeros(program.column_count)
        for product, is_firm in self.is_firm.get(scenario, {}).items():
            upper[markets.shortfall_kw[product].matrix.indices[is_firm]] = 0.0
        for product in self.gates:
            rounding[np.concatenate(markets.size_columns(product))] = _ROUNDING_KW / markets.unit_kw(product)
        is_fixed, factors = program.lower == program.upper, abs(program.matrix)
        room = factors @ (rounding * (is_fixed & (program.lower != 0)))
        room[(program.row_lower == program.row_upper) & (factors @ ~is_fixed > 0)] = 0.0  # something else gives way
        loosened = replace(program, upper=upper, row_lower=program.row_lower - room, row_upper=program.row_upper + room)
        return replace(markets, program=loosened)


def hold_bids(given: GivenBids, products: Mapping[str, Bid], reach: FleetReach, tree: ScenarioTree) -> HeldBids:
    """Raises an InputError that names every row at fault."""
    bids = {name: bid for name, bid in products.items() if bid.gate != REAL_TIME}
    nodes = {gate: list(dict.fromkeys(each.nodes[gate] for each in tree.scenarios)) for gate in tree.gates}
    edges = {name: _period_edges(bid, tree) for name, bid in bids.items()}
    rows_at: dict[Slot, list[BidRow]] = defaultdict(list)
    faults: list[str] = []
    oddities = list[str]() if given.are_awards else faults  # an auction may accept a part, and the fleet may shrink
    for row in _without_real_time(given, products):
        if fault := _misplaced(row, bids, tree.scenarios[0].series, nodes, edges):
            faults.append(f"{row.place}: {fault}")
            continue
        bid, period = bids[row.product], int(edges[row.product].searchsorted(row.start, side="right")) - 1
        if not bid.delivers(period):
            continue
        oddities += [f"{row.place}: {each}" for each in _broken_size_rules(row, bid)]
        for node in [row.node] if row.node else nodes[bid.closings[period]]:
            earlier = rows_at[row.product, node, period]
            faults += [_repeats(row, each) for each in earlier if _price_step(each) == _price_step(row)][:1]
            earlier.append(row)

    curves: dict[Slot, HeldCurve] = {}
    reach_kw = np.array([reach.in_kw, reach.out_kw])
    for name, bid in bids.items():
        for period in range(len(edges[name]) - 1):
            by_node = {node: rows_at.get((name, node, period), []) for node in nodes[bid.closings[period]]}
            rows = [row for own in by_node.values() for row in own]
            if given.are_awards and not all(by_node.values()):
                if rows:
                    faults.append(f"{rows[0].place}: only some nodes have this award. Give all, or leave `node` blank.")
                continue
            limits = np.unique([_limit(row, bid) for row in rows if row.price is not None and row.mw])
            for node, own in by_node.items():
                curve = curves[name, node, period] = replace(
                    _curve(own, bid, limits, period), is_award=given.are_awards
                )
                oddities += _beyond_reach(curve, bid, period)
                if not bid.adjusts:
                    _widen(reach_kw, reach, curve, bid, period)
    if faults:
        raise refusal(given.label, faults)
    if oddities:
        warn(f"{given.label}: these rows could not be bid, and are held as awarded. {' '.join(_first_of(oddities, 5))}")
    if not given.are_awards:
        filled = {(bids[name].closings[period], node) for name, node, period in rows_at}
        _warn_of_empty_gates(given.label, filled, bids.values(), nodes)
    elif not curves:
        warn(f"{given.label} has no bids, so nothing is held.")
    gates = {name: bid.closings for name, bid in bids.items()}
    return HeldBids(given.label, gates, curves, FleetReach.by_hour(reach_kw, tree.horizon))


def refusal(label: str, faults: Iterable[str]) -> InputError:
    return gathered(label, _first_of(faults, _MOST_NAMED))


def _first_of(remarks: Iterable[str], count: int) -> list[str]:
    distinct = list(dict.fromkeys(remarks))
    return distinct[:count] + [f"There are {len(distinct) - count} more."] * (len(distinct) > count)


def _period_edges(bid: Bid, tree: ScenarioTree) -> pd.DatetimeIndex:
    starts = tree.horizon.times[np.unique(bid.period, return_index=True)[1]]
    return starts.append(pd.DatetimeIndex([tree.horizon.end])).tz_convert(tree.horizon.timezone)


def _without_real_time(given: GivenBids, products: Mapping[str, Bid]) -> list[BidRow]:
    late = {name for name, bid in products.items() if bid.gate == REAL_TIME}
    if listed := sorted(late & {row.product for row in given.rows}):
        warn(f"{given.label}: the rows of {', '.join(listed)} are not held, as those sizes are chosen in real time.")
    return [row for row in given.rows if row.product not in late]


def _misplaced(
    row: BidRow,
    bids: Mapping[str, Bid],
    series: Mapping[str, Floats],
    nodes: Mapping[str, Sequence[str]],
    edges: Mapping[str, pd.DatetimeIndex],
) -> str | None:
    """Why the row is no bid in this study at all."""
    name = row.product
    if name not in edges:
        return f"the study has no product '{name}'. {suggest(name, edges)}"
    bid, own = bids[name], edges[name]
    if not own[0] <= row.start < own[-1]:
        return f"{row.start.tz_convert(own.tz).isoformat()} is outside the study's horizon, {_span(own[0], own[-1])}."
    period = own.searchsorted(row.start, side="right") - 1
    is_delivered, gate = bid.delivers(period), bid.closings[period]
    if row.gate not in ("", bid.gate, gate):
        return f"'{name}' is bid at the gate '{gate}', not at '{row.gate}'."
    if row.node not in ("", *nodes[gate]):
        return f"the gate '{gate}' has no node '{row.node}'. {suggest(row.node, nodes[gate])}"
    if is_delivered and (row.start != own[period] or row.end not in (None, own[period + 1])):
        return f"'{name}' is bid with a row for each period, and this one runs {_span(own[period], own[period + 1])}."
    if bid.is_offer and row.mw * KW_PER_MW < -TOLERANCE_KW:
        return f"{row.mw:g} MW of '{name}' is negative. Write a reserve as 0 or more, whatever its direction."
    if row.mw and not is_delivered:
        return f"'{name}' is not delivered {_span(own[period], own[period + 1])}."
    if row.mw and row.price is None and bid.pay_as_bid:
        return f"'{name}' is paid as bid, so each row needs its `price`."
    is_cleared = bid.price is not None and bid.price.name in series and bid.price.gate == bid.gate
    if row.price is not None and row.mw and not is_cleared:
        return f"the study has no clearing price for '{name}' at its gate, so it takes no limit. Leave `price` blank."
    return None


def _span(start: pd.Timestamp, end: pd.Timestamp) -> str:
    return f"from {start.isoformat()} to {end.isoformat()}"


def _price_step(row: BidRow) -> tuple[float, bool] | None:
    return None if row.price is None else (row.price, row.mw < 0)


def _repeats(row: BidRow, earlier: BidRow) -> str:
    return f"{row.place}: it has the product, period and price of {earlier.place}. Add them up, or remove one."


def _broken_size_rules(row: BidRow, bid: Bid) -> Iterator[str]:
    kw, what = _kw(row, bid), f"{row.mw:.9g} MW of '{bid.name}'"
    if TOLERANCE_KW < kw < bid.min_kw - TOLERANCE_KW:
        yield f"{what} is below the minimum bid of {bid.min_kw / KW_PER_MW:g} MW (min_bid_mw)."
    elif bid.lot_kw and abs(kw - bid.lot_kw * round(kw / bid.lot_kw)) > TOLERANCE_KW:
        yield f"{what} is not a whole number of lots of {bid.lot_kw / KW_PER_MW:g} MW (bid_step_mw)."


def _kw(row: BidRow, bid: Bid) -> float:
    kw = max(row.mw * KW_PER_MW, 0.0) if bid.is_offer else row.mw * KW_PER_MW
    whole = bid.lot_kw * round(kw / bid.lot_kw) if bid.lot_kw else kw
    return whole if abs(whole - kw) <= TOLERANCE_KW else kw


def _limit(row: BidRow, bid: Bid) -> float:
    assert row.price is not None
    return limit_of_row(row.price, is_sale=not bid.is_offer and row.mw < 0)


def _curve(rows: Sequence[BidRow], bid: Bid, limits: Floats, period: int) -> HeldCurve:
    size_kw = np.zeros(len(limits) + 1)
    for row in rows:
        if row.price is None or not row.mw:
            size_kw += _kw(row, bid)
        else:
            is_above = np.arange(len(size_kw)) > np.searchsorted(limits, _limit(row, bid))
            size_kw += _kw(row, bid) * (is_above if bid.is_offer or row.mw < 0 else ~is_above)
    within_kw = np.clip(size_kw, *bid.range_kw(period))
    size_kw = np.where(abs(within_kw - size_kw) <= TOLERANCE_KW, within_kw, size_kw)
    return HeldCurve(limits, size_kw, tuple(row.place for row in rows))


def _beyond_reach(curve: HeldCurve, bid: Bid, period: int) -> list[str]:
    low_kw, high_kw = bid.range_kw(period)
    return [
        f"{', '.join(curve.places)}: {kw / KW_PER_MW:.9g} MW of '{bid.name}' is beyond the limit of "
        f"{limit_kw / KW_PER_MW + 0.0:.9g} MW, which is all that the fleet can reach then."
        for kw, limit_kw, sign in ((curve.size_kw.max(), high_kw, 1), (curve.size_kw.min(), low_kw, -1))
        if sign * (kw - limit_kw) > 0
    ]


def _widen(reach_kw: Floats, fleet: FleetReach, curve: HeldCurve, bid: Bid, period: int) -> None:
    """Markets size their big-M constraints by the reach, so it must admit every award."""
    steps = bid.period == period
    in_kw = curve.size_kw.max() - bid.is_offer * fleet.out_kw[steps]
    reach_kw[0, steps] = np.maximum(reach_kw[0, steps], in_kw)
    reach_kw[1, steps] = np.maximum(reach_kw[1, steps], -curve.size_kw.min())


def _warn_of_empty_gates(
    label: str, filled: set[tuple[str, str]], bids: Iterable[Bid], nodes: Mapping[str, Sequence[str]]
) -> None:
    closings: dict[str, dict[str, None]] = defaultdict(dict)
    for bid in bids:
        closings[bid.gate] |= {closing: None for period, closing in enumerate(bid.closings) if bid.delivers(period)}
    for gate, own in closings.items():
        wanted = [(closing, node) for closing in own for node in nodes[closing]]
        if empty := [each for each in wanted if each not in filled]:
            first = empty[0][0]
            labels = [node for closing, node in empty if closing == first]
            where = first + f" in the nodes {', '.join(labels)}" * (len(labels) < len(nodes[first]))
            where += " and at later closings" * (empty[-1][0] != first)
            hint = " `evaopt bids --node all` writes every node's bids." * (len(wanted) > len(own))
            warn(
                f"{label} has no bids at the gate {gate if empty == wanted else where}, so they are taken as 0.{hint} "
                "To have them chosen, use `evaopt solve --fixed`."
            )
