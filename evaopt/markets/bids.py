"""A bid's decisions: a size for each period, or for each step of the period's price curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from evaopt.arrays import Floats
from evaopt.errors import PluginError
from evaopt.markets.book import Book, Curve, Expression
from evaopt.markets.curves import period_means
from evaopt.markets.market import Series

_LOT_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Bid:
    name: str
    gate: str
    minutes: int
    low_kw: Floats
    high_kw: Floats
    price: Series | None
    price_steps: int | None
    is_offer: bool  # it grows with the price, where a purchase shrinks
    min_kw: float = 0.0
    lot_kw: float = 0.0


def place_bid(book: Book, block: Any, bid: Bid, periods: Sequence[int]) -> tuple[list[Expression], Curve | None]:
    """The position in each step, which is the size that this scenario's price picks, and the curve if there is one."""
    book.decide_at(bid.gate)
    period = np.array(periods)
    limits = _limits(book, bid, period)
    first_level = np.cumsum([0, *(len(each) + 1 for each in limits)])
    first_step = np.repeat(np.unique(period, return_index=True)[1], np.diff(first_level))
    size, unit_kw = _sizes(book, block, bid, bid.low_kw[first_step], bid.high_kw[first_step])
    if len(size) == len(limits) or bid.price is None or book.outlook is None:
        return [unit_kw * size[p] for p in periods], None

    def in_order(_: Any, level: int) -> Any:
        """An offer never shrinks as the price rises, and a purchase never grows."""
        rise = size[level] - size[level - 1]
        return rise == 0 if is_flat else rise >= 0 if bid.is_offer else rise <= 0

    is_flat = book.outlook.is_flat
    later_levels = np.setdiff1d(np.arange(len(size)), first_level).tolist()
    block.add_component(f"{bid.name}_in_order", pyo.Constraint(later_levels, rule=in_order))
    prices = period_means(book.series[bid.price.name], period)
    # A price on a limit accepts the step, as auctions do.
    side: Any = "right" if bid.is_offer else "left"
    cleared = first_level[:-1] + [
        np.searchsorted(each, price, side) for each, price in zip(limits, prices, strict=True)
    ]
    return [unit_kw * size[cleared[p]] for p in periods], Curve(limits, period, unit_kw, size)


def _limits(book: Book, bid: Bid, period: Any) -> list[Floats]:
    if bid.price_steps is not None and bid.price_steps < 1:
        raise PluginError(f"'{bid.name}' needs `price_steps` of 1 or more.")
    if bid.price_steps == 1 or bid.price is None or book.outlook is None or bid.price.name not in book.series:
        return [np.empty(0)] * (period.max() + 1)
    if bid.price.gate != bid.gate:
        raise PluginError(f"the curve of '{bid.name}' needs a price that its own gate, '{bid.gate}', sets.")
    return book.outlook.limits(bid.price.name, bid.gate, period, bid.price_steps)


def _sizes(book: Book, block: Any, bid: Bid, low_kw: Floats, high_kw: Floats) -> tuple[Any, float]:
    """Each size is 0, or a multiple of the lot that is at least the minimum. Also the kW that a size of 1 stands for."""
    levels, unit_kw = range(len(low_kw)), bid.lot_kw or 1.0
    low, high, least = low_kw / unit_kw, high_kw / unit_kw, bid.min_kw / unit_kw
    if bid.lot_kw:
        high, least = np.floor(high + _LOT_ROUNDING), math.ceil(least - _LOT_ROUNDING)
    high = np.where(high < least - _LOT_ROUNDING, 0.0, high)
    size = pyo.Var(levels, domain=pyo.Integers if bid.lot_kw else pyo.Reals, bounds=lambda _, k: (low[k], high[k]))
    block.add_component(f"{bid.name}_bid", size)
    book.decide_at(bid.gate, size)
    if least > (1 if bid.lot_kw else 0):
        block.add_component(f"{bid.name}_placed", placed := pyo.Var(levels, domain=pyo.Binary))
        book.decide_at(bid.gate, placed)
        block.add_component(
            f"{bid.name}_minimum", pyo.Constraint(levels, rule=lambda _, k: size[k] >= least * placed[k])
        )
        block.add_component(
            f"{bid.name}_maximum", pyo.Constraint(levels, rule=lambda _, k: size[k] <= high[k] * placed[k])
        )
    return size, unit_kw
