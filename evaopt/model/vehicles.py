"""Sessions laid onto the horizon's steps, with the limits of each battery."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import InputError
from evaopt.feeder.connection import Rows
from evaopt.feeder.places import BUS
from evaopt.markets.reserve import Group
from evaopt.model.trips import keep_stays, later_stays, read_trips, trips_kwh
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions


@dataclass(frozen=True, eq=False)
class Vehicles:
    """A scenario's cars.

    A *vehicle* is a session row, so one stay of a car. A *slot* is one plugged-in step of one vehicle. A car's stays
    follow each other, and so do their slots.
    """

    horizon: Horizon
    options: FleetOptions
    sessions: pd.DataFrame  # a row for each vehicle

    # For each vehicle
    car: Ints  # the physical car, counted from 0
    count: Floats
    max_kw: Floats
    max_discharge_kw: Floats
    start_kwh: Floats  # when the car first arrives
    target_kwh: Floats  # when the car last leaves
    floor_kwh: Floats
    ceiling_kwh: Floats
    trip_kwh: Floats  # used since the stay before, as far as the battery can have held it; 0 in a car's first stay
    planned_kwh: Floats  # on leaving, if every stay so far took the energy that it asks for
    storable_kwh: Floats  # what full power adds in the whole stay
    unreachable_kwh: Floats  # at the meter: asked for, but more than the charger or the battery can take

    # For each slot
    vehicle: Ints
    step: Ints
    share: Floats  # of the step that the car is plugged in
    still_storable_kwh: Floats  # what full power adds in the rest of the stay

    feeder: Rows | None = None
    ends_at_target: bool = False  # and not above it

    @cached_property
    def is_first(self) -> Bools:
        """Which slots begin a stay."""
        return np.diff(self.vehicle, prepend=-1).astype(bool)

    @cached_property
    def is_last(self) -> Bools:
        return np.diff(self.vehicle, append=-1).astype(bool)

    @cached_property
    def starts_car(self) -> Bools:
        """Which slots begin a car's first stay."""
        return np.diff(self.car[self.vehicle], prepend=-1).astype(bool)

    @cached_property
    def ends_car(self) -> Bools:
        return np.diff(self.car[self.vehicle], append=-1).astype(bool)

    @cached_property
    def is_final_stay(self) -> Bools:
        """Which vehicles are their car's last stay."""
        return np.diff(self.car, append=-1).astype(bool)

    @cached_property
    def target_line_kwh(self) -> Floats:
        """Least energy at the end of each slot from which the target is still reachable."""
        return self._line(self.target_kwh, np.full(len(self.car), -np.inf))

    @cached_property
    def trip_line_kwh(self) -> Floats:
        """Least energy at the end of each slot from which every later trip ends at or above the floor; else −inf."""
        return self._line(np.full(len(self.car), -np.inf), self.floor_kwh)

    @cached_property
    def line_kwh(self) -> Floats:
        return np.maximum(self.target_line_kwh, self.trip_line_kwh)

    def _line(self, final_kwh: Floats, arriving_kwh: Floats) -> Floats:
        """leaving[k−1] = trip[k] + max(arriving, leaving[k] − storable[k]), back from the final stay"""
        leaving_kwh = final_kwh.copy()
        for rows in reversed(later_stays(self.car)):
            needed_kwh = np.maximum(arriving_kwh[rows], leaving_kwh[rows] - self.storable_kwh[rows])
            leaving_kwh[rows - 1] = self.trip_kwh[rows] + needed_kwh
        return leaving_kwh[self.vehicle] - self.still_storable_kwh

    def total(self, per_slot: Floats) -> Floats:
        """The sum over all cars, for each step."""
        weights = self.count[self.vehicle] * per_slot
        return np.bincount(self.step, weights, minlength=self.horizon.step_count).astype(float)

    def plugged_kw(self) -> Floats:
        """Σ count·P·a and Σ count·Pd·a, for each step"""
        return np.array([self.total(kw[self.vehicle] * self.share) for kw in (self.max_kw, self.max_discharge_kw)])

    def by_place(self, per_slot: Floats) -> Floats:
        """The same for each of the feeder's places."""
        places = self.feeder.places if self.feeder else ()
        return np.array([self.total(per_slot * self.slots_of({BUS: [place]})) for place in places])

    def per_vehicle(self, per_slot: Floats) -> Floats:
        return np.bincount(self.vehicle, per_slot, minlength=len(self.count)).astype(float)

    def slots_of(self, group: Group) -> Bools:
        for column in group:
            if column not in self.sessions and len(self.count):
                raise InputError(f"A market picks cars by '{column}'. Add that column to the sessions.")
        return in_group(self.sessions, group)[self.vehicle]


def in_group(sessions: pd.DataFrame, group: Group) -> Bools:
    """Which rows belong to the group. None does if a column is missing."""
    belongs = np.ones(len(sessions), dtype=bool)
    for column, values in group.items():
        belongs &= sessions[column].isin(values).to_numpy() if column in sessions else False
    return belongs


def stored_kwh(charge_kw: Floats, discharge_kw: Floats, hours: float, options: FleetOptions) -> Floats:
    return hours * (options.charge_efficiency * charge_kw - discharge_kw / options.discharge_efficiency)


def lay_out_vehicles(sessions: pd.DataFrame, horizon: Horizon, options: FleetOptions) -> Vehicles:
    """Each car's limits and slots.

    target = e0 + ηc · Σ energy − Σ trips, at least the floor and at most what full power can reach
    """
    sessions, efficiency = read_trips(sessions), options.charge_efficiency
    arrival, departure = (steps_from_start(sessions[name], horizon) for name in ("arrival", "departure"))
    begin, end = _cut_at_edges(arrival, departure, horizon)
    inside = end > begin
    past_kwh = efficiency * sessions["energy_kwh"].to_numpy(float) * (departure <= 0)
    sessions, begin, end = keep_stays(sessions, inside, past_kwh), begin[inside], end[inside]
    asked_kwh = sessions["energy_kwh"].to_numpy(float) * (end - begin) / (departure - arrival)[inside]

    max_kw = sessions["max_kw"].to_numpy(float)
    storable_kwh = efficiency * max_kw * horizon.step_hours * (end - begin)
    battery_kwh = sessions["battery_kwh"].to_numpy(float)
    start_kwh = sessions["arrival_soc"].to_numpy(float) * battery_kwh
    has_battery = ~np.isnan(start_kwh)
    start_kwh = np.where(has_battery, start_kwh, 0.0)
    floor_kwh = np.where(has_battery, np.minimum(options.min_soc * battery_kwh, start_kwh), 0.0)
    ceiling_kwh = np.where(
        has_battery,
        np.maximum(options.max_soc * battery_kwh, start_kwh),
        np.minimum(efficiency * asked_kwh, storable_kwh),
    )

    # Forwards from stay to stay: what the driver plans to leave with, and the most that the car can leave with.
    asked_trip_kwh = trips_kwh(sessions)
    car = np.cumsum(np.isnan(asked_trip_kwh)) - 1
    trip_kwh = np.zeros(len(car))
    planned_kwh, most_kwh = start_kwh + efficiency * asked_kwh, np.minimum(start_kwh + storable_kwh, ceiling_kwh)
    for rows in later_stays(car):
        planned_kwh[rows] = planned_kwh[rows - 1] - asked_trip_kwh[rows] + efficiency * asked_kwh[rows]
        trip_kwh[rows] = np.minimum(asked_trip_kwh[rows], most_kwh[rows - 1] - floor_kwh[rows])
        most_kwh[rows] = np.minimum(most_kwh[rows - 1] - trip_kwh[rows] + storable_kwh[rows], ceiling_kwh[rows])
    is_final = np.diff(car, append=-1).astype(bool)
    target_kwh = np.clip(planned_kwh, floor_kwh, most_kwh)[is_final][car]
    short_of_plan_kwh = np.where(is_final, np.maximum(planned_kwh - target_kwh, 0.0), 0.0)
    unreachable_kwh = (np.nan_to_num(asked_trip_kwh) - trip_kwh + short_of_plan_kwh) / efficiency

    vehicle, step = lay_out_slots(begin, end)
    plugged_until = np.minimum(step + 1, end[vehicle])
    later_hours = (end[vehicle] - plugged_until) * horizon.step_hours
    return Vehicles(
        horizon=horizon,
        options=options,
        sessions=sessions,
        car=car,
        count=sessions["count"].to_numpy(float),
        max_kw=max_kw,
        max_discharge_kw=np.where(has_battery, sessions["max_discharge_kw"].to_numpy(float), 0.0),
        start_kwh=start_kwh,
        target_kwh=target_kwh,
        floor_kwh=floor_kwh,
        ceiling_kwh=ceiling_kwh,
        trip_kwh=trip_kwh,
        planned_kwh=planned_kwh,
        storable_kwh=storable_kwh,
        unreachable_kwh=np.where(unreachable_kwh > 1e-9, unreachable_kwh, 0.0),
        vehicle=vehicle,
        step=step % horizon.step_count,
        share=plugged_until - np.maximum(step, begin[vehicle]),
        still_storable_kwh=efficiency * max_kw[vehicle] * later_hours,
    )


def lay_out_slots(begin: Floats, end: Floats) -> tuple[Ints, Ints]:
    """The stay and the step of each slot, for stays whose ends are counted in steps."""
    first_step = np.floor(begin).astype(np.int64)
    slot_count = np.ceil(end).astype(np.int64) - first_step
    vehicle = np.repeat(np.arange(len(begin)), slot_count)
    return vehicle, np.arange(len(vehicle)) + (first_step - np.cumsum(slot_count) + slot_count)[vehicle]


def steps_from_start(stamps: pd.Series, horizon: Horizon) -> Floats:
    if stamps.empty:
        return np.empty(0)
    return np.asarray((stamps - horizon.start) / horizon.step, dtype=float)


def _cut_at_edges(arrival: Floats, departure: Floats, horizon: Horizon) -> tuple[Floats, Floats]:
    """The part of each stay that counts. A wrapped stay runs past the horizon here, and comes round again later."""
    if horizon.edges == "wrap":
        return arrival, np.minimum(departure, arrival + horizon.step_count)
    return np.maximum(arrival, 0.0), np.minimum(departure, horizon.step_count)
