"""What becomes of a reserve bid: the fleet holds it or falls short, and each is paid for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.core as pyo

from evaopt.arrays import Floats
from evaopt.markets.bid_sizes import Placed
from evaopt.markets.book import BEYOND_REACH, Holding
from evaopt.markets.declarations import Series
from evaopt.markets.periods import Periods
from evaopt.markets.reserve import Reserve, ReserveOptions

if TYPE_CHECKING:
    from evaopt.markets.desk import Desk


@dataclass(frozen=True, eq=False)
class SettledReserve:
    """Both powers are variables by step."""

    held_kw: Any
    shortfall_kw: Any
    holdings: list[Holding]


def settle_reserve(
    desk: Desk, reserve: Reserve, options: ReserveOptions, placed: Placed, periods: Periods
) -> SettledReserve:
    """cash = capacity price · bid − missing price · shortfall + held · Σ_legs ± called share · energy price"""
    name, holdings = reserve.name, []
    per_hour = 1 / periods.whole_hours if reserve.price_per_block else np.ones(len(desk.steps))
    if reserve.has_capacity_price:
        price, kw = (1.0, placed.at_limits) if reserve.pay_as_bid else (reserve.capacity_price, placed.kw)
        desk.earn(f"{name}_capacity", price, [share * own for share, own in zip(per_hour.tolist(), kw, strict=True)])
    held_kw, shortfall_kw = _deliver(desk, reserve, placed, periods, _missing_price(desk, reserve, options, per_hour))
    for leg in reserve.legs:
        is_up, share = leg.direction == "up", per_step(desk, leg.called_share)
        holdings.append(Holding(is_up, leg.headroom_ratio, leg.endurance_hours, share, reserve.eligible, held_kw, name))
        if leg.energy_price is not None:
            settle = desk.earn if is_up else desk.pay
            settle(f"{name}_energy", share * desk.read(leg.energy_price), held_kw)
    return SettledReserve(held_kw, shortfall_kw, holdings)


def cash_terms(reserve: Reserve) -> tuple[str, ...]:
    kinds = {
        "capacity": reserve.has_capacity_price,
        "shortfall": not reserve.real_time_market,
        "real_time": reserve.real_time_market,
        "energy": any(leg.energy_price for leg in reserve.legs),
    }
    return tuple(f"{reserve.name}_{kind}" for kind, is_settled in kinds.items() if is_settled)


def per_step(desk: Desk, value: Series | Floats | float) -> Floats:
    return desk.read(value) if isinstance(value, Series) else np.broadcast_to(value, len(desk.steps)).astype(float)


def _deliver(
    desk: Desk, reserve: Reserve, placed: Placed, periods: Periods, missing_price: Floats | float
) -> tuple[Any, Any]:
    """held + shortfall − surplus = bid, where only a real-time market takes a surplus"""

    def add(part: str, component: Any) -> Any:
        desk.block.add_component(f"{reserve.name}_{part}", component)
        return component

    steps, surplus_kw = desk.imbalance_kw.index_set(), [0.0] * len(desk.steps)  # a new set is slow to make
    held_kw = add("held_kw", pyo.Var(steps, bounds=(0, None)))
    shortfall_kw = add("shortfall_kw", pyo.Var(steps, bounds=(0, None)))
    term = f"{reserve.name}_real_time" if reserve.real_time_market else f"{reserve.name}_shortfall"
    desk.pay(term, missing_price, shortfall_kw)
    if reserve.real_time_market:
        # Both have one price, so without a bound they could grow together without end.
        least_ratio = min(1.0, *(leg.headroom_ratio for leg in reserve.legs))
        most_kw = BEYOND_REACH * (desk.max_in_kw + desk.max_out_kw) * periods.is_delivered / least_ratio
        surplus_kw = add("surplus_kw", pyo.Var(steps, bounds=lambda _, t: (0, most_kw[t])))
        desk.earn(term, missing_price, surplus_kw)
    add(
        "delivery",
        pyo.Constraint(steps, rule=lambda _, t: held_kw[t] + shortfall_kw[t] - surplus_kw[t] == placed.kw[t]),
    )
    return held_kw, shortfall_kw


def _missing_price(desk: Desk, reserve: Reserve, options: ReserveOptions, per_hour: Floats) -> Floats | float:
    if not reserve.has_capacity_price:
        return options.shortfall_floor
    if reserve.real_time_market:
        return desk.read(reserve.buy_back_price)
    hourly = per_hour * desk.read(reserve.capacity_price)
    price = np.maximum(options.shortfall_multiplier * hourly, options.shortfall_floor)
    return np.maximum(price, desk.read(reserve.buy_back_price)) if desk.has(reserve.buy_back_price) else price
