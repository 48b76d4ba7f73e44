"""One day's programme for a battery whose power P and energy E are columns.

The rules are those of a car that never leaves. It starts the day halfway between its limits, and ends there.
For each step: c is charging, d discharging, e the energy at its end, r what is held of a leg, b the baseline.
"""

import numpy as np
import pandas as pd

from evaopt.arrays import Floats, Ints
from evaopt.model.market_program import MarketProgram
from evaopt.model.program import INF, Program, ProgramBuilder
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions

_Terms = list[tuple[Ints, Floats | float]]


def as_car(kw: float, kwh: float, options: FleetOptions, horizon: Horizon) -> pd.DataFrame:
    stay = {"id": "battery", "arrival": horizon.start, "departure": horizon.end, "energy_kwh": 0.0, "count": 1.0}
    size = {"max_kw": kw, "max_discharge_kw": kw, "battery_kwh": kwh, "arrival_soc": _start_soc(options)}
    return pd.DataFrame([stay | size])


def with_battery(markets: MarketProgram, options: FleetOptions, horizon: Horizon) -> tuple[Program, Ints]:
    """The markets' programme with the battery, and the columns of P and E."""
    battery = _Battery(markets, options, horizon)
    battery.join_no_group()
    battery.add_up()
    battery.share_the_step()
    battery.carry_energy()
    battery.leave_headroom()
    battery.last_when_called_down()
    battery.last_when_called_up()
    battery.end_at_the_start()
    battery.bid_within_power()
    return battery.builder.build(), battery.size


class _Battery:
    def __init__(self, markets: MarketProgram, options: FleetOptions, horizon: Horizon) -> None:
        self.markets, self.options, self.builder = markets, options, ProgramBuilder(markets.program)
        self.steps, self.hours, self.start_soc = horizon.step_count, horizon.step_hours, _start_soc(options)
        self.kw, self.kwh = self.size = self.builder.add_columns(2)
        self.charge, self.discharge, self.energy = (self.builder.add_columns(self.steps) for _ in range(3))
        self.up, self.down = ([leg for leg in markets.holdings if leg.is_up == is_up] for is_up in (True, False))
        called = [(leg.variable, leg.called_share * (1 if leg.is_up else -1)) for leg in markets.holdings]
        self.baseline: _Terms = [(self.charge, 1.0), (self.discharge, -1.0), *called]

    def join_no_group(self) -> None:
        """r ≥ 0, and r = 0 for a reserve that is kept for a group of cars"""
        for leg in self.markets.holdings:
            self._rows([(leg.variable, -1.0)], lower=0.0 if leg.group else -INF)

    def add_up(self) -> None:
        """total[t] = c, d or b, and 0 for a group of cars"""
        quantities: dict[str, _Terms] = {
            "charge": [(self.charge, 1.0)],
            "discharge": [(self.discharge, 1.0)],
            "baseline": self.baseline,
        }
        for total in self.markets.totals:
            self._rows([(total.variable, -1.0), *([] if total.group else quantities[total.quantity])], lower=0.0)

    def share_the_step(self) -> None:
        """c + d ≤ P"""
        self._rows([(self.charge, 1.0), (self.discharge, 1.0), (self.kw, -1.0)])

    def carry_energy(self) -> None:
        """e[t] = e[t−1] + dt · (ηc·c − d/ηd),   e[−1] = start · E"""
        before = np.r_[self.kwh, self.energy[:-1]], np.r_[self.start_soc, np.ones(self.steps - 1)]
        charged = self.charge, self.hours * self.options.charge_efficiency
        discharged = self.discharge, -self.hours / self.options.discharge_efficiency
        self._rows([before, charged, discharged, (self.energy, -1.0)], lower=0.0)

    def leave_headroom(self) -> None:
        """b + Σ_down f·r ≤ P   and   b − Σ_up f·r ≥ −P"""
        for legs, sign in ((self.down, 1.0), (self.up, -1.0)):
            baseline = [(columns, sign * factor) for columns, factor in self.baseline]
            self._rows([*baseline, *((leg.variable, leg.power_factor) for leg in legs), (self.kw, -1.0)])

    def last_when_called_down(self) -> None:
        """e + ηc · Σ_down τ·r ≤ max_soc · E"""
        called = [(leg.variable, self.options.charge_efficiency * leg.endurance_hours) for leg in self.down]
        self._rows([(self.energy, 1.0), *called, (self.kwh, -self.options.max_soc)])

    def last_when_called_up(self) -> None:
        """e − Σ_up τ·r / ηd ≥ max(min_soc · E, start · E − ηc · dt · later steps · P)"""
        called = [(leg.variable, leg.endurance_hours / self.options.discharge_efficiency) for leg in self.up]
        later_steps: Floats = np.arange(self.steps, dtype=np.float64)[::-1]
        still_storable = self.kw, -self.options.charge_efficiency * self.hours * later_steps
        self._rows([(self.energy, -1.0), *called, (self.kwh, self.options.min_soc)])
        self._rows([(self.energy, -1.0), *called, (self.kwh, self.start_soc), still_storable])

    def end_at_the_start(self) -> None:
        """e[last] ≤ start · E"""
        row = self.builder.add_rows(1, upper=0.0)
        self.builder.add_entries(row, [self.energy[-1], self.kwh], [1.0, -self.start_soc])

    def bid_within_power(self) -> None:
        """|energy position| ≤ P   and   reserve ≤ 2P, as a fleet's bids are bounded by its chargers"""
        for name, forms in self.markets.position_kw.items():
            is_reserve, entries = self.markets.products[name].is_reserve, forms.matrix.tocoo()
            for sign in (1,) if is_reserve else (1, -1):
                rows = self._rows([(self.kw, -2.0 if is_reserve else -1.0)], upper=-sign * forms.constant)
                self.builder.add_entries(rows[entries.row], entries.col, sign * entries.data)

    def _rows(self, terms: _Terms, lower: Floats | float = -INF, upper: Floats | float = 0.0) -> Ints:
        """lower ≤ Σ factor · column ≤ upper, for each step"""
        rows = self.builder.add_rows(self.steps, lower, upper)
        for columns, factor in terms:
            self.builder.add_entries(rows, columns, factor)
        return rows


def _start_soc(options: FleetOptions) -> float:
    return (options.min_soc + options.max_soc) / 2
