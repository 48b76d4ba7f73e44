"""The cars' columns and rows, built from arrays. Each function adds one family of constraints.

For each slot: c is charging, d discharging, e the energy at its end, r what it holds of a leg, a its plugged-in share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.markets.book import Holding, Total
from evaopt.model.program import INF, ProgramBuilder
from evaopt.model.vehicles import Vehicles

_LEEWAY_KWH = 1e-7  # above a target that may not be passed, for rounding


@dataclass(frozen=True, eq=False)
class FleetColumns:
    """Where each slot's variables lie in the programme; −1 where a slot has none."""

    charge: Ints
    discharge: Ints
    energy: Ints
    lowered: Ints  # by how much the slot's car misses its target, in the battery
    trip_cut: Ints  # what the trip just before the slot goes without; only in the search for the least lowering
    held: tuple[Ints, ...]  # for each holding
    balance: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # the rows that carry energy into the slots


def add_fleet(
    builder: ProgramBuilder,
    vehicles: Vehicles,
    totals: Sequence[Total],
    holdings: Sequence[Holding],
    may_lower_kwh: float = 0.0,
    may_cut_trips: bool = False,
) -> FleetColumns:
    """Add the cars to a programme that has the totals' and holdings' columns, as their `variable`.

    `may_lower_kwh` is how much energy, at the meter, a limit on the fleet forces its drivers to go without.
    `may_cut_trips` lets it leave trips short as well, by any amount.
    """
    cars = _Cars(builder, vehicles, holdings, may_lower_kwh, may_cut_trips)
    cars.share_the_step()
    cars.carry_energy()
    cars.leave_headroom()
    cars.last_when_called_down()
    cars.last_when_called_up()
    if may_lower_kwh:
        cars.lower_targets(may_lower_kwh)
    if may_cut_trips:
        cars.end_trips_above_the_floor()
    for total in totals:
        cars.add_up(total)
    for holding, held in zip(holdings, cars.columns.held, strict=True):
        cars.add_up_holding(holding, held)
    return cars.columns


def baseline_terms(vehicles: Vehicles, holdings: Sequence[Holding], columns: FleetColumns) -> list[tuple[Ints, Floats]]:
    """b = c − d + Σ_up α·r − Σ_down α·r, as columns and their factors"""
    ones = np.ones(len(vehicles.step))
    called = [
        (held, (1 if holding.is_up else -1) * holding.called_share[vehicles.step])
        for holding, held in zip(holdings, columns.held, strict=True)
    ]
    return [(columns.charge, ones), (columns.discharge, -ones), *called]


def read_columns(values: Floats, places: Ints) -> Floats:
    """The values of columns that are never negative; 0 where a slot has none."""
    return np.where(places >= 0, np.maximum(values[places], 0.0), 0.0)


class _Cars:
    def __init__(
        self,
        builder: ProgramBuilder,
        vehicles: Vehicles,
        holdings: Sequence[Holding],
        may_lower_kwh: float,
        may_cut_trips: bool,
    ) -> None:
        self.builder, self.vehicles, self.holdings = builder, vehicles, holdings
        vehicle = vehicles.vehicle
        self.count = vehicles.count[vehicle]
        self.max_kw = vehicles.max_kw[vehicle]
        self.max_discharge_kw = vehicles.max_discharge_kw[vehicle]
        self.floor_kwh, self.ceiling_kwh = vehicles.floor_kwh[vehicle], vehicles.ceiling_kwh[vehicle]
        self.has_v2g = self.max_discharge_kw > 0
        self.targets_are_firm = not may_lower_kwh
        self.firm_line_kwh = vehicles.line_kwh if self.targets_are_firm else vehicles.trip_line_kwh
        self.least_kwh = self.floor_kwh if may_cut_trips else np.maximum(self.floor_kwh, self.firm_line_kwh)
        self.least_kwh = np.minimum(self.least_kwh, self.ceiling_kwh)  # rounding may lift a tight line over the ceiling
        self.trip_kwh = np.where(vehicles.is_first, vehicles.trip_kwh[vehicle], 0.0)
        most_kwh = self.ceiling_kwh
        if vehicles.ends_at_target:
            at_target_kwh = np.minimum(vehicles.target_kwh[vehicle] + _LEEWAY_KWH, most_kwh)
            most_kwh = np.where(vehicles.ends_car, at_target_kwh, most_kwh)
        every_slot = np.ones(len(vehicle), dtype=bool)
        self.columns = FleetColumns(
            charge=self._columns(every_slot, upper=self.max_kw * vehicles.share),
            discharge=self._columns(self.has_v2g, upper=self.max_discharge_kw * vehicles.share),
            energy=self._columns(every_slot, self.least_kwh, most_kwh),
            lowered=np.full(len(vehicle), -1) if self.targets_are_firm else self._lowered_columns(),
            trip_cut=self._columns((self.trip_kwh > 0) & may_cut_trips, upper=self.trip_kwh),
            held=tuple(self._columns((vehicles.share == 1) & vehicles.slots_of(each.group)) for each in holdings),
        )

    def share_the_step(self) -> None:
        """c/P + d/Pd ≤ a"""
        rows = self._rows(self.has_v2g, upper=self.vehicles.share * self.max_kw)
        self.builder.add_entries(rows, self.columns.charge, 1.0)
        self.builder.add_entries(
            rows, self.columns.discharge, self.max_kw / np.where(self.has_v2g, self.max_discharge_kw, 1)
        )

    def carry_energy(self) -> None:
        """e[t] = e[t−1] − trip + dt · (ηc·c − d/ηd)"""
        vehicles, hours = self.vehicles, self.vehicles.horizon.step_hours
        carried_in_kwh = np.where(vehicles.starts_car, vehicles.start_kwh[vehicles.vehicle], -self.trip_kwh)
        rows = self.builder.add_rows(len(carried_in_kwh), carried_in_kwh, carried_in_kwh)
        self.columns = replace(self.columns, balance=rows)
        self.builder.add_entries(rows, self.columns.energy, 1.0)
        self.builder.add_entries(rows, np.where(vehicles.starts_car, -1, np.roll(self.columns.energy, 1)), -1.0)
        self.builder.add_entries(rows, self.columns.trip_cut, -1.0)
        self.builder.add_entries(rows, self.columns.charge, -hours * vehicles.options.charge_efficiency)
        self.builder.add_entries(rows, self.columns.discharge, hours / vehicles.options.discharge_efficiency)

    def leave_headroom(self) -> None:
        """b − Σ_up f·r ≥ −Pd   and   b + Σ_down f·r ≤ P"""
        up, down = self._legs(is_up=True), self._legs(is_up=False)
        for legs, sign, limit_kw in ((up, -1.0, self.max_discharge_kw), (down, 1.0, self.max_kw)):
            rows = self._rows(self._holds_any(up + down), upper=limit_kw)
            for columns, factor in baseline_terms(self.vehicles, self.holdings, self.columns):
                self.builder.add_entries(rows, columns, sign * factor)
            for holding, held in legs:
                self.builder.add_entries(rows, held, holding.power_factor)

    def last_when_called_down(self) -> None:
        """e + ηc · Σ_down τ·r ≤ ceiling"""
        legs = self._lasting_legs(is_up=False)
        rows = self._rows(self._holds_any(legs), upper=self.ceiling_kwh)
        self.builder.add_entries(rows, self.columns.energy, 1.0)
        for holding, held in legs:
            self.builder.add_entries(rows, held, self.vehicles.options.charge_efficiency * holding.endurance_hours)

    def last_when_called_up(self) -> None:
        """e − ηc · Σ_up τ·r ≥ line without V2G;  e − Σ_up τ·r / ηd ≥ max(floor, line) with it"""
        holds = self._holds_any(self._lasting_legs(is_up=True))
        firm_kwh = np.where(self.has_v2g, self.least_kwh, self.firm_line_kwh)
        self._keep_buffer(holds & np.isfinite(firm_kwh), firm_kwh)
        if not self.targets_are_firm:
            self.builder.add_entries(self._keep_buffer(holds, self.vehicles.target_line_kwh), self.columns.lowered, 1.0)

    def lower_targets(self, may_lower_kwh: float) -> None:
        """e + lowered ≥ target on leaving, and Σ count · lowered / ηc is no more than the limit forces"""
        vehicles, last = self.vehicles, self.vehicles.ends_car
        rows = self._rows(last, lower=vehicles.target_line_kwh)
        self.builder.add_entries(rows, self.columns.energy, 1.0)
        self.builder.add_entries(rows, self.columns.lowered, 1.0)
        budget = self.builder.add_rows(1, upper=may_lower_kwh)
        self.builder.add_entries(
            budget, self.columns.lowered[last], self.count[last] / vehicles.options.charge_efficiency
        )

    def end_trips_above_the_floor(self) -> None:
        """e[t−1] − trip + cut ≥ floor"""
        rows = self._rows(self.columns.trip_cut >= 0, lower=self.floor_kwh + self.trip_kwh)
        self.builder.add_entries(rows, np.roll(self.columns.energy, 1), 1.0)
        self.builder.add_entries(rows, self.columns.trip_cut, 1.0)

    def add_up(self, total: Total) -> None:
        """total[t] = Σ count · (c, d, b, b − Σ_up f·r or b + Σ_down f·r) over the group"""
        rows = self._total_rows(total.variable)
        count = self.count * self.vehicles.slots_of(total.group)
        if total.quantity in ("charge", "discharge"):
            self.builder.add_entries(rows, getattr(self.columns, total.quantity), count)
            return
        for columns, factor in baseline_terms(self.vehicles, self.holdings, self.columns):
            self.builder.add_entries(rows, columns, count * factor)
        for holding, held in self._legs(is_up=total.quantity == "lowest") if total.quantity != "baseline" else ():
            self.builder.add_entries(rows, held, count * holding.power_factor * (-1 if holding.is_up else 1))

    def add_up_holding(self, holding: Holding, held: Ints) -> None:
        """held[t] = Σ count · r"""
        self.builder.add_entries(self._total_rows(holding.variable), held, self.count)

    def _lowered_columns(self) -> Ints:
        """One for each car. None leaves with less than if it had never been plugged in."""
        vehicles, final = self.vehicles, self.vehicles.is_final_stay
        unplugged_kwh = vehicles.start_kwh[final] - np.bincount(vehicles.car, vehicles.trip_kwh)
        room_kwh = vehicles.target_kwh[final] - np.maximum(unplugged_kwh, vehicles.floor_kwh[final])
        return self.builder.add_columns(len(room_kwh), upper=np.maximum(room_kwh, 0.0))[vehicles.car[vehicles.vehicle]]

    def _keep_buffer(self, where: Bools, least_kwh: Floats) -> Ints:
        options = self.vehicles.options
        battery_per_meter = np.where(self.has_v2g, 1 / options.discharge_efficiency, options.charge_efficiency)
        rows = self._rows(where, lower=least_kwh)
        self.builder.add_entries(rows, self.columns.energy, 1.0)
        for holding, held in self._lasting_legs(is_up=True):
            self.builder.add_entries(rows, held, -battery_per_meter * holding.endurance_hours)
        return rows

    def _total_rows(self, total_columns: Ints) -> Ints:
        """For each slot, its step's row, which so far holds only the total."""
        rows = self.builder.add_rows(len(total_columns), 0.0, 0.0)
        self.builder.add_entries(rows, total_columns, -1.0)
        return rows[self.vehicles.step]

    def _legs(self, is_up: bool) -> list[tuple[Holding, Ints]]:
        return [pair for pair in zip(self.holdings, self.columns.held, strict=True) if pair[0].is_up == is_up]

    def _lasting_legs(self, is_up: bool) -> list[tuple[Holding, Ints]]:
        return [(holding, held) for holding, held in self._legs(is_up) if holding.endurance_hours > 0]

    def _holds_any(self, legs: Sequence[tuple[Holding, Ints]]) -> Bools:
        holds = np.zeros(len(self.count), dtype=bool)
        for _, held in legs:
            holds |= held >= 0
        return holds

    def _columns(self, where: Bools, lower: Floats | float = 0.0, upper: Floats | float = INF) -> Ints:
        columns = np.full(len(where), -1)
        columns[where] = self.builder.add_columns(int(where.sum()), _at(lower, where), _at(upper, where))
        return columns

    def _rows(self, where: Bools, lower: Floats | float = -INF, upper: Floats | float = INF) -> Ints:
        rows = np.full(len(where), -1)
        rows[where] = self.builder.add_rows(int(where.sum()), _at(lower, where), _at(upper, where))
        return rows


def _at(value: Floats | float, where: Bools) -> Floats | float:
    return value[where] if isinstance(value, np.ndarray) else value
