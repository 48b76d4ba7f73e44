"""A bid's decisions: a size for each period, or for each step of its price curve or ladder."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from evaopt.arrays import Floats, Ints
from evaopt.errors import InputError, PluginError
from evaopt.markets.book import LOT_ROUNDING, Bid, Book, CurveSizes, Expression
from evaopt.markets.declarations import REAL_TIME
from evaopt.markets.price_steps import DECIMALS, period_means

_USUAL_RUNGS = 5
_MOST_LOTS = 1e9  # near 2³¹, HiGHS's branching overflows and returns wrong optima


@dataclass(frozen=True, eq=False)
class Placed:
    """What an auction makes of a bid at this scenario's price. Lists are by step."""

    kw: list[Expression]
    curve: CurveSizes | None
    at_limits: list[Expression]  # of a ladder: each accepted rung's kW times its limit price, added up
    cheapest_kw: list[Expression]  # at the lowest price
    dearest_kw: list[Expression]  # at the highest


def place_bid(book: Book, block: Any, bid: Bid) -> Placed:
    """The position is the size that the price picks. A ladder's sizes are the running sums of its rungs.

    A period that the book holds has the user's limits and sizes, and is free of the rules on sizes.
    """
    book.bids[bid.name], period = bid, bid.period
    held = {p: curve for (name, p), curve in book.held.items() if name == bid.name}
    chosen = [own if bid.delivers(p) else np.empty(0) for p, own in enumerate(_limits(book, bid, period))]
    limits = [held[p].limits if p in held else own for p, own in enumerate(chosen)]
    first_level = np.cumsum([0, *(len(each) + 1 for each in limits)])
    period_of = np.repeat(np.arange(len(limits)), np.diff(first_level))
    low_kw, high_kw = np.array([bid.range_kw(p) for p in range(len(limits))])[period_of].T
    high_kw[first_level[:-1]] *= not bid.is_ladder  # below its lowest limit, a ladder sells nothing
    size, unit_kw = _sizes(block, bid, low_kw, high_kw)
    for p, curve in held.items():
        for level, given in enumerate((curve.size_kw / unit_kw).tolist(), start=first_level[p]):
            size[level].domain, size[level].bounds = pyo.Reals, (given, given)
            book.held_sizes.append((size[level], given, curve))
    free_levels = [level for level, p in enumerate(period_of.tolist()) if p not in held]
    later_levels = sorted(set(free_levels) - set(first_level.tolist()))
    rise = {level: size[level] - size[level - 1] if level in later_levels else size[level] for level in free_levels}
    for variable in (size, _keep_minimum(block, bid, size, rise)):
        book.decisions += [(bid.closings[period_of[level]], each) for level, each in variable.items()]
    if len(size) == len(limits) or bid.price is None:
        kw = [unit_kw * size[p] for p in period.tolist()]
        return Placed(kw, None, [0.0] * len(period), kw, kw)

    is_flat = book.outlook is not None and book.outlook.is_flat and not bid.is_ladder
    prices = period_means(book.series[bid.price.name], period)
    dearest = _dearest(book, bid, prices)

    def in_order(_: Any, level: int) -> Any:
        """An offer never shrinks as the price rises, and a purchase never grows."""
        p = period_of[level]
        is_untried = limits[p][level - first_level[p] - 1] > dearest[p]  # any size would do, and be sold on a dear day
        return rise[level] == 0 if is_flat or is_untried else rise[level] >= 0 if bid.is_offer else rise[level] <= 0

    block.add_component(f"{bid.name}_in_order", pyo.Constraint(later_levels, rule=in_order))
    side: Any = "right" if bid.is_offer else "left"  # a price on a limit accepts the step, as auctions do
    # Under a flat curve every scenario takes the same decision, as if there were no curve.
    accepted = [
        0 if is_flat and p not in held else int(np.searchsorted(limits[p], prices[p], side)) for p in range(len(limits))
    ]
    at_limits = [
        pyo.quicksum(unit_kw * limit * (size[k + 1] - size[k]) for k, limit in enumerate(own[:count].tolist(), first))
        for own, count, first in zip(limits, accepted, first_level.tolist(), strict=False)
    ]
    return Placed(
        [unit_kw * size[first_level[p] + accepted[p]] for p in period],
        CurveSizes(limits, period, unit_kw, size),
        [at_limits[p] for p in period],
        [unit_kw * size[first_level[p]] for p in period],
        [unit_kw * size[first_level[p + 1] - 1] for p in period],
    )


def _limits(book: Book, bid: Bid, period: Ints) -> list[Floats]:
    if bid.price_steps < 1:
        raise PluginError(f"'{bid.name}' needs `price_steps` of 1 or more.")
    if bid.is_ladder:
        return _rungs(book, bid)
    if bid.price_steps == 1 or bid.price is None or book.outlook is None or bid.price.name not in book.series:
        return [np.empty(0)] * (period.max() + 1)
    if bid.price.gate != bid.gate:
        raise PluginError(f"the curve of '{bid.name}' needs a price that its own gate, '{bid.gate}', sets.")
    return book.outlook.limits(bid.price.name, bid.closings, period, bid.price_steps)


def _rungs(book: Book, bid: Bid) -> list[Floats]:
    """For each period, a ladder's limit prices."""
    if bid.price is None or bid.gate == REAL_TIME:
        raise PluginError(f"'{bid.name}' has limit prices, so it needs a capacity price and a gate before real time.")
    if bid.limit_prices is not None:
        limits = np.unique(np.round(np.asarray(bid.limit_prices, dtype=float), DECIMALS))
        if np.ndim(bid.limit_prices) != 1 or not len(limits) or not np.isfinite(limits).all():
            raise PluginError(f"the limit prices of '{bid.name}' must be a list of one or more numbers.")
        return [limits] * (bid.period.max() + 1)
    if book.outlook is None:  # in hindsight, the best limit is the price itself
        return list(period_means(book.series[bid.price.name], bid.period)[:, None])
    return book.outlook.quantiles(bid.price.name, bid.period, bid.price_steps if bid.price_steps > 1 else _USUAL_RUNGS)


def _dearest(book: Book, bid: Bid, own_prices: Floats) -> Floats:
    """For each period, the highest price among the scenarios that share a ladder. A curve's limits lie among them."""
    if not bid.is_ladder or bid.price is None:
        return np.full(len(own_prices), np.inf)
    if book.outlook is None or book.nodes is None:
        return own_prices
    return book.outlook.highest(bid.price.name, bid.period, [(each, book.nodes.get(each)) for each in bid.closings])


def _sizes(block: Any, bid: Bid, low_kw: Floats, high_kw: Floats) -> tuple[Any, float]:
    """Each size is a whole number of lots, if there are lots. Also the kW that a size of 1 stands for."""
    levels, unit_kw = range(len(low_kw)), bid.lot_kw or 1.0
    low, high = low_kw / unit_kw, high_kw / unit_kw
    if bid.lot_kw:
        high = np.floor(high + LOT_ROUNDING)
        if high.max() > _MOST_LOTS:
            raise InputError(f"'{bid.name}' could be bid in over a billion lots. Raise bid_step_mw, or set it to 0.")
    high = np.where(high < bid.least - LOT_ROUNDING, 0.0, high)
    bounds = dict(enumerate(zip(low.tolist(), high.tolist(), strict=True)))
    size = pyo.Var(levels, domain=pyo.Integers if bid.lot_kw else pyo.Reals, bounds=bounds)
    block.add_component(f"{bid.name}_bid", size)
    return size, unit_kw


def _keep_minimum(block: Any, bid: Bid, size: Any, rise: Mapping[int, Expression]) -> Any:
    """Each step of an offer is a bid of its own, so it adds 0 or at least the minimum. Returns which are placed."""
    if bid.least <= (1 if bid.lot_kw else 0) or not rise:
        return {}
    levels = list(rise)
    block.add_component(f"{bid.name}_placed", placed := pyo.Var(levels, domain=pyo.Binary))
    block.add_component(
        f"{bid.name}_minimum", pyo.Constraint(levels, rule=lambda _, k: rise[k] >= bid.least * placed[k])
    )
    block.add_component(
        f"{bid.name}_maximum", pyo.Constraint(levels, rule=lambda _, k: rise[k] <= size[k].ub * placed[k])
    )
    return placed
