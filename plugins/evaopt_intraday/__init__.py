"""Intraday energy: the European auctions, and continuous trading. Both adjust the day-ahead position."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pyomo.core as pyo
from pydantic import Field, model_validator

from evaopt.api import Desk, Gate, Hours, Market, Options, Series, hookimpl

# The market that sells day-ahead energy closes the shared gate earlier.
DAY_AHEAD_GATE = Gate("day_ahead", dt.time(23, 59))
DAY_AHEAD = Series("day_ahead", "per MWh", gate="day_ahead")
CONTINUOUS = "intraday"
GUARD = "intraday_guard"


class IntradayOptions(Options):
    auctions: tuple[Literal["ida1", "ida2", "ida3"], ...] = Field(
        ("ida1", "ida2", "ida3"), description="The auctions to trade in. Each needs a price series of its name."
    )
    ida1_closes: dt.time = Field(dt.time(15), description="Local time at which `ida1` closes, the day before.")
    ida2_closes: dt.time = Field(dt.time(22), description="Local time at which `ida2` closes, the day before.")
    ida3_closes: dt.time = Field(dt.time(10), description="Local time at which `ida3` closes, on the day itself.")
    ida3_starts: dt.time = Field(dt.time(12), description="`ida3` delivers from this local time until midnight.")
    continuous: bool = Field(False, description="Whether to trade before every period too, at the series `intraday`.")
    lead_minutes: int = Field(60, ge=0, le=480, description="How long before a period its continuous trading closes.")
    position_minutes: Literal[15, 30, 60] | None = Field(
        None, description="Length of an intraday position; by default, one step."
    )
    fee: float = Field(0.1, ge=0, description="Fee for each MWh traded, either way.")

    @model_validator(mode="after")
    def _has_trades(self) -> Self:
        if not self.auctions and not self.continuous:
            raise ValueError("has nothing to trade in. Name an auction, or set continuous = true.")
        if "lead_minutes" in self.model_fields_set and not self.continuous:
            raise ValueError("lead_minutes is for continuous trading. Set continuous = true, or remove it.")
        return self


class Intraday(Market[IntradayOptions]):
    """Each gate has a product, a price series and a cash term of its own name."""

    name = "intraday"
    options_type = IntradayOptions

    def gates(self) -> list[Gate]:
        return [DAY_AHEAD_GATE, *self._own_gates()]

    def series(self) -> list[Series]:
        return [DAY_AHEAD, *self._prices()]

    def build(self, desk: Desk) -> None:
        minutes, traded_kw = self.options.position_minutes or int(60 * desk.step_hours), {}
        for price in self._prices():
            traded_kw[price] = desk.buy_energy(price.name, price.gate, minutes=minutes, hours=price.hours, adjusts=True)
            desk.pay(price.name, price, traded_kw[price])
        _charge_fee_and_guard(desk, traded_kw, self.options.fee)

    def _own_gates(self) -> list[Gate]:
        own = self.options
        auctions = Gate("ida1", own.ida1_closes), Gate("ida2", own.ida2_closes), Gate("ida3", own.ida3_closes, 0)
        continuous = Gate(CONTINUOUS, lead_minutes=own.lead_minutes, minutes=own.position_minutes or 15)
        return [gate for gate in auctions if gate.name in own.auctions] + [continuous] * own.continuous

    def _prices(self) -> list[Series]:
        hours = {"ida3": (Hours(starts=self.options.ida3_starts),)}
        return [
            Series(gate.name, "per MWh", gate.name, fallback=DAY_AHEAD.name, hours=hours.get(gate.name, ()))
            for gate in self._own_gates()
        ]


def _charge_fee_and_guard(desk: Desk, traded_kw: Mapping[Series, Any], fee: float) -> None:
    """trade = own + spare − sold,   Σ_trades own ≤ charging

    The guard takes back whatever `spare` and `sold` gain over the day-ahead price, so no round trip can earn.
    """
    block, prices = desk.block, {price.name: price for price in traded_kw}
    for part in ("own_kw", "spare_kw", "sold_kw"):
        block.add_component(part, pyo.Var(list(prices), desk.steps, bounds=(0, None)))
    block.parts = pyo.Constraint(
        list(prices),
        desk.steps,
        rule=lambda b, name, t: (
            b.own_kw[name, t] + b.spare_kw[name, t] - b.sold_kw[name, t] == traded_kw[prices[name]][t]
        ),
    )
    block.drawn = pyo.Constraint(
        desk.steps, rule=lambda b, t: sum(b.own_kw[name, t] for name in prices) <= desk.fleet.charge_kw[t]
    )
    best_discount = 0.0
    for name, price in prices.items():
        exists = price.hours[0].covers(desk.times) if price.hours else 1.0
        discount = exists * (desk.read(DAY_AHEAD) - desk.read(price))
        own_kw, spare_kw, sold_kw = (
            [part[name, t] for t in desk.steps] for part in (block.own_kw, block.spare_kw, block.sold_kw)
        )
        desk.pay("intraday_fee", fee, [sum(parts) for parts in zip(own_kw, spare_kw, sold_kw, strict=True)])
        desk.pay(GUARD, np.maximum(discount, 0.0), spare_kw)
        desk.pay(GUARD, np.maximum(-discount, 0.0), sold_kw)
        best_discount = max(best_discount, float(discount.max()))
    if desk.max_out_kw.any():
        _keep_to_net_energy(desk, best_discount)


def _keep_to_net_energy(desk: Desk, best_discount: float) -> None:
    """Σ own ≤ Σ (charging − discharging) + excess, or cars with V2G could pass any purchase through their batteries

    The excess loses the best discount, so it never pays. It keeps a day feasible whose net energy is negative.
    """
    block, fleet = desk.block, desk.fleet
    block.excess_kw = pyo.Var(bounds=(0, None))
    net_kw = sum(fleet.charge_kw[t] - fleet.discharge_kw[t] for t in desk.steps)
    block.kept = pyo.Constraint(expr=sum(block.own_kw.values()) <= net_kw + len(desk.steps) * block.excess_kw)
    desk.pay(GUARD, best_discount, [block.excess_kw] * len(desk.steps))


@hookimpl
def evaopt_markets() -> list[type[Intraday]]:
    return [Intraday]
